"""Each output's health over a whole replay."""

from collections import Counter
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.health.monitor import STOPPED, Monitor
from great_ros.core.results import Health
from great_ros.offline.sources import Stream
from great_ros.signals.health import Finding
from great_ros.signals.settings import SECOND

# In moments: the length of the stretch in which an output differs most.
EXCERPT = 300
# The summary says why an output was not judged if it was judged for less than this share.
WELL_JUDGED = 0.5


class Excerpt(NamedTuple):
    """Times are counted in samples."""

    times: Array
    measured: Array
    expected: Array


class OutputLog:
    """`deviations` has NaN where nothing was judged. `alarms` has each alarm's latest state."""

    def __init__(self) -> None:
        self.deviations: list[float] = []
        self.differs: list[bool] = []
        self.alarms: list[Health] = []
        self.reasons: Counter[str] = Counter()
        self.excerpt: Excerpt | None = None
        self._worst, self._alarm_from = -1.0, 0

    def add(self, health: Health) -> None:
        was_on = bool(self.differs) and self.differs[-1]
        if health.differs and was_on:
            self.alarms[-1] = health
        elif health.differs:
            self.alarms.append(health)
            self._alarm_from = len(self.differs)
        elif was_on and health.not_judged == STOPPED:
            # Only `Alarm.note_stop` ends one in a stop: the robot was just coasting.
            self.alarms.pop()
            self.differs[self._alarm_from :] = [False] * (len(self.differs) - self._alarm_from)
        self.reasons[health.not_judged] += 1
        deviation = None if health.not_judged else health.deviation
        self.deviations.append(np.nan if deviation is None else deviation)
        self.differs.append(health.differs)

    def is_at_its_worst(self, count: int) -> bool:
        """Whether the last `count` deviations add up to more than any before."""
        total = float(np.nansum(self.deviations[-count:]))
        is_worse, self._worst = total > self._worst, max(total, self._worst)
        return is_worse

    def summary(self, last: Health) -> Health:
        """The first alarm, even if it has ended, and the usual reason if most was not judged."""
        deviations = np.array(self.deviations)
        telling = np.array(self.differs, dtype=bool) & (deviations > 1)
        deviations = deviations[telling if telling.any() else np.isfinite(deviations)].tolist()
        reasons = (reason for reason, _ in self.reasons.most_common() if reason)
        return replace(
            self.alarms[0] if self.alarms else last,
            deviation=median(deviations) if deviations else None,
            judged=last.judged,
            not_judged=next(reasons, last.not_judged) if last.judged < WELL_JUDGED else "",
        )


class HealthLog:
    """`times` are those of the outputs' entries, counted in samples."""

    def __init__(self, monitor: Monitor, stream: Stream) -> None:
        self._monitor, self._stream, self._moments = monitor, stream, monitor.moments
        self.times: list[int] = []
        self.outputs = [OutputLog() for _ in stream.output_names]

    def follow(self) -> None:
        """Call this after each sample."""
        monitor = self._monitor
        monitor.work_ahead()
        if not (batch := monitor.moments - self._moments):
            return
        self._moments = monitor.moments
        self.times.append(int(monitor.times[-1]))
        for output, (log, health) in enumerate(zip(self.outputs, monitor.health(), strict=True)):
            log.add(health)
            if log.is_at_its_worst(EXCERPT // batch):
                measured, expected, _ = (each[:, output] for each in monitor.latest(EXCERPT))
                log.excerpt = Excerpt(monitor.times[-EXCERPT:].astype(float), measured, expected)

    def seconds(self, times: Array) -> Array:
        """From the recording's first message."""
        return (self._stream.start + times * self._stream.period) / SECOND

    def findings(self) -> list[Finding]:
        found, stream = [], self._stream
        for name, log, last in zip(
            stream.output_names, self.outputs, self._monitor.health(), strict=True
        ):
            health = log.summary(last)
            since = None if health.since is None else self.seconds(np.array(health.since)).item()
            found.append(Finding.of(name, health, since, stream.period / SECOND))
        return found
