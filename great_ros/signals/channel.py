"""One signal's values on their way to the grid."""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from great_ros.signals.rate import RateMeter
from great_ros.signals.splines import Spline

MOST_QUEUED = 2000
# A message this close to a grid time, in intervals, belongs to it: jitter must not move it.
SNAP = 0.4
# The usual interval is a mean over this many pauses, and as many changes of value are kept.
MEMORY = 16
# A pause below this share of the usual one follows a late message.
HURRIED = 0.6
# A topic is punctual if at most this share of so many recent pauses were hurried.
PUNCTUAL, PUNCTUAL_PAUSES = 0.01, 200
# An interval of this many nanoseconds is more likely a pause.
SLOW = 2_000_000_000

Value = float | Spline


class Entry(NamedTuple):
    time: int
    value: Value
    # The time since the previous message, and what was usual then.
    pause: int
    interval: float


class Channel:
    """The last value that the grid has passed, and the values still ahead of it."""

    def __init__(self, stamped: bool = False) -> None:
        self.stamped = stamped
        self._hurried_share = 1.0
        # When the value last changed, and by how much.
        self.changes: deque[tuple[int, float]] = deque(maxlen=MEMORY)
        self._value = math.nan
        self.held: Entry | None = None
        self.ahead: deque[Entry] = deque()
        self.newest: int | None = None
        # Only the output that sets the pace gets one.
        self.meter: RateMeter | None = None
        # The usual pause, how many pauses that rests on, and whether the last one was near it.
        self.interval = 0.0
        self.pauses = 0
        self.steady = True
        # Whether a sample has waited for this channel in vain.
        self.silent = False
        # How many messages in a row were older than the newest.
        self.backwards = 0

    @property
    def is_punctual(self) -> bool:
        return self.pauses > MEMORY and self._hurried_share < PUNCTUAL

    def held_number(self) -> float:
        return math.nan if not self.held or isinstance(self.held.value, Spline) else self.held.value

    def push(self, time: int, value: Value) -> None:
        """Append a value that is newer than all before."""
        pause = 0 if self.newest is None else time - self.newest
        self.ahead.append(Entry(time, value, pause, self.interval))
        if self.meter:
            self.meter.add(time)
        self.newest, self.silent, self.backwards = time, False, 0
        if isinstance(value, float) and value != self._value:
            if abs(value - self._value) < math.inf:
                self.changes.append((time, abs(value - self._value)))
            self._value = value
        if pause:
            self._add_pause(pause)
        if len(self.ahead) > MOST_QUEUED:
            self.held = self.ahead.popleft()

    def _add_pause(self, pause: int) -> None:
        if self.interval > max(SLOW, 100 * pause):
            # What passed for the interval was a gap, so start again.
            self.pauses = 0
        self.steady = not self.pauses or self.interval / 1.5 <= pause <= 1.5 * self.interval
        self.pauses += 1
        hurried = pause < HURRIED * self.interval
        self._hurried_share += (hurried - self._hurried_share) / min(self.pauses, PUNCTUAL_PAUSES)
        # Once the interval is roughly known, a gap must not pull it far.
        clipped = min(pause, 3 * self.interval) if self.pauses > MEMORY // 2 else pause
        self.interval += (clipped - self.interval) / min(self.pauses, MEMORY)

    def insert(self, time: int, value: Value) -> bool:
        """Put a late or repeated value in its place. Return whether its time was a new one."""
        index = len(self.ahead)
        while index and self.ahead[index - 1].time > time:
            index -= 1
        before = self.ahead[index - 1] if index else self.held
        if before is not None and before.time > time:
            return True
        if before is not None and before.time == time:
            if index:
                self.ahead[index - 1] = before._replace(value=value)
            else:
                self.held = before._replace(value=value)
            return False
        if index < len(self.ahead):
            after = self.ahead[index]
            self.ahead[index] = after._replace(pause=after.time - time)
        self.ahead.insert(
            index, Entry(time, value, time - before.time if before else 0, self.interval)
        )
        return True

    def tolerance(self, period: int) -> int:
        # Whole, since a float cannot hold today's time to the nanosecond.
        return int(SNAP * min(period, self.interval))

    def advance(self, time: int, tolerance: int) -> Entry | None:
        """Hold the first value within the tolerance of the time, or else the last before it."""
        ahead = self.ahead
        while ahead and ahead[0].time <= time + tolerance:
            if (
                self.held is not None
                and self.held.time >= time - tolerance
                and ahead[0].time > time
            ):
                break
            self.held = ahead.popleft()
        return self.held

    def sensor_interval(self) -> float | None:
        """The interval of a slower sensor whose values the messages repeat, if they plainly do."""
        if len(self.changes) < MEMORY // 2:
            return None
        times, sizes = zip(*self.changes, strict=True)
        pauses = [later - earlier for earlier, later in pairwise(times)]
        usual = median(pauses)
        # A new value shows with the next message, so its time jitters by one interval.
        jitter = min(1.3 * self.interval, usual / 2.5)
        regular = [pause for pause in pauses if abs(pause - usual) < jitter]
        # A quantised ramp changes regularly too, but always by its one step.
        varied = median(sizes) > 1.5 * min(sizes)
        if varied and len(regular) >= 0.8 * len(pauses) and min(pauses) > 1.5 * self.interval:
            return sum(regular) / len(regular)
        return None
