"""One signal's values on their way to the grid. Times are in nanoseconds."""

from collections import deque
from typing import NamedTuple

from great_ros.signals.settings import SECOND
from great_ros.signals.splines import Spline

MOST_QUEUED = 2000
# A message this close to a grid time, in intervals, belongs to it: jitter must not move it.
SNAP = 0.4
# The usual interval is a mean over this many pauses.
MEMORY = 16
# Two intervals are about the same if neither is more than this many times the other.
ALIKE = 1.5
# A pause of up to this many intervals is a lost message or two.
LOST = 3.5
# A topic's rate is judged on this many messages.
RATE_MESSAGES = 32
# An interval this long is more likely a pause.
SLOW = 2 * SECOND
# How long, by the receiving clock, a sample waits for a message that is due.
PATIENCE = SECOND // 4
# A message further back than this, or this many in a row that are back at all, restart time.
JUMP, JUMP_MESSAGES = SECOND, 5

Value = float | Spline


class Entry(NamedTuple):
    time: int
    value: Value
    # The time since the previous message, and what was usual then.
    pause: int
    interval: float


class Channel:
    """The last value that the grid has passed, and the values still ahead of it."""

    def __init__(self) -> None:
        self.held: Entry | None = None
        self.ahead: deque[Entry] = deque()
        self.newest: int | None = None
        # Whether the times are the messages' stamps, and not their arrivals.
        self.stamped = False
        # The usual pause, and how many pauses that rests on.
        self.interval = 0.0
        self.pauses = 0
        # How many messages in a row were older than the newest.
        self._backwards = 0

    def jumps_back(self, time: int, period: int) -> bool:
        """Whether a message of this time shows that the clock has been set back."""
        if self.newest is None or time >= self.newest:
            return False
        return self.newest - time > max(JUMP, 3 * period) or self._backwards + 1 >= JUMP_MESSAGES

    def add(self, time: int, value: Value, stamped: bool = False) -> str:
        """Take in a value. Return the event that it is, "late" or "duplicates", or else ""."""
        self.stamped = stamped
        if self.newest is None or time > self.newest:
            self._append(time, value)
            return ""
        self._backwards += time < self.newest
        return "late" if self._insert(time, value) else "duplicates"

    def restart(self) -> None:
        self.held = self.newest = None
        self.ahead.clear()

    def tolerance(self, period: int) -> int:
        # Whole, since a float cannot hold today's time to the nanosecond.
        return int(SNAP * min(period, self.interval))

    def advance(self, time: int, period: int) -> None:
        """Hold the first value within the tolerance of the time, or else the last before it."""
        ahead, tolerance = self.ahead, self.tolerance(period)
        while ahead and ahead[0].time <= time + tolerance:
            if self.held and self.held.time >= time - tolerance and ahead[0].time > time:
                break
            self._hold(ahead.popleft())

    def _hold(self, entry: Entry) -> None:
        self.held = entry

    def _append(self, time: int, value: Value) -> None:
        pause = 0 if self.newest is None else time - self.newest
        self.ahead.append(Entry(time, value, pause, self.interval))
        self.newest, self._backwards = time, 0
        if pause:
            self._add_pause(pause)
        if len(self.ahead) > MOST_QUEUED:
            self._hold(self.ahead.popleft())

    def _add_pause(self, pause: int) -> None:
        if self.interval > max(SLOW, 100 * pause):
            # What passed for the interval was a gap, so start again.
            self.pauses = 0
        self.pauses += 1
        # Once the interval is roughly known, a gap must not pull it far.
        clipped = min(pause, 3 * self.interval) if self.pauses > MEMORY // 2 else pause
        self.interval += (clipped - self.interval) / min(self.pauses, MEMORY)

    def _insert(self, time: int, value: Value) -> bool:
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
                self._hold(before._replace(value=value))
            return False
        if index < len(self.ahead):
            after = self.ahead[index]
            self.ahead[index] = after._replace(pause=after.time - time)
        self.ahead.insert(
            index, Entry(time, value, time - before.time if before else 0, self.interval)
        )
        return True
