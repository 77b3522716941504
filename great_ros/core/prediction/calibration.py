"""Error bars from the errors made on unseen data."""

import numpy as np
from scipy.linalg.blas import dgemm

from great_ros.core.arrays import Array, Indices
from great_ros.core.layout import Layout

# Samples are scored this many at a time, which costs little more than scoring one.
BATCH = 4
MEMORY = 50
SETTLED = 10
NORMAL_95 = 1.96
MISS_RATE = 0.05
# How far one miss widens the variance, in logarithms, and the limits of that correction.
WIDENING = 0.1
NARROWEST, WIDEST = 0.5, 25.0
TINY = 1e-200


def batches_until_unseen(layout: Layout) -> int:
    """How many batches old a model must be to have seen none of a batch's future outputs."""
    return -(-(layout.horizon + BATCH - 1) // BATCH)


class Calibration:
    """Variances per predicted row for four cases: planned or held, resting or moving inputs.

    Real errors are not normal, so a factor follows the 95% quantile: each miss of the band
    widens it, and nineteen hits undo that.
    """

    SAVED = ("variance", "factor", "counts", "bands", "recent", "batches")

    def __init__(self, layout: Layout) -> None:
        self.variance = np.zeros((4, layout.unknown))
        self.factor = np.ones((4, layout.unknown))
        self.counts = np.zeros((4, 1))
        self.bands = np.zeros((4, layout.unknown))
        # Mean squared errors with planned inputs, with held inputs, and of hold.
        self.recent = np.zeros((3, layout.unknown))
        self.batches = 0
        self._first_case = np.repeat([0, 2], BATCH)
        self._cases = np.eye(4)
        self._averages = np.repeat(np.eye(3), BATCH, axis=1).T / BATCH

    def start(self, variance: Array) -> None:
        """Set what applies until there are errors to go by."""
        self.bands[:] = variance + TINY

    def band(self, moving: bool, held: bool) -> Array:
        return self.bands[2 * held + moving]

    def observe(self, errors: Array, inflation: Array | float, moving: Indices) -> None:
        """Take in a batch's errors: its planned queries, then its held ones, then hold's."""
        squared = np.square(errors)
        self.batches += 1
        rate = max(1 / self.batches, BATCH / MEMORY)
        self.recent = dgemm(rate, squared.T, self._averages, 1 - rate, self.recent.T).T

        squared, cases = squared[: 2 * BATCH] / inflation, self._first_case + moving
        members = self._cases.take(cases, axis=1)
        arrived = np.add.reduce(members, axis=1, keepdims=True)
        misses = (squared > NORMAL_95**2 * self.bands.take(cases, axis=0)) - MISS_RATE
        self.factor *= np.exp(dgemm(WIDENING, misses.T, members.T).T)
        np.minimum(np.maximum(self.factor, NARROWEST), WIDEST, out=self.factor)
        self.counts = np.minimum(self.counts + arrived, MEMORY)
        self.variance += (members.dot(squared) - arrived * self.variance) / np.maximum(
            self.counts, 1
        )

        bands = self.variance * self.factor + TINY
        settled = [count >= SETTLED for (count,) in self.counts.tolist()]
        if all(settled):
            self.bands = bands
            return
        for case in range(4):
            # A case with few errors of its own borrows from the other regime.
            source = case if settled[case] else case ^ 1
            if settled[source]:
                self.bands[case] = bands[source]
