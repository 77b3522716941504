"""A blend's predictions from one row of the history."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.prediction.blend import MOST_INFLATION, ORDINARY, Blend, discount, inflation_of
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.screening.innovations import Expectation

# Above this inflation, which is a leverage of 1, an x is unlike the training samples.
UNFAMILIAR = 4.0
# The square of a larger move would overflow.
LARGEST_MOVE = 1e99


class FreeResponse:
    """What the past says if the inputs are held. It is worked out once, and serves every plan.

    A plan's `offsets` are its inputs less the held ones, by step and then by input. They add to
    the held plan's moves and innovations, since both are affine in x.
    """

    def __init__(self, blend: Blend, features: Features, block: Array) -> None:
        self.blend, self._features, self._block = blend, features, block
        self._x = features.query(block)
        innovations, n_planned = blend.reference.innovations(self._x), len(features.plan)
        of_past, self._held_innovations = innovations[:-n_planned], innovations[-n_planned:]
        self._leverage = float(of_past.dot(of_past))
        self._inflation = inflation_of(self._leverage)
        self._known: dict[tuple[Mode, Regime], tuple[Array, Array]] = {}

    def planned(self, offsets: Array, regime: Regime, variances: Array) -> tuple[Array, Array]:
        """The moves under this plan, and the usual `variances` as they apply to them."""
        full, share = self._moves_and_discount(Mode.PLANNED, regime)
        full = full + offsets.dot(self.blend.plan_gains(regime))
        innovations = self._held_innovations + offsets.dot(self.blend.plan_whitener)
        inflation, beyond_ordinary = self._inflation, innovations.dot(innovations) - ORDINARY
        if beyond_ordinary > 0:
            inflation = inflation_of(self._leverage + beyond_ordinary)
            share = discount(self.blend.weight_of_hold(Mode.PLANNED, regime), inflation)
        return _discounted(full, share, variances, inflation)

    def forecast(self, regime: Regime, variances: Array) -> tuple[Array, Array]:
        """The same without a plan."""
        full, share = self._moves_and_discount(Mode.FORECAST, regime)
        return _discounted(full, share, variances, self._inflation)

    def completed(self, offsets: Array) -> Array:
        """A plan that ends early, with the most likely rest: the one whose innovations are 0."""
        count, whitener = len(offsets), self.blend.plan_whitener
        innovations = self._held_innovations[count:] + offsets.dot(whitener[:count, count:])
        return np.append(offsets, -np.linalg.solve(whitener[count:, count:].T, innovations))

    def sensitivity(self) -> Array:
        regime = self.blend.regime(inputs_move=True)
        _, share = self._moves_and_discount(Mode.PLANNED, regime)
        return (share * self.blend.plan_gains(regime)).T

    def expectation(self) -> Expectation:
        m, p = self._features.layout.n_inputs, self._features.layout.n_outputs
        regime = self.blend.regime(inputs_move=True)
        full, share = self._moves_and_discount(Mode.PLANNED, regime)
        return Expectation(
            outputs=self._block[-1, m:] + (share * full)[:p],
            feedthrough=share[:p] * self.blend.plan_gains(regime)[:m, :p],
            inflation=min(self._inflation, MOST_INFLATION),
            is_ordinary=self._is_ordinary_step,
        )

    def _is_ordinary_step(self, offsets: Array) -> bool:
        m = len(offsets)
        innovations = self._held_innovations[:m] + offsets.dot(self.blend.plan_whitener[:m, :m])
        return bool(innovations.dot(innovations) <= ORDINARY)

    def _moves_and_discount(self, mode: Mode, regime: Regime) -> tuple[Array, Array]:
        """x · K for held inputs, and the discount of any ordinary plan."""
        if (mode, regime) not in self._known:
            share = discount(self.blend.weight_of_hold(mode, regime), self._inflation)
            self._known[mode, regime] = self._x.dot(self.blend.gains(mode, regime)), share
        return self._known[mode, regime]


def _discounted(
    full: Array, share: Array, variances: Array, inflation: float
) -> tuple[Array, Array]:
    moves, variances = share * full, variances * min(inflation, MOST_INFLATION)
    if inflation > UNFAMILIAR:
        # The regressions may be right after all, so the bars reach what the discount withheld.
        variances += np.square(np.minimum(np.abs(full - moves), LARGEST_MOVE))
    return moves, variances
