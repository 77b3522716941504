"""Error bars from the errors made on unseen data."""

import numpy as np

from great_ros.core.arrays import Array

MEMORY = 50
SETTLED = 10
NORMAL_95 = 1.96
MISS_RATE = 0.05
# How far one miss widens the variance, in logarithms, and the limits of that correction.
WIDENING = 0.1
NARROWEST, WIDEST = 0.5, 25.0
TINY = 1e-200


class Calibration:
    """Variances by regime (resting, moving), query (planned, held) and predicted row.

    Real errors are not normal, so a factor follows the 95% quantile: each miss of the band
    widens it, and nineteen hits undo that.
    """

    SAVED = ("variance", "factor", "counts", "initial", "recent", "recent_hold")

    def __init__(self, rows: int) -> None:
        self.variance = np.zeros((2, 2, rows))
        self.factor = np.ones((2, 2, rows))
        self.counts = np.zeros((2, 2), dtype=np.int64)
        self.initial = np.zeros(rows)
        self.recent = np.zeros((2, rows))
        self.recent_hold = np.zeros(rows)
        self._steps = np.exp(WIDENING * np.array([-MISS_RATE, 1 - MISS_RATE]))

    def observe(self, errors: Array, hold_errors: Array, inflation: Array | float, moving: bool, held_moving: bool) -> None:
        """Take in the errors of the planned and the held query, and those of hold."""
        squared = np.square(errors)
        rate = 1 / min(self.counts.item(0) + self.counts.item(2) + 1, MEMORY)
        self.recent += (squared - self.recent) * rate
        self.recent_hold += (np.square(hold_errors) - self.recent_hold) * rate
        squared /= inflation
        counts = self.counts[int(moving)].tolist()
        if moving == held_moving and min(counts) >= MEMORY:
            self._learn(self.variance[int(moving)], self.factor[int(moving)], squared, MEMORY)
            return
        for cell in ((int(moving), 0), (int(held_moving), 1)):
            self.counts[cell] = count = min(self.counts.item(cell) + 1, MEMORY)
            self._learn(self.variance[cell], self.factor[cell], squared[cell[1]], count)

    def variances(self, moving: bool, held: bool) -> Array:
        """The variance of each predicted row; hold's until there are errors to go by."""
        for cell in ((int(moving), int(held)), (int(not moving), int(held))):
            if self.counts.item(cell) >= SETTLED:
                return self.variance[cell] * self.factor[cell] + TINY
        return self.initial + TINY

    def _learn(self, variance: Array, factor: Array, squared: Array, count: int) -> None:
        if count > SETTLED:
            factor *= self._steps.take(squared > NORMAL_95**2 * variance * factor)
            np.minimum(np.maximum(factor, NARROWEST), WIDEST, out=factor)
        variance += (squared - variance) / count
