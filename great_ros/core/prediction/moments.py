"""All that least squares needs to know of the training samples: their mean and their scatter."""

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices
from great_ros.core.tracking.kernels import fade_and_add_product


class Moments:
    """The mean μ = Σ w s / Σ w and the scatter S = Σ w (s - μ)(s - μ)ᵀ of the samples s.

    They forget exponentially: each new sample shrinks the earlier weights by 1 - 1 / memory.
    `total` is Σ w.
    """

    STATE = ("mean", "scatter", "total")

    def __init__(self, size: int, memory: float) -> None:
        self.memory = memory
        self.mean, self.scatter = np.zeros(size), np.zeros((size, size))
        self.total = 0.0

    def add(self, samples: Array, weights: Array) -> None:
        """Welford's update: S ← fading S + Σ w (s - new μ)(s - old μ)ᵀ."""
        if not self.total:
            # Measured from one of the samples, a constant feature stays exactly constant.
            self.mean = samples[0].copy()
        fading = (1 - 1 / self.memory) ** len(samples)
        self.total = fading * self.total + sum(weights.tolist())
        deviations = samples - self.mean
        shift = weights.dot(deviations) / self.total
        self.mean += shift
        fade_and_add_product(self.scatter, fading, (deviations - shift).T * weights, deviations)

    def discount(self, factor: float) -> None:
        """Lower the weight of all samples so far."""
        self.scatter *= factor
        self.total *= factor

    def scatter_of(self, indices: Indices) -> Array:
        return self.scatter.take(indices, axis=0).take(indices, axis=1)

    def variances(self) -> Array:
        """Each feature's, and above 0."""
        return self.scatter.diagonal() / (self.total or 1) + TINY
