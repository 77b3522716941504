"""An output's channel: its gaps, and any slower sensor behind it. Times are in nanoseconds."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

from great_ros.core.timing import Timing
from great_ros.signals.channel import ALIKE, LOST, MEMORY, PATIENCE, SLOW, Channel, Entry, Value
from great_ros.signals.rate import RateMeter
from great_ros.signals.settings import SECOND, SignalSettings
from great_ros.signals.splines import Spline

# A pause of this many intervals is a gap, by what the times are.
GAP_INTERVALS = {"receive": 4.0, "header": 1.5}
# A pause below this share of the usual one follows a late message.
HURRIED = 0.6
# A topic is punctual if at most this share of so many recent pauses were hurried.
PUNCTUAL, PUNCTUAL_PAUSES = 0.01, 200


class Output(Channel):
    def __init__(self, settings: SignalSettings) -> None:
        super().__init__()
        self._max_gap = settings.max_gap * SECOND
        self._trusts_punctuality = settings.time_source == "auto"
        self._hurried_share = 1.0
        # When the value last changed, and by how much.
        self.changes: deque[tuple[int, float]] = deque(maxlen=MEMORY)
        self._newest_value = math.nan
        # `sensor_interval` as it was a few messages ago, and since when the held value has lasted.
        self._sensor, self._held_since = 0.0, 0
        self.meter: RateMeter | None = None
        # For how long only other outputs have come, and whether the samples go on without this one.
        self._unheard, self.is_silent = 0.0, False

    def start_meter(self) -> None:
        """Only the output that sets the pace needs its exact rate."""
        self.meter = RateMeter()

    def restart(self) -> None:
        super().restart()
        self.changes.clear()

    def note_others(self, elapsed: float, period: int) -> None:
        """The outputs have moved on by this time. Only `independent` joints are told."""
        self._unheard += elapsed
        if self._unheard > PATIENCE:
            longest = GAP_INTERVALS["receive"] * max(self.interval, period)
            self.is_silent = self._unheard > max(longest, self._max_gap, 0 if self.pauses else SLOW)

    def has_reached(self, time: int, period: int) -> bool:
        return self.newest is not None and self.newest >= time - self.tolerance(period)

    # These describe the time that the channel has advanced to.

    @property
    def value(self) -> float:
        return math.nan if not self.held or isinstance(self.held.value, Spline) else self.held.value

    def timing(self, time: int, period: int) -> Timing:
        sent = self.held.time if self.held else time
        # A message that repeats a slower sensor's value is no new measurement.
        measured = max(self._held_since, sent - round(self._sensor))
        return Timing((time - measured) / period)

    def resumes(self, time: int, period: int) -> int:
        """The time itself if there is a value for it, or else when there is one again."""
        tolerance, held = self.tolerance(period), self.held
        if held is None or held.time > time + tolerance:
            return (held or self.ahead[0]).time - tolerance
        if held.time >= time - tolerance or not self.ahead:
            return time
        following = self.ahead[0]
        is_gap = following.pause > self._longest_pause(following, period)
        return following.time - tolerance if is_gap else time

    def lacks_only_a_few(self, time: int, period: int) -> bool:
        """Whether a gap at this time is merely a lost message or two."""
        if self._max_gap or not (self.held and self.ahead):
            return False
        return self.held.time < time and self.ahead[0].pause <= LOST * period

    def sensor_interval(self) -> float | None:
        """The interval of a slower sensor whose values the messages repeat, if they plainly do."""
        if len(self.changes) < MEMORY // 2:
            return None
        times, sizes = zip(*self.changes, strict=True)
        pauses = [later - earlier for earlier, later in pairwise(times)]
        if min(pauses) <= ALIKE * self.interval:
            return None
        usual = median(pauses)
        # A new value shows with the next message, so its time jitters by one interval.
        jitter = min(1.3 * self.interval, usual / 2.5)
        regular = [pause for pause in pauses if abs(pause - usual) < jitter]
        # A quantised ramp changes regularly too, but always by its one step.
        varied = median(sizes) > 1.5 * min(sizes)
        return sum(regular) / len(regular) if varied and len(regular) >= 0.8 * len(pauses) else None

    def _longest_pause(self, following: Entry, period: int) -> float:
        """How long the output may pause before this message without a gap in the samples."""
        if self._max_gap:
            return self._max_gap
        # The first few pauses say little, so a later estimate may raise the interval to the period.
        interval = (
            max(following.interval, min(self.interval, period))
            if following.interval
            else self.interval
        )
        # A stray first stamp can make any interval look usual.
        interval = min(interval, max(10 * period, SLOW))
        # Where no message comes late, one that stays out is lost.
        punctual = self.pauses > MEMORY and self._hurried_share < PUNCTUAL
        is_exact = self.stamped or (punctual and self._trusts_punctuality)
        return max(GAP_INTERVALS["header" if is_exact else "receive"] * interval, ALIKE * period)

    def _hold(self, entry: Entry) -> None:
        if not self.held or entry.value != self.held.value:
            self._held_since = entry.time
        self.held = entry

    def _append(self, time: int, value: Value) -> None:
        super()._append(time, value)
        self._unheard, self.is_silent = 0.0, False
        if self.meter:
            self.meter.add(time)
        if isinstance(value, float) and value != self._newest_value:
            if abs(value - self._newest_value) < math.inf:
                self.changes.append((time, abs(value - self._newest_value)))
            self._newest_value = value
        if self.pauses % MEMORY == 0:
            self._sensor = self.sensor_interval() or 0.0

    def _add_pause(self, pause: int) -> None:
        hurried = pause < HURRIED * self.interval
        super()._add_pause(pause)
        self._hurried_share += (hurried - self._hurried_share) / min(self.pauses, PUNCTUAL_PAUSES)
