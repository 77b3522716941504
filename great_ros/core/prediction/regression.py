"""Least squares from a scatter matrix, in the form that serves every mode at once."""

import math

import numpy as np
from scipy.linalg.blas import dgemm

from great_ros.core.arrays import Array, Indices
from great_ros.core.tracking.kernels import inverse_factor

# A lag is taken in if it explains this many samples' worth of the targets' residual variance.
WORTHWHILE = 20.0


class Moments:
    """The weighted mean and scatter of the features, with a fading memory."""

    def __init__(self, size: int, memory: float) -> None:
        self.memory = memory
        self.mean, self.scatter = np.zeros(size), np.zeros((size, size))
        self.total = 0.0
        # The older input lags that matter, as behind a dead time.
        self.lags = np.zeros(0, dtype=np.int64)

    def add(self, samples: Array, weights: Array) -> None:
        if not self.total:
            # Measured from one of the samples, a constant feature stays exactly constant.
            self.mean = samples[0].copy()
        fading = (1 - 1 / self.memory) ** len(samples)
        self.total = fading * self.total + sum(weights.tolist())
        deviations = samples - self.mean
        shift = weights.dot(deviations) / self.total
        self.mean += shift
        # S ← fading · S + Σ w (x - old mean)(x - new mean)ᵀ, in place
        weighted = (deviations - shift).T * weights
        dgemm(1.0, weighted, deviations, fading, self.scatter.T, overwrite_c=True)

    def block(self, places: Indices) -> Array:
        return self.scatter.take(places, 0).take(places, 1)

    def variance(self, places: Indices) -> Array:
        return self.scatter.diagonal().take(places) / (self.total or 1)

    def discount(self, factor: float) -> None:
        self.scatter *= factor
        self.total *= factor

    def choose_lags(self, base: Indices, lags: Indices, targets: Indices, most: int) -> None:
        """Pick, one at a time, the lag that best explains what the others leave of the targets."""
        scatter = self.block(np.concatenate([base, lags, targets]))
        scale = 1 / np.sqrt(scatter.diagonal().clip(1e-150))
        scatter *= scale * scale[:, None]
        scatter.flat[:: len(scatter) + 1] += 1e-9
        whitener = inverse_factor(scatter[: len(base), : len(base)])
        if whitener is None or not len(lags):
            return
        rest, count = scatter[len(base) :, len(base) :], len(lags)
        explained = whitener.dot(scatter[: len(base), len(base) :])
        variance = rest.diagonal() - np.square(explained).sum(axis=0)
        cross = rest[:count, count:] - explained[:, :count].T.dot(explained[:, count:])
        chosen: list[int] = []
        while len(chosen) < most:
            gains = np.square(cross).dot(1 / variance[count:].clip(1e-7))
            gains /= variance[:count].clip(1e-7)
            best = int(gains.argmax())
            if gains[best] * self.total < WORTHWHILE * math.sqrt(5 * len(targets)):
                break
            chosen.append(best)
            news = (rest[best] - explained[:, best].dot(explained)) / math.sqrt(variance[best])
            explained = np.vstack([explained, news])
            variance -= np.square(news)
            cross -= np.outer(news[:count], news[count:])
        self.lags = lags[chosen]


def regress(scatter: Array, ridge: Array) -> tuple[Array, Array] | None:
    """Regress the last rows on the first len(ridge). Return the whitener and the gains.

    With S_xx + ridge = L Lᵀ, the innovations z = L⁻¹ (x - mean) are each the news in one feature
    after those before it, and the prediction is zᵀ L⁻¹ S_xy. Leaving out the last innovations
    therefore gives the regression on the first features alone.
    """
    count = len(ridge)
    square = scatter[:count, :count].copy()
    square.flat[:: count + 1] += ridge + 1e-12 * square.diagonal()
    whitener = inverse_factor(square.T)
    return None if whitener is None else (whitener, whitener.dot(scatter[:count, count:]))
