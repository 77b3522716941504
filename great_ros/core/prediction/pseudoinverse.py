"""The paper's multi-step predictor."""

import numpy as np
from scipy.linalg.blas import ddot, dgemm, dgemv
from scipy.linalg.lapack import dposv

from great_ros.core.arrays import Array, Indices
from great_ros.core.layout import Layout
from great_ros.core.prediction.calibration import batches_until_unseen
from great_ros.core.subspaces import Subspaces
from great_ros.core.tracking.descent import identity
from great_ros.core.tracking.structure import UNMOVED

# The normal equations square the condition number; beyond this gain, use the SVD.
LARGEST_SQUARED_GAIN = 1e9


def pseudoinverse_gain(basis: Array, known: int) -> Array:
    """The paper's M, which maps the first `known` rows of a sample to the others."""
    head, tail = basis[:known], basis[known:].copy("F")
    # By orthonormality, tail (headᵀ head)⁻¹ = (I - tail tailᵀ)⁻¹ tail.
    complement = dgemm(-1.0, tail, tail, 1.0, identity(len(tail)).T, 0, 1)
    _, solved, failed = dposv(complement, tail, 0, 1, 0)
    if failed or not ddot(solved, solved) < LARGEST_SQUARED_GAIN:
        return tail.dot(np.linalg.pinv(head, 1e-12))
    return dgemm(1.0, head, solved, 0.0, None, 0, 1).T


class PseudoinversePredictor:
    """Predicts from the main basis alone, and keeps earlier gains to be scored."""

    SAVED = ("gain", "bias", "old_gains", "old_biases")

    def __init__(self, layout: Layout, subspaces: Subspaces) -> None:
        self.layout, self.tracker = layout, subspaces.main
        self.gain = np.zeros((layout.unknown, layout.known))
        self.bias = np.zeros(layout.unknown)
        self.old_gains = np.zeros((batches_until_unseen(layout), *self.gain.shape))
        self.old_biases = np.zeros((batches_until_unseen(layout), layout.unknown))

    def refit(self, index: int) -> None:
        """Follow the main tracker."""
        known, tracker = self.layout.known, self.tracker
        self.gain = pseudoinverse_gain(tracker.basis, known)
        if tracker.settings.normalize:
            scale, mean = tracker.scale, tracker.window.mean
            self.gain *= scale[known:, None] * np.where(
                scale[:known] > UNMOVED, 1 / scale[:known], 0
            )
            self.bias = mean[known:] - self.gain.dot(mean[:known])

    def predict(self, query: Array, moving: bool, variance: Array) -> tuple[Array, Array]:
        """Return the outputs and their variance, which is the usual one for any query."""
        return dgemv(1.0, self.gain.T, query, 1.0, self.bias, 0, 1, 0, 1, 1), variance

    def predict_next(self, query: Array, moving: bool) -> tuple[Array, float]:
        """Return the first step's outputs and the inflation of their variance."""
        return (self.gain.dot(query) + self.bias)[: self.layout.n_outputs], 1.0

    def remember(self, slot: int) -> None:
        self.old_gains[slot], self.old_biases[slot] = self.gain, self.bias

    def assess(
        self, slot: int, queries: Array, truths: Array, moving: Indices
    ) -> tuple[Array, float]:
        """Return a remembered model's outputs and the inflation of their variance."""
        return queries.dot(self.old_gains[slot].T) + self.old_biases[slot], 1.0

    def forget(self, factor: float) -> None:
        """There are no weights to unlearn."""
