"""The noise model: an autoregressive process, with a robust scale for its innovations.

    D(q) v = e

The filter D predicts the disturbance v from its own past, and leaves the prediction errors e. D
starts anew in each run, since the run before says nothing of it. For a fit of the free run, D is 1.

The errors' scale s solves s² = mean of c² log(1 + e² / c²), which makes a fit an S-estimator with
Cauchy's loss. It is least squares for errors below c, and a far larger one counts for little.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.regression import past, solve

# D looks back this many rows at most, which is less than the shortest run, and no more than one per
# so many rows of data.
HIGHEST_ORDER, ROWS_PER_LAG = 8, 20
# c² is this many times s².
OUTLYING = 3
# In a free run, c is at least this share of the output's spread. Rests would otherwise set the
# scale, and the moves would be taken for outliers.
TOLERATED = 0.16
# s and c depend on each other, and are updated in turn so many times.
SCALE_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Noise:
    # D's coefficients, from the 1 at lag 0 on.
    filter: Array
    # The squared scale s² of the errors, and each row's weight.
    variance: float
    weights: Array
    # Rows times log s², which is -2 log likelihood for normal errors, plus BIC's
    # penalty for D's coefficients.
    deviance: float
    # The rows at which a further run begins.
    restarts: Indices

    @classmethod
    def white(cls, values: Array, restarts: Indices) -> "Noise":
        """No filter and equal weights. Under this, a fit is plain least squares on the free run."""
        variance = float(np.mean(np.square(values))) + 1e-100
        deviance = len(values) * math.log(variance)
        return cls(np.ones(1), variance, np.ones(len(values)), deviance, restarts)

    def whiten(self, signals: Array) -> Array:
        """Apply D to a signal, or to each row of signals."""
        white, order = np.empty_like(signals), len(self.filter) - 1
        for row, signal in zip(np.atleast_2d(white), np.atleast_2d(signals), strict=True):
            row[:] = np.convolve(signal, self.filter)[: len(signal)]
        if len(self.restarts) and order:
            first_rows = self.restarts[:, None] + np.arange(order)
            white[..., first_rows] = signals[..., first_rows] @ np.triu(toeplitz(self.filter[:-1]))
        return white

    def weighed(self, signals: Array) -> Array:
        """Whitened and weighted, so that plain least squares on these is the likeliest fit."""
        white = self.whiten(signals)
        white *= np.sqrt(self.weights)
        return white

    def lagged(self, signal: Array, longest: int) -> Array:
        """The signal at the lags 0 to `longest`, with zeros before the start of each run."""
        lags = past(signal, range(longest + 1))
        for age in range(longest):
            lags[age + 1 :, self.restarts + age] = 0
        return lags

    def updated(self, disturbance: Array, floor: float, correction: float | None) -> "Noise":
        """The noise model of a disturbance, after one round of reweighting.

        White noise of the variance `floor` is thought added to the disturbance, so that no fit
        gains by explaining finer details. `correction` is the white-noise correction of linear
        prediction: D leaves alone whatever is below that share of the disturbance's variance.
        If it is None, D is 1.
        """
        rows = len(disturbance)
        if correction is None:
            whitening, errors, least_knee = np.ones(1), disturbance, TOLERATED**2
        else:
            whitening, errors = self._predicted(disturbance, floor, correction)
            least_knee = 0.0
        squares = np.square(errors) + floor * (whitening @ whitening)
        variance = squares.mean()
        for _ in range(SCALE_ROUNDS):
            knee = max(OUTLYING * variance, least_knee)  # c²
            variance = knee * np.log1p(squares / knee).mean()
        deviance = rows * math.log(variance) + (len(whitening) - 1) * math.log(rows)
        return Noise(whitening, variance, 1 / (1 + squares / knee), deviance, self.restarts)

    def _predicted(
        self, disturbance: Array, floor: float, correction: float
    ) -> tuple[Array, Array]:
        """D by weighted least squares, and the errors that it leaves."""
        rows = len(disturbance)
        lags = self.lagged(disturbance, min(HIGHEST_ORDER, rows // ROWS_PER_LAG))
        gram = (lags * self.weights) @ lags.T
        gram += (rows * floor + (correction + 1e-12) * gram[0, 0]) * np.eye(len(gram))
        used = slice(1, _best_order(gram, rows) + 1)
        whitening = np.concatenate([[1], -solve(gram[used, used], gram[used, 0])])
        return whitening, whitening @ lags[: len(whitening)]


def _best_order(gram: Array, rows: int) -> int:
    """The order of D by BIC, from the Gram matrix of the disturbance at lags 0, 1, 2 and so on."""
    # With lag 0 put last, the last row of Cholesky's factor has what each lag in turn explains.
    reordered = np.roll(np.arange(len(gram)), -1)
    explained = np.square(np.linalg.cholesky(gram[np.ix_(reordered, reordered)])[-1])
    left_by_order = explained[::-1].cumsum()[::-1]
    return int(np.argmin(rows * np.log(left_by_order) + math.log(rows) * np.arange(len(gram))))
