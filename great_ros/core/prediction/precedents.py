"""The latest training samples, and what a blend misses at those that are most like a given one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, column_sums
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.likeness import DESCRIBED, Likeness
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.moments import Moments
from great_ros.core.similar import QuickSimilarMoments

# A prime, since a job whose period is a multiple of it has all its repeats in one lane.
NEIGHBOURS = 19
# So many samples are kept, or a few less. With 1,000, real recordings have 2% more error.
MOST_KEPT = 4104
# The points are made anew when the samples have grown by this share, or by so many.
RENEWAL_GROWTH, RENEWAL_COUNT = 0.25, 1024
# And when a new one lies so far out, as after a signal's first move.
FAR_OUT = 30.0
# No point lies further out than this, which keeps single precision from overflowing.
FARTHEST = 1e3


class Findings(NamedTuple):
    """What the blend misses at the similar moments. Each has a row per query, by target."""

    # Their weighted mean.
    shift: Array
    # Their mean size, over the usual one.
    roughness: Array


@dataclass(frozen=True)
class Metric:
    """How the samples become points, from one renewal to the next. See likeness.py."""

    STATE = ("centre", "projections")

    centre: Array
    projections: Array
    # By mode in DESCRIBED and by stage. `Precedents` fills it when it is first needed.
    searches: list[list[QuickSimilarMoments]] = field(default_factory=list, init=False)

    def points(self, x: Array, mode: Mode) -> Array:
        """By stage, and then by the last two axes of x."""
        projections = self.projections[DESCRIBED.index(mode)]
        points = (x - self.centre)[..., np.newaxis, :, :] @ projections
        return np.maximum(np.minimum(points, FARTHEST), -FARTHEST)


class Precedents:
    """A ring of samples [x, moves], which come in batches of one size.

    The samples are kept, and not the errors once made on them, so that a blend meets its own
    errors. A blend searches with the `metric` and the `usable` slots of its time, and neither is
    ever written into. The `reserve` slots ahead of the newest sample are not usable, so that a
    blend's samples outlast it.
    """

    STATE = ("times", "usable", "added", "metric", "renewal_at")

    def __init__(self, features: Features, batch: int, reserve: int) -> None:
        self._features, self._batch, self._reserve = features, batch, reserve
        self._likeness = Likeness(features)
        horizon, outputs = features.layout.horizon, np.eye(features.layout.n_outputs)
        self._pooling = np.tile(outputs, (horizon, horizon)) / horizon
        capacity = MOST_KEPT - MOST_KEPT % (NEIGHBOURS * batch)
        self._samples = np.zeros((capacity, features.size))
        self.times, self.usable = np.zeros(capacity, dtype=np.int64), np.zeros(capacity, dtype=bool)
        self.metric = Metric(np.zeros(0), np.zeros(0))
        self.added = self.renewal_at = 0

    def add(self, samples: Array, times: Indices) -> None:
        ahead = (self.added + np.arange(self._batch + self._reserve)) % len(self.times)
        slots = ahead[: self._batch]
        self._samples[slots], self.times[slots] = samples, times
        self.usable = self.usable.copy()
        self.usable[ahead], self.usable[slots] = False, True
        self.added += self._batch
        if not self.needs_renewal and self._enter(self.metric, slots) > FAR_OUT:
            self.renewal_at = 0

    @property
    def needs_renewal(self) -> bool:
        return self.added >= self.renewal_at

    def renew(self, gains: dict[Mode, Array], moments: Moments) -> None:
        """Scale the points by these moments, and let them follow the blend with these gains."""
        centre = moments.mean[: self._features.x_size].copy()
        self.metric = Metric(centre, self._likeness.projections(gains, moments))
        self._searches(self.metric)
        growth = int(RENEWAL_GROWTH * np.count_nonzero(self.usable))
        self.renewal_at = self.added + min(max(growth, 1), RENEWAL_COUNT)

    def forget(self, after: int = -1) -> None:
        """All samples, or those after this time."""
        self.usable = self.usable & (self.times <= after)
        self.renewal_at = 0

    def refill(self, samples_at: Callable[[Indices], Array]) -> None:
        """A state file has only the samples' times, since its history has the rows."""
        for slots in self._filled().reshape(-1, self._batch):
            self._samples[slots] = samples_at(self.times[slots])

    def look_up(
        self, metric: Metric, barriers: Array, x: Array, mode: Mode, K: Array, usual: Array
    ) -> Findings:
        """For each row of x, a kernel regression of the residuals rᵢ = movesᵢ - xᵢ · K:

            shift = Σ wᵢ rᵢ / (1 + d²),   wᵢ ∝ 1 / distanceᵢ⁴

        d is the distance to the nearest moment, so a moment unlike any before gets little. A
        residual above the neighbours' mean loses weight in proportion, as in Huber's estimate.
        `usual` is the usual size of each target's error.
        """
        n, shifts, roughnesses = self._features.x_size, [], []
        searches = self._searches(metric)[DESCRIBED.index(mode)]
        stages = zip(self._likeness.stages, searches, metric.points(x, mode), strict=True)
        for targets, search, points in stages:
            near = search.nearly_nearest(points, barriers)
            # These are by query, neighbour and target.
            samples = self._samples.take(near.slots, axis=0)
            residuals = samples[..., n:][..., targets] - samples[..., :n] @ K[:, targets]
            sizes = np.abs(residuals) / usual[targets]

            own_sizes = sizes.sum(axis=2) + TINY
            mean_size = own_sizes.sum(axis=1, keepdims=True) / NEIGHBOURS
            weights = np.square(near.weights) * np.minimum(mean_size / own_sizes, 1)
            distance = near.distances.min(axis=1, keepdims=True)
            weights /= weights.sum(axis=1, keepdims=True) * (1 + distance * distance)
            shifts.append((weights[:, np.newaxis] @ residuals)[:, 0])
            roughnesses.append(column_sums(sizes) / NEIGHBOURS)
        # One step's residuals are too few to go by, so each output has one roughness for all.
        roughness = np.concatenate(roughnesses, axis=1).dot(self._pooling)
        return Findings(np.concatenate(shifts, axis=1), roughness)

    def _searches(self, metric: Metric) -> list[list[QuickSimilarMoments]]:
        if not metric.searches:
            sizes = metric.projections.shape[-1], len(self.times), NEIGHBOURS
            stages = self._likeness.stages
            metric.searches.extend([QuickSimilarMoments(*sizes) for _ in stages] for _ in DESCRIBED)
            self._enter(metric, self._filled())
        return metric.searches

    def _enter(self, metric: Metric, slots: Indices) -> float:
        """Put these samples' points into the searches, and return how far out they lie."""
        # Batch by batch, so that a point is the same to the last digit whenever it is made.
        x, farthest = self._samples[slots.reshape(-1, self._batch), : self._features.x_size], 0.0
        for mode, searches in zip(DESCRIBED, self._searches(metric), strict=True):
            points = metric.points(x, mode)
            for stage, search in enumerate(searches):
                search.put(slots, points[:, stage].reshape(len(slots), -1))
            farthest = max(farthest, np.abs(points).max())
        return farthest

    def _filled(self) -> Indices:
        return np.arange(min(self.added, len(self.times)))
