"""A blend's predictions from one row of the history."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.prediction.blend import (
    MOST_INFLATION,
    ORDINARY,
    Blend,
    Combined,
    inflation_of,
    shrinkage,
)
from great_ros.core.prediction.correction import widening
from great_ros.core.prediction.error_bars import spliced
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.predictor import Flat
from great_ros.core.screening.activity import Activity

# Above this inflation, which is a leverage of 1, an x is unlike the training samples.
UNFAMILIAR = 4.0
# The square of a larger move would overflow.
LARGEST_MOVE = 1e99


class ZeroOffsets(NamedTuple):
    """The `moves` x · K if the inputs stay as they are, and their shrinkage: the share `kept`."""

    combined: Combined
    moves: Array
    kept: Array


class FreeResponse:
    """What the past says if the inputs are held. It is worked out once, and serves every plan.

    A plan's `offsets` are its inputs less the held ones, by step and then by input. They add to
    the held plan's moves and innovations, since both are affine in x.
    """

    def __init__(self, blend: Blend, features: Features, block: Array) -> None:
        self.blend, self._n_outputs, self._plan = blend, features.layout.n_outputs, features.plan
        self._x, self._hold = features.query(block), features.hold(block)
        innovations, n_planned = blend.reference.innovations(self._x), len(features.plan)
        of_past, self._held_innovations = innovations[:-n_planned], innovations[-n_planned:]
        self._leverage = float(of_past.dot(of_past))
        self.inflation = inflation_of(self._leverage)
        self._known: dict[tuple[Mode, Regime], ZeroOffsets] = {}

    def planned(self, offsets: Array, regime: Regime, planned_steps: int, otherwise: Mode) -> Flat:
        """The outputs under this plan. After `planned_steps`, the error bars are `otherwise`'s."""
        combined, moves, kept = self.at_zero_offsets(Mode.PLANNED, regime)
        innovations = self._held_innovations + offsets.dot(self.blend.plan_whitener)
        inflation, beyond_ordinary = self.inflation, innovations.dot(innovations) - ORDINARY
        if beyond_ordinary > 0:
            inflation = inflation_of(self._leverage + beyond_ordinary)
            kept = shrinkage(combined.weight_of_hold, inflation)
        moves = moves + offsets.dot(combined.plan_gains)
        correction, planned_targets = self.blend.correction, planned_steps * self._n_outputs
        variances = spliced(self.blend.variances[regime], planned_targets, otherwise)
        is_partial = planned_targets < len(moves)
        if correction.matters[Mode.PLANNED] or (is_partial and correction.matters[otherwise]):
            x = self._x.copy()
            x[self._plan] = offsets
            shift, roughness = self.blend.look_up(Mode.PLANNED, regime)(x[np.newaxis])
            band_shares = spliced(correction.band_shares, planned_targets, otherwise)
            moves = moves + correction.shares[Mode.PLANNED] * shift[0]
            variances = variances * widening(band_shares, roughness[0])
        return self._flat(moves, kept, variances, inflation)

    def forecast(self, regime: Regime) -> Flat:
        """The same without a plan."""
        mode, correction = Mode.FORECAST, self.blend.correction
        _, moves, kept = self.at_zero_offsets(mode, regime)
        variances = self.blend.variances[regime][mode]
        if correction.matters[mode]:
            shift, roughness = self.blend.look_up(mode, regime)(self._x[np.newaxis])
            moves = moves + correction.shares[mode] * shift[0]
            variances = variances * widening(correction.band_shares[mode], roughness[0])
        return self._flat(moves, kept, variances, self.inflation)

    def completed(self, offsets: Array) -> Array:
        """A plan that ends early, with the most likely rest: the one whose innovations are 0."""
        count, whitener = len(offsets), self.blend.plan_whitener
        innovations = self._held_innovations[count:] + offsets.dot(whitener[:count, count:])
        return np.append(offsets, -np.linalg.solve(whitener[count:, count:].T, innovations))

    def sensitivity(self) -> Array:
        """Of the uncorrected moves. The correction jumps as its neighbours change."""
        combined, _, kept = self.at_zero_offsets(Mode.PLANNED, self.blend.regime(inputs_move=True))
        return (kept * combined.plan_gains).T

    def next_outputs(self, step: Array, regime: Regime) -> Array:
        """The next row's outputs, uncorrected, if the inputs change by this `step` into it."""
        combined, moves, kept = self.at_zero_offsets(Mode.PLANNED, regime)
        outputs = self._hold + kept * (moves + step.dot(combined.plan_gains[: len(step)]))
        return outputs[: self._n_outputs]

    def is_ordinary(self, step: Array) -> bool:
        m = len(step)
        innovations = self._held_innovations[:m] + step.dot(self.blend.plan_whitener[:m, :m])
        return bool(self._leverage + innovations.dot(innovations) <= ORDINARY)

    def at_zero_offsets(self, mode: Mode, regime: Regime) -> ZeroOffsets:
        """Worked out when first needed."""
        if (mode, regime) not in self._known:
            combined = self.blend.combined(mode, regime)
            kept = shrinkage(combined.weight_of_hold, self.inflation)
            self._known[mode, regime] = ZeroOffsets(combined, self._x.dot(combined.gains), kept)
        return self._known[mode, regime]

    def _flat(self, moves: Array, kept: Array, variances: Array, inflation: float) -> Flat:
        """Shrink the moves towards hold, and widen the variances by the inflation."""
        shrunk, variances = kept * moves, variances * min(inflation, MOST_INFLATION)
        if inflation > UNFAMILIAR:
            # The regressions may be right after all, so the bars reach what the shrinkage withheld.
            variances += np.square(np.minimum(np.abs(moves - shrunk), LARGEST_MOVE))
        return Flat(self._hold + shrunk, variances)


class NextRow:
    """The `Expectation` that the gate judges the next row by: a prediction of one step."""

    def __init__(self, response: FreeResponse, activity: Activity) -> None:
        self._response, self._activity = response, activity
        self.inflation = min(response.inflation, MOST_INFLATION)
        # With this done now, the next row gets its prediction sooner.
        response.at_zero_offsets(Mode.PLANNED, response.blend.regime(inputs_move=activity.moving))

    def after(self, step: Array) -> Array:
        regime = self._response.blend.regime(inputs_move=self._activity.moves_with(step))
        return self._response.next_outputs(step, regime)

    def is_ordinary(self, step: Array) -> bool:
        return self._response.is_ordinary(step)
