"""What a blend misses at the moments that were most like a given one: a kernel regression."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Mask, column_sums, row_sums
from great_ros.core.prediction.likeness import bounded
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.precedents import NEIGHBOURS, Metric, Precedents
from great_ros.core.similar import QuickSimilarMoments

# No moment counts as rougher than this.
ROUGHEST = 30.0


class Findings(NamedTuple):
    """Each has a row per query, by target."""

    # The residuals' weighted mean, which is what to add to the moves.
    shift: Array
    # Their mean size, as a multiple of the usual error.
    roughness: Array


class Stage(NamedTuple):
    projection: Array
    search: QuickSimilarMoments
    handicaps: Array
    # From a sample to its residuals of this stage's targets, in usual errors.
    to_residuals: Array


class LookUp:
    """For the gains K of one mode, and the neighbours i of an x:

        residualᵢ = movesᵢ - xᵢ · K
        shift = Σ wᵢ residualᵢ / (1 + d²),   wᵢ ∝ 1 / distanceᵢ⁴

    d is the distance to the nearest, so a moment that is unlike any before gets little. A residual
    above the neighbours' mean loses weight in proportion, as in Huber's estimate.
    """

    def __init__(
        self,
        precedents: Precedents,
        metric: Metric,
        usable: Mask,
        mode: Mode,
        K: Array,
        usual_errors: Array,
    ) -> None:
        self._samples, self._centre, self._usual = precedents.samples, metric.centre, usual_errors
        searches, over_steps = precedents.searches(metric), precedents.features.mean_over_steps
        # One step's residuals are too few to go by, so each output has one roughness for all steps.
        self._pooling = over_steps.dot(over_steps.T > 0) / NEIGHBOURS
        # A sample is [x, moves], so this takes it to its residuals.
        G = np.concatenate((-K, np.eye(len(usual_errors)))) / usual_errors
        self._stages = [
            Stage(metric.projections[i], searches[i], searches[i].handicaps(usable), G[:, targets])
            for i, targets in precedents.likeness.views(mode)
        ]

    def __call__(self, x: Array) -> Findings:
        """For each row of x."""
        centred = x - self._centre
        shifts, sizes = zip(
            *[self._in_stage(stage, centred) for stage in self._stages], strict=True
        )
        roughness = np.concatenate(sizes, axis=1).dot(self._pooling)
        return Findings(
            np.concatenate(shifts, axis=1) * self._usual, np.minimum(roughness, ROUGHEST)
        )

    def _in_stage(self, stage: Stage, centred: Array) -> tuple[Array, Array]:
        """The shift, and the sum of the residuals' sizes. Both are in usual errors."""
        near = stage.search.nearly_nearest(bounded(centred.dot(stage.projection)), stage.handicaps)
        residuals = self._samples.take(near.slots.ravel(), axis=0).dot(stage.to_residuals)
        sizes = np.abs(residuals)

        # These are by query and neighbour. The search's weights go with 1 / distance².
        totals = row_sums(sizes).reshape(-1, NEIGHBOURS) + TINY
        weights = np.square(near.weights) / np.maximum(totals, row_sums(totals) / NEIGHBOURS)
        nearest = np.minimum.reduce(near.distances, axis=1, keepdims=True)
        weights /= row_sums(weights) * (1 + nearest * nearest)

        by_query = len(centred), NEIGHBOURS, -1
        shift = weights[:, np.newaxis] @ residuals.reshape(by_query)
        return shift[:, 0], column_sums(sizes.reshape(by_query))
