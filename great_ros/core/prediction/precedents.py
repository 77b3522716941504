"""The latest training samples, kept so that those most like a given moment can be found."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from great_ros.core.arrays import Array, Indices, Mask
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.likeness import Likeness, bounded
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.moments import Moments
from great_ros.core.similar import QuickSimilarMoments

# One neighbour comes from each lane of `QuickSimilarMoments`. A prime seldom divides a job's
# period, which would put all repeats of a moment into one lane.
NEIGHBOURS = 19
# In samples. It is rounded down to whole batches in each lane. It must stay well below the rows
# that the history keeps, since `refill` needs them.
MOST_KEPT = 4104
# The points are made anew when the samples have grown by this share, or by so many.
RENEWAL_GROWTH, RENEWAL_COUNT = 0.5, 2048
# And when a new one lies so far out, as after a signal's first move.
FAR_OUT = 30.0
NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Metric:
    """How the samples become points, from one renewal to the next. See likeness.py."""

    STATE = ("centre", "projections")

    centre: Array
    projections: Array
    # One for each projection. `Precedents` fills it when it is first needed.
    searches: list[QuickSimilarMoments] = field(default_factory=list, init=False)


class Precedents:
    """A ring of samples [x, moves], which come in batches of one size.

    The samples are kept, and not the errors once made on them, so that a blend meets its own
    errors. A blend searches with the `metric` and the `usable` slots of its time, and neither is
    ever written into. The `reserve` slots ahead of the newest sample are not usable, so that no
    sample is overwritten while a blend still uses it.
    """

    STATE = ("times", "ends", "added", "metric", "renewal_at")

    def __init__(self, features: Features, batch: int, reserve: int) -> None:
        self.features, self._batch, self._reserve = features, batch, reserve
        self.likeness = Likeness(features)
        capacity = MOST_KEPT - MOST_KEPT % (NEIGHBOURS * batch)
        self.samples = np.zeros((capacity, features.size))
        # Per slot, the time of its sample, and the time from which that is no longer usable.
        self.times, self.ends = np.zeros((2, capacity), dtype=np.int64)
        self.metric = Metric(np.zeros(0), np.zeros(0))
        self.added = self.renewal_at = 0

    def add(self, samples: Array, times: Indices) -> None:
        ahead = (self.added + np.arange(self._batch + self._reserve)) % len(self.times)
        slots = ahead[: self._batch]
        self.samples[slots], self.times[slots] = samples, times
        self.ends[ahead], self.ends[slots] = 0, NEVER
        self.added += self._batch
        if not self.needs_renewal and self._enter(self.metric, slots) > FAR_OUT:
            self.renewal_at = 0

    @property
    def usable(self) -> Mask:
        return self.ends == NEVER

    @property
    def needs_renewal(self) -> bool:
        return self.added >= self.renewal_at

    def renew(self, gains: dict[Mode, Array], statistics: Moments) -> None:
        """Scale the points by these statistics, and let them follow the blend with these gains."""
        centre = statistics.mean[: self.features.x_size].copy()
        self.metric = Metric(centre, self.likeness.projections(gains, statistics))
        self.searches(self.metric)
        growth = int(RENEWAL_GROWTH * np.count_nonzero(self.usable))
        self.renewal_at = self.added + min(max(growth, 1), RENEWAL_COUNT)

    def forget(self, now: int) -> None:
        np.minimum(self.ends, now, out=self.ends)
        self.renewal_at = 0

    def go_back_to(self, time: int) -> None:
        """Undo what was added and what was forgotten since, as when a change was only an e-stop."""
        self.ends[self.ends > time] = NEVER
        self.ends[self.times > time] = 0
        self.renewal_at = 0

    def refill(self, samples_at: Callable[[Indices], Array]) -> None:
        """A state file has only the samples' times, since its history has the rows."""
        for slots in self._filled().reshape(-1, self._batch):
            self.samples[slots] = samples_at(self.times[slots])

    def searches(self, metric: Metric) -> list[QuickSimilarMoments]:
        if not metric.searches:
            sizes = metric.projections.shape[-1], len(self.times), NEIGHBOURS
            metric.searches.extend(QuickSimilarMoments(*sizes) for _ in metric.projections)
            self._enter(metric, self._filled())
        return metric.searches

    def _enter(self, metric: Metric, slots: Indices) -> float:
        """Put these consecutive slots into the searches, and return how far out they lie."""
        x = self.samples[slots[0] : slots[-1] + 1, : self.features.x_size] - metric.centre
        # Batch by batch, so that a point is the same to the last digit whenever it is made.
        points = x.reshape(-1, self._batch, x.shape[1]) @ metric.projections[:, np.newaxis]
        for search, own in zip(self.searches(metric), bounded(points), strict=True):
            search.put(slots, own.reshape(len(slots), -1))
        return float(np.abs(points).max())

    def _filled(self) -> Indices:
        return np.arange(min(self.added, len(self.times)))
