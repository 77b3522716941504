"""From the history and the subspace to predictions with error bars."""
