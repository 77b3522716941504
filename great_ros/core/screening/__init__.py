"""Which values to believe, what moves, and whether the plant is still the same."""
