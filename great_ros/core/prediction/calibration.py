"""Error bars from the errors made on unseen data."""

from enum import IntEnum

import numpy as np

from great_ros.core.arrays import Array, Indices

MEMORY, SETTLED = 50, 10
NORMAL_95 = 1.96
# How far one miss widens the variance, in logarithms, and the limits of that correction.
WIDENING = 0.1
NARROWEST, WIDEST = 0.5, 25.0


class Mode(IntEnum):
    """What a prediction takes the coming inputs to be."""

    PLANNED, HELD, FORECAST = range(3)


class Calibration:
    """Variances per predicted row, for each case: twice the mode, plus one if the inputs move.

    Real errors are not normal, so a factor follows the 95% quantile: each miss of the band
    widens it, and nineteen hits undo that.
    """

    def __init__(self, rows: int, batch: int) -> None:
        cases = 2 * len(Mode)
        self.variance, self.bands = np.zeros((2, cases, rows))
        self.factor = np.ones((cases, rows))
        self.counts = np.zeros((cases, 1))
        # Mean squared errors in each mode, of hold, and of a prediction that sees no input.
        self.recent = np.zeros((len(Mode) + 2, rows))
        self.batches = 0
        self._cases, self._other_regime = np.eye(cases), np.arange(cases) ^ 1
        self._mean = np.full(batch, 1 / batch)

    def observe(self, errors: Array, inflation: Array | float, cases: Indices) -> Array:
        """Take in a batch's errors in the order of `recent`, and return their mean squares.

        `inflation` and `cases` are those of the modes' errors.
        """
        squared, batch = np.square(errors), len(self._mean)
        means = self._mean @ squared.reshape(-1, batch, squared.shape[1])
        self.batches += 1
        recent = self.recent[: len(means)]
        recent += max(1 / self.batches, batch / MEMORY) * (means - recent)

        squared = squared[: len(cases)] / inflation
        members = self._cases.take(cases, axis=1)
        arrived = np.add.reduce(members, axis=1, keepdims=True)
        misses = (squared > NORMAL_95**2 * self.bands.take(cases, axis=0)) - 0.05
        self.factor *= np.exp(WIDENING * members.dot(misses))
        np.minimum(np.maximum(self.factor, NARROWEST), WIDEST, out=self.factor)
        self.counts = np.minimum(self.counts + arrived, MEMORY)
        surplus = members.dot(squared) - arrived * self.variance
        self.variance += surplus / np.maximum(self.counts, 1)

        # A case with few errors of its own borrows from the other regime.
        bands, settled = self.variance * self.factor + 1e-200, self.counts >= SETTLED
        other = self._other_regime
        np.copyto(self.bands, bands.take(other, axis=0), where=settled.take(other, axis=0))
        np.copyto(self.bands, bands, where=settled)
        return means
