"""One signal's values on their way to the grid."""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

MOST_QUEUED = 2000
# A message this close to a grid time, in intervals, belongs to it: jitter must not move it.
SNAP = 0.4
MEMORY = 16
# An interval of this many nanoseconds is more likely a pause.
SLOW = 2_000_000_000


class Entry(NamedTuple):
    time: int
    # A number, or a trajectory's course.
    value: Any
    # The time since the previous message, and what was usual then.
    pause: int
    interval: float


class Channel:
    """The last value that the grid has passed, and the values still ahead of it."""

    def __init__(self, stamped: bool = False) -> None:
        self.stamped = stamped
        # The recent share of pauses that were far shorter than usual, as after a late message.
        self.haste = 1.0
        # When the value last changed, and by how much.
        self.changes: deque[tuple[int, float]] = deque(maxlen=MEMORY)
        self._value = math.nan
        self.held: Entry | None = None
        self.ahead: deque[Entry] = deque()
        self.newest: int | None = None
        self.interval = 0.0
        self.pauses = 0
        self.steady = True
        self.silent = False
        self.backwards = 0

    def push(self, time: int, value: Any) -> None:
        """Append a value that is newer than all before."""
        pause = 0 if self.newest is None else time - self.newest
        self.ahead.append(Entry(time, value, pause, self.interval))
        self.newest, self.silent, self.backwards = time, False, 0
        if isinstance(value, float) and value != self._value:
            if abs(value - self._value) < math.inf:
                self.changes.append((time, abs(value - self._value)))
            self._value = value
        if pause:
            if self.interval > max(SLOW, 100 * pause):
                self.pauses = 0
            self.steady = not self.pauses or self.interval / 1.5 <= pause <= 1.5 * self.interval
            self.pauses += 1
            self.haste += ((pause < 0.6 * self.interval) - self.haste) / min(self.pauses, 200)
            usual = min(pause, 3 * self.interval) if self.pauses > MEMORY // 2 else pause
            self.interval += (usual - self.interval) / min(self.pauses, MEMORY)
        if len(self.ahead) > MOST_QUEUED:
            self.held = self.ahead.popleft()

    def insert(self, time: int, value: Any) -> bool:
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

    def typical_interval(self, count: int) -> float:
        """The interval of the first queued values, robust to bursts, gaps and losses."""
        times = [entry.time for entry in self.ahead][:count]
        if len({later - earlier for earlier, later in pairwise(times)}) == 1:
            return times[1] - times[0]
        pauses = [later - earlier for earlier, later in pairwise(times)]
        beats = [pause / median(pauses) for pause in pauses]
        # Lost messages leave pauses of a few whole beats among the single ones.
        if 1.5 < max(beats) < 6 and all(
            each > 0.5 and abs(each - round(each)) < 0.35 for each in beats
        ):
            return (times[-1] - times[0]) / sum(map(round, beats))
        stride = max(len(times) // 4, 1)
        return (
            median(later - earlier for earlier, later in zip(times, times[stride:], strict=False))
            / stride
        )

    def sensor_interval(self) -> float | None:
        """The interval of a slower sensor whose values the messages repeat, if they plainly do."""
        if len(self.changes) < MEMORY // 2:
            return None
        times, sizes = zip(*self.changes, strict=True)
        pauses = [later - earlier for earlier, later in pairwise(times)]
        usual = median(pauses)
        regular = [
            each for each in pauses if abs(each - usual) < min(1.3 * self.interval, usual / 2.5)
        ]
        # A quantised ramp changes regularly too, but always by its one step.
        varied = median(sizes) > 1.5 * min(sizes)
        if varied and len(regular) >= 0.8 * len(pauses) and min(pauses) > 1.5 * self.interval:
            return sum(regular) / len(regular)
        return None
