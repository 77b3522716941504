"""The weighted regressions as one gain matrix, and the fall back to hold."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.prediction.correction import Correction
from great_ros.core.prediction.experts import REFERENCE
from great_ros.core.prediction.look_up import LookUp
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.regression import Regression

# A plan with a leverage up to this is ordinary, and only what lies beyond counts. So within one
# regime, the uncorrected moves are exactly affine in all ordinary plans, as a controller needs.
ORDINARY = 1.0
# A channel that has never moved has a vast leverage once it does. This keeps its powers finite.
LARGEST_LEVERAGE = 1e12
# An error bar widens by a hundred times at most.
MOST_INFLATION = 1e4


class Combined(NamedTuple):
    """The experts as one, for a mode and a regime. `plan_gains` are the plan's rows of K."""

    gains: Array
    plan_gains: Array
    weight_of_hold: Array


@dataclass(frozen=True)
class Blend:
    """All that predicts, as it stood after the row with this `time`.

        moves = shrinkage × (x · K + correction),   K = Σ_e weight_e gains_e

    The shrinkage is near 1 for an x like the training samples. For a leverage h, the regressions'
    variance is taken to grow by the inflation (1 + h)². A true linear model would have 1 + h, and
    the square is a choice that allows for a wrong one. Hold's variance does not grow, so its weight
    is raised against theirs, by the inflation squared. Since hold predicts no move, this comes to

        shrinkage = 1 / (1 + hold's weight × (inflation² - 1))

    Per regime, `weights` are by expert, mode and target, and `variances`, which are the error
    bars, by mode and target. Hold is the last expert. `inputs_act` is False during an e-stop.
    """

    STATE = ("time", "experts", "weights", "variances", "inputs_act", "correction")

    time: int
    experts: dict[str, Regression]
    weights: dict[Regime, Array]
    variances: dict[Regime, Array]
    inputs_act: bool
    correction: Correction
    _combined: dict[tuple[Mode, Regime], Combined] = field(default_factory=dict, init=False)
    _look_ups: dict[tuple[Mode, Regime], LookUp] = field(default_factory=dict, init=False)

    @property
    def is_fitted(self) -> bool:
        """A blend from before the first fit has the time 0, and predicts hold."""
        return self.time > 0

    @cached_property
    def reference(self) -> Regression:
        """The expert whose leverage stands for all."""
        return self.experts[REFERENCE]

    @cached_property
    def plan_whitener(self) -> Array:
        """From a change of the plan to the change of its innovations."""
        n_planned = len(self.reference.features.plan)
        return self.reference.whitener[-n_planned:, -n_planned:].copy()

    def regime(self, *, inputs_move: bool) -> Regime:
        """Inputs that have lost their effect might as well be at rest."""
        return Regime.MOVING if inputs_move and self.inputs_act else Regime.RESTING

    def combined(self, mode: Mode, regime: Regime) -> Combined:
        """Worked out when first needed."""
        if (mode, regime) not in self._combined:
            features, weights = self.reference.features, self.weights[regime][:, mode]
            *regressions, _hold = self.experts.values()
            K = np.zeros((features.x_size, len(features.targets)))
            for regression, weight in zip(regressions, weights[:-1], strict=True):
                columns = regression.columns
                K[columns] = K.take(columns, axis=0) + weight * regression.gains[mode]
            self._combined[mode, regime] = Combined(K, K.take(features.plan, axis=0), weights[-1])
        return self._combined[mode, regime]

    def look_up(self, mode: Mode, regime: Regime) -> LookUp:
        """Likewise."""
        if (mode, regime) not in self._look_ups:
            K = self.combined(mode, regime).gains
            self._look_ups[mode, regime] = self.correction.look_up(mode, K)
        return self._look_ups[mode, regime]

    def inflations(self, x: Array) -> Array:
        """By mode and by row of x. `FreeResponse` works the same out for a single x."""
        features = self.reference.features
        innovations = self.reference.innovations(x)
        n_planned = len(features.plan)
        past, planned = innovations[:, :-n_planned], innovations[:, -n_planned:]
        held = planned - x.take(features.plan, axis=1).dot(self.plan_whitener)

        leverages = np.zeros((len(Mode), len(x)))
        leverages[Mode.PLANNED] = _squared_norms(planned)
        leverages[Mode.HELD] = _squared_norms(held)
        leverages = _squared_norms(past) + np.maximum(leverages - ORDINARY, 0)
        return np.square(1 + np.minimum(leverages, LARGEST_LEVERAGE))


def inflation_of(leverage: float) -> float:
    return (1 + min(leverage, LARGEST_LEVERAGE)) ** 2


def shrinkage(weight_of_hold: Array, inflation: Array | float) -> Array:
    return np.reciprocal(weight_of_hold * (inflation * inflation - 1) + 1)


def _squared_norms(rows: Array) -> Array:
    return rows.dot(rows.T).diagonal()
