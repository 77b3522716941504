"""Numbers as the model's charts take them."""

from collections.abc import Iterable

MOST_POINTS = 1500


def listed(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if abs(value) < 1e30 else None for value in values]
