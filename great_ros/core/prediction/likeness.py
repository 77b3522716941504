"""What makes two moments alike for a prediction. Each becomes a point, and near points are alike.

A moment is described by where the signals are, how they have just changed, how far the blend
expects the outputs to move, and what the plan is. A long horizon is cut into stages, each with
points of its own, since the far steps depend little on the present and much on the plan.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, column_sums
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.moments import Moments

# The modes that have points of their own.
DESCRIBED = (Mode.PLANNED, Mode.FORECAST)
# In samples: the signals' changes are taken over these spans, of at most LAGS - 1.
SPANS = (2, 6)
STEPS_PER_STAGE, MOST_STAGES = 10, 4
# The plan is seen at one step, so far through the stage. Later inputs have had little time to act.
PLAN_AT = 0.6
# No point lies further out than this, which keeps single precision from overflowing.
FARTHEST = 1e3


class Weights(NamedTuple):
    """How much one standard deviation of each kind of feature counts."""

    present: float
    coming_moves: float
    coming_levels: float


FIRST_STAGE = Weights(present=1, coming_moves=1, coming_levels=0)
LATER_STAGES = Weights(present=0.3, coming_moves=1, coming_levels=2)


class Likeness:
    """Every feature of a point is linear in x, so a point is (x - centre) · projection.

    `stages` has each stage's targets.
    """

    def __init__(self, features: Features) -> None:
        self._features, layout = features, features.layout
        count = min(max(round(layout.horizon / STEPS_PER_STAGE), 1), MOST_STAGES)
        self._steps = np.array_split(np.arange(layout.horizon), count)
        p = layout.n_outputs
        self.stages = [slice(steps[0] * p, (steps[-1] + 1) * p) for steps in self._steps]
        self._levels = features.picker_of_levels()
        self._present = np.hstack([self._levels, *map(features.picker_of_changes, SPANS)])

    def projections(self, gains: dict[Mode, Array], statistics: Moments) -> Array:
        """A matrix for each mode in DESCRIBED and each stage. `gains` are the blend's K.

        They are scaled by the spreads in `statistics`, so that points lie about 1 from the centre.
        """
        n = self._features.x_size
        covariance = statistics.scatter[:n, :n] / (statistics.total or 1)
        stages = range(len(self.stages))
        views = product(DESCRIBED, stages)
        return np.array([self._projection(*view, gains[view[0]], covariance) for view in views])

    def views(self, mode: Mode) -> list[tuple[int, slice]]:
        """For each stage, the number of its projection in this mode, and its targets."""
        return list(enumerate(self.stages, DESCRIBED.index(mode) * len(self.stages)))

    def _projection(self, mode: Mode, stage: int, K: Array, covariance: Array) -> Array:
        layout, steps = self._features.layout, self._steps[stage]
        m, p = layout.n_inputs, layout.n_outputs
        offsets = self._features.picker_of_plan(steps[int(PLAN_AT * len(steps))])
        moves = np.hstack([offsets, K[:, self.stages[stage]][:, -p:]])
        levels = self._levels + moves
        if mode is Mode.FORECAST:
            moves[:, :m] = levels[:, :m] = 0

        # With one stage, the coming levels would only be columns of zeros.
        kinds = (self._present, moves, levels)[: 2 if len(self.stages) == 1 else 3]
        M = np.hstack(kinds)
        by_kind = (LATER_STAGES if stage else FIRST_STAGE)[: len(kinds)]
        weights = np.repeat(by_kind, [kind.shape[1] for kind in kinds]) * M.any(axis=0)
        variances = np.maximum(column_sums(covariance.dot(M) * M), TINY)
        return M * weights / np.sqrt(variances * weights.dot(weights))


def bounded(points: Array) -> Array:
    return np.maximum(np.minimum(points, FARTHEST), -FARTHEST)
