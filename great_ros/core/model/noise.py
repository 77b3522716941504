"""The noise model: an autoregressive process whose innovations follow Student's t distribution.

    D(q) v = e

The filter D predicts the disturbance v from its own past, and leaves the prediction errors e.
Student's t has heavy tails, so that a row with a large error counts for little. D starts anew in
each run, since the run before says nothing of it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.regression import past, solve

# D looks back this many rows at most, which is less than the shortest run, and no more than one per
# so many rows of data.
HIGHEST_ORDER, ROWS_PER_LAG = 8, 20
# The ν of Student's t. Up to one row in ν + 1 can be an outlier.
DEGREES_OF_FREEDOM = 3
TOLERATED = 0.12
# The scale and the weights depend on each other, and are updated in turn so many times.
SCALE_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Noise:
    # D's coefficients, from the 1 at lag 0 on.
    filter: Array
    # The squared scale s² of the errors, and each row's weight.
    variance: float
    weights: Array
    # -2 log likelihood of the errors, plus BIC's penalty for D's coefficients.
    deviance: float
    # The rows at which a further run begins.
    restarts: Indices

    @classmethod
    def white(cls, values: Array, restarts: Indices) -> "Noise":
        """No filter and equal weights. Under this, a fit is plain least squares on the free run."""
        variance = float(np.mean(np.square(values))) + 1e-100
        deviance = len(values) * math.log(variance)
        return cls(np.ones(1), variance, np.ones(len(values)), deviance, restarts)

    def unweighted(self) -> "Noise":
        """The same filter with equal weights, which take no memory."""
        return replace(self, weights=np.broadcast_to(1.0, len(self.weights)))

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
        """The noise model of a disturbance, after one round of expectation maximization.

        White noise of the variance `floor` is thought added to the disturbance, so that no fit
        gains by explaining finer details. `correction` is the white-noise correction of linear
        prediction: D leaves alone whatever is below that share of the disturbance's variance.
        If it is None, D is 1.
        """
        rows, nu = len(disturbance), DEGREES_OF_FREEDOM
        highest = 0 if correction is None else min(HIGHEST_ORDER, rows // ROWS_PER_LAG)
        lags = self.lagged(disturbance, highest)
        gram = (lags * self.weights) @ lags.T
        gram += (rows * floor + (correction or 1e-12) * gram[0, 0]) * np.eye(len(gram))
        order = _best_order(gram, rows)
        used = slice(1, order + 1)
        whitening = np.concatenate([[1], -solve(gram[used, used], gram[used, 0])])

        squares = np.square(whitening @ lags[: order + 1]) + floor * (whitening @ whitening)
        variance, tolerated = squares.mean(), TOLERATED**2 * (correction is None)
        for _ in range(SCALE_ROUNDS):
            knee = nu * variance + tolerated
            variance = knee * np.log1p(squares / knee).mean()
        weights = 1 / (1 + squares / knee)
        deviance = rows * math.log(variance) + order * math.log(rows)
        return Noise(whitening, variance, weights, float(deviance), self.restarts)


def _best_order(gram: Array, rows: int) -> int:
    """The order of D by BIC, from the Gram matrix of the disturbance at lags 0, 1, 2 and so on."""
    # With lag 0 put last, the last row of Cholesky's factor has what each lag in turn explains.
    reordered = np.roll(np.arange(len(gram)), -1)
    explained = np.square(np.linalg.cholesky(gram[np.ix_(reordered, reordered)])[-1])
    left_by_order = explained[::-1].cumsum()[::-1]
    return int(np.argmin(rows * np.log(left_by_order) + math.log(rows) * np.arange(len(gram))))
