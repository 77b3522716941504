"""One signal's values on their way to the grid."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

MOST_QUEUED = 2000
# A message this close to a grid time, in intervals, belongs to it: jitter must not move it.
SNAP = 0.4
MEMORY = 16
# An interval of this many nanoseconds is more likely a pause.
SLOW = 2_000_000_000


class Entry(NamedTuple):
    time: int
    value: float
    # The time since the previous message, and what was usual then.
    pause: int
    interval: float


class Channel:
    """The last value that the grid has passed, and the values still ahead of it."""

    def __init__(self) -> None:
        self.held: Entry | None = None
        self.ahead: deque[Entry] = deque()
        self.newest: int | None = None
        self.interval = 0.0
        self.pauses = 0
        self.steady = True
        self.silent = False
        self.backwards = 0

    def push(self, time: int, value: float) -> None:
        """Append a value that is newer than all before."""
        pause = 0 if self.newest is None else time - self.newest
        self.ahead.append(Entry(time, value, pause, self.interval))
        self.newest, self.silent, self.backwards = time, False, 0
        if pause:
            if self.interval > max(SLOW, 100 * pause):
                self.pauses = 0
            self.steady = not self.pauses or self.interval / 1.5 <= pause <= 1.5 * self.interval
            self.pauses += 1
            usual = min(pause, 3 * self.interval) if self.pauses > MEMORY // 2 else pause
            self.interval += (usual - self.interval) / min(self.pauses, MEMORY)
        if len(self.ahead) > MOST_QUEUED:
            self.held = self.ahead.popleft()

    def insert(self, time: int, value: float) -> bool:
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

    def typical_interval(self) -> float:
        """The interval of the queued values, robust to both bursts and gaps."""
        times = [entry.time for entry in self.ahead]
        if len({later - earlier for earlier, later in pairwise(times)}) == 1:
            return times[1] - times[0]
        stride = max(len(times) // 4, 1)
        return (
            median(later - earlier for earlier, later in zip(times, times[stride:], strict=False))
            / stride
        )
