"""Ridge regression of the coming moves, with one Cholesky factor that serves every mode."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, column_sums
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode
from great_ros.core.tracking.kernels import add_to_diagonal, inverse_factor

# The ridge weighs as much as this many samples, times the share of the targets that the last fit
# left unexplained. So clean data gets next to none.
RIDGE = 3.0
# That share is taken to be at least this, which keeps the scatter positive definite in rounding.
LEAST_UNEXPLAINED = 1e-10


@dataclass(frozen=True)
class Regression:
    """Predicts the moves as x[columns] · gains[mode].

    For the regressors r, which are some entries of x, it minimizes

        Σ w ‖moves - mean move - (r - mean) K‖² + Σ_i ridge_i ‖K_i‖²

    With S_rr + ridge = L Lᵀ, the innovations z = L⁻¹ (r - mean) are what each regressor adds to
    those before it, and the solution is

        moves = mean move + Σ_i z_i effects_i,   effects = L⁻¹ S_r,moves

    Ending that sum early gives the regression on the first regressors alone. They come in the
    order outputs' past, inputs' past, plan, so each mode is one such shorter sum.

    It does not change, since `fit` returns a new one. `gains` is by mode, column and target.
    """

    STATE = ("regressors", "mean", "whitener", "gains", "unexplained")

    features: Features
    regressors: Indices
    mean: Array
    # L⁻ᵀ, so that a row of regressors times it is a row of innovations.
    whitener: Array
    gains: Array
    # The geometric mean of 1 - R² over the targets.
    unexplained: float

    @classmethod
    def unfitted(cls, features: Features) -> "Regression":
        """It predicts no move, which is hold. Having no data, it finds any moving plan far out."""
        size = len(features.plan)
        gains = np.zeros((len(Mode), size + 1, len(features.targets)))
        return cls(features, features.plan, np.zeros(size), np.eye(size) / TINY**0.5, gains, 1.0)

    def fit(
        self, regressors: Indices, mean: Array, scatter: Array, variances: Array
    ) -> "Regression":
        """Fit on the mean and the scatter of the regressors followed by the targets.

        `regressors` are rising indices in x, and end with the plan. `variances` has each
        feature's usual variance, which makes the ridge independent of the units.
        """
        n, features = len(regressors), self.features
        S_rr = scatter[:n, :n].copy()
        add_to_diagonal(S_rr, RIDGE * self.unexplained, variances.take(regressors))
        inverse = inverse_factor(S_rr.T)
        if inverse is None:
            # Rounding has spoiled the scatter, so the last fit stays.
            return self
        effects = inverse.dot(scatter[:n, n:])

        # K = L⁻ᵀ effects for all modes at once, with 0 for the effects that a mode cannot know.
        K = inverse.T @ (effects * features.known.take(regressors, axis=1))
        biases = mean[n:] - mean[:n] @ K
        K[Mode.HELD, -len(features.plan) :] = 0
        gains = np.concatenate((K, biases[:, np.newaxis]), axis=1)

        R2 = column_sums(np.square(effects)) / (scatter.diagonal()[n:] + TINY)
        logarithms = np.log(np.maximum(1 - R2, LEAST_UNEXPLAINED)).tolist()
        unexplained = math.exp(sum(logarithms) / len(logarithms))
        return Regression(features, regressors, mean[:n], inverse.T, gains, unexplained)

    @cached_property
    def columns(self) -> Indices:
        """The entries of x that the gains are for: the regressors, and then the constant."""
        return np.concatenate((self.regressors, [self.features.constant]))

    def predict(self, x: Array) -> Array:
        """The moves by mode, for one x or for a row of x each."""
        return x.take(self.columns, axis=-1) @ self.gains

    def innovations(self, x: Array) -> Array:
        """z, whose ‖z‖² is the leverage. That of the training samples is far below 1."""
        return (x.take(self.regressors, axis=-1) - self.mean).dot(self.whitener)

    def extrapolates_to(self, x: Array) -> bool:
        """Whether this x has a leverage above 1, which no training sample of full weight has."""
        innovations = self.innovations(x)
        return bool(innovations.dot(innovations) > 1)

    def without_inputs(self) -> "Regression":
        """The same fit as an output-only model, whatever a mode knows."""
        gains = self.gains.take([Mode.OUTPUT_ONLY] * len(Mode), axis=0)
        return Regression(self.features, self.regressors, self.mean, self.whitener, gains, 1.0)
