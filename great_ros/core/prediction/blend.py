"""The weighted regressions as one gain matrix, and the fall back to hold."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.regression import Regression

# A plan with a leverage up to this is ordinary, and only what lies beyond counts. So predictions
# are exactly affine in all ordinary plans, as a controller needs.
ORDINARY = 1.0
# A channel that has never moved has a vast leverage once it does. This keeps its powers finite.
LARGEST_LEVERAGE = 1e12
# An error bar widens by a hundred times at most.
MOST_INFLATION = 1e4


@dataclass(frozen=True)
class Blend:
    """All that predicts, as it stood after the row with this `time`.

        moves = discount × x · K,   K = Σ_e weight_e gains_e

    The discount is near 1 for an x like the training samples. For a leverage h, the regressions'
    variance is taken to grow by the inflation (1 + h)². Hold's does not, so its weight grows
    against theirs, by the square of that. Since hold predicts no move, this comes to

        discount = 1 / (1 + hold's weight × (inflation² - 1))

    Per regime, `weights` are by expert, mode and target, and `variances`, which are the error
    bars, by mode and target. Hold is the last expert. `inputs_act` is False during an e-stop.
    """

    STATE = ("time", "experts", "weights", "variances", "inputs_act")

    time: int
    experts: dict[str, Regression]
    weights: dict[Regime, Array]
    variances: dict[Regime, Array]
    inputs_act: bool
    _gains: dict[tuple[Mode, Regime], Array] = field(default_factory=dict, init=False)

    @cached_property
    def reference(self) -> Regression:
        """The first expert, whose leverage stands for all."""
        return next(iter(self.experts.values()))

    @cached_property
    def plan_whitener(self) -> Array:
        """From a change of the plan to the change of its innovations."""
        n_planned = len(self.reference.features.plan)
        return self.reference.whitener[-n_planned:, -n_planned:].copy()

    def regime(self, *, inputs_move: bool) -> Regime:
        """Inputs that have lost their effect might as well be at rest."""
        return Regime.MOVING if inputs_move and self.inputs_act else Regime.RESTING

    def gains(self, mode: Mode, regime: Regime) -> Array:
        """K, which is worked out when first needed."""
        if (mode, regime) not in self._gains:
            features = self.reference.features
            self._gains[mode, regime] = K = np.zeros((features.x_size, len(features.targets)))
            for expert, weights in zip(self.experts.values(), self.weights[regime], strict=True):
                K[expert.columns] += weights[mode] * expert.gains[mode]
        return self._gains[mode, regime]

    def plan_gains(self, regime: Regime) -> Array:
        """The rows of K for the plan."""
        return self.gains(Mode.PLANNED, regime)[self.reference.features.plan_slice]

    def weight_of_hold(self, mode: Mode, regime: Regime) -> Array:
        return self.weights[regime][-1, mode]

    def inflations(self, x: Array) -> Array:
        """By mode and by row of x. `FreeResponse` works the same out for a single x."""
        features = self.reference.features
        innovations = self.reference.innovations(x)
        n_planned = len(features.plan)
        past, planned = innovations[:, :-n_planned], innovations[:, -n_planned:]
        held = planned - x[:, features.plan_slice].dot(self.plan_whitener)

        leverages = np.zeros((len(Mode), len(x)))
        leverages[Mode.PLANNED] = np.einsum("si,si->s", planned, planned)
        leverages[Mode.HELD] = np.einsum("si,si->s", held, held)
        leverages = np.einsum("si,si->s", past, past) + np.maximum(leverages - ORDINARY, 0)
        return np.square(1 + np.minimum(leverages, LARGEST_LEVERAGE))


def inflation_of(leverage: float) -> float:
    return (1 + min(leverage, LARGEST_LEVERAGE)) ** 2


def discount(weight_of_hold: Array, inflation: Array | float) -> Array:
    return np.reciprocal(weight_of_hold * (inflation * inflation - 1) + 1)
