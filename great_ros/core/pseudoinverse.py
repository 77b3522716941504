"""The paper's multi-step predictor."""

import numpy as np
from scipy.linalg.lapack import dposv

from great_ros.core.arrays import Array
from great_ros.core.descent import identity
from great_ros.core.layout import Layout
from great_ros.core.subspaces import Subspaces

# The normal equations square the condition number; beyond this gain, use the SVD.
LARGEST_SQUARED_GAIN = 1e6


def pseudoinverse_gain(basis: Array, known: int) -> Array:
    """The paper's M, which maps the first `known` rows of a sample to the others."""
    head, tail = basis[:known], basis[known:]
    # By orthonormality, tail (headᵀ head)⁻¹ = (I - tail tailᵀ)⁻¹ tail.
    complement = identity(len(tail)) - tail.dot(tail.T)
    _, solved, failed = dposv(complement.T, tail, 0, 1, 0)
    flat = solved.ravel("K")
    if failed or not flat.dot(flat) < LARGEST_SQUARED_GAIN:
        return tail.dot(np.linalg.pinv(head, 1e-12))
    return solved.dot(head.T)


class PseudoinversePredictor:
    """Keeps the gains of the last `horizon` samples, to be judged on what they had not seen."""

    SAVED = ("gains", "means", "slot")

    def __init__(self, layout: Layout, subspaces: Subspaces) -> None:
        self.layout, self.tracker = layout, subspaces.main
        self.gains = np.zeros((layout.horizon, layout.unknown, layout.known))
        self.means = np.zeros((layout.horizon, layout.rows))
        self.slot = 0
        self._normalized = subspaces.settings.normalize

    def advance(self, moved: list[int]) -> None:
        """Move on by one sample."""
        previous, self.slot = self.slot, (self.slot + 1) % self.layout.horizon
        if not moved:
            self.gains[self.slot], self.means[self.slot] = self.gains[previous], self.means[previous]
            return
        known = self.layout.known
        gain = pseudoinverse_gain(self.tracker.basis, known)
        if self._normalized:
            gain *= self.tracker.scale[known:, None] / self.tracker.scale[:known]
            self.means[self.slot] = self.tracker.window.mean
        self.gains[self.slot] = gain

    def predict(self, query: Array, moving: bool) -> tuple[Array, float, float]:
        """Return the outputs, the inflation of their variance, and variance to add to that."""
        return self._apply(self.slot, query), 1.0, 0.0

    def predict_next(self, query: Array, moving: bool) -> tuple[Array, float]:
        """Return the first step's outputs and the inflation of their variance."""
        return self._apply(self.slot, query)[: self.layout.n_outputs], 1.0

    def assess(self, queries: Array, truth: Array, moving: bool, held_moving: bool) -> tuple[Array, float]:
        """Return the errors and inflation of the oldest gain, for the planned and held query."""
        return self._apply((self.slot + 1) % self.layout.horizon, queries) - truth, 1.0

    def forget(self, factor: float) -> None:
        """There are no weights to unlearn."""

    def _apply(self, slot: int, queries: Array) -> Array:
        if not self._normalized:
            return queries.dot(self.gains[slot].T)
        mean, known = self.means[slot], self.layout.known
        return (queries - mean[:known]).dot(self.gains[slot].T) + mean[known:]
