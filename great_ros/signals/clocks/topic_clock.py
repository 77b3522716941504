"""The clock that stamps one topic, as seen from the clock that receives it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.signals.settings import SECOND

# A topic is judged on its last so many messages.
WINDOW = 64
# It is judged each time that so many more have come.
FEW = 16
# Stamps become steady when this share of them rises.
RISING = 0.9
# They stay steady while this share rises.
STILL_RISING = 0.5
# To become steady, their roughness must be at most ROUGHER · the arrivals' + ROUGHNESS_MARGIN.
ROUGHER, ROUGHNESS_MARGIN = 1.5, 0.2
# A clock's speed counts as 1 unless it is further off than this, beyond the fit's own error.
SPEED_SLACK = 0.01
# A stamp this many intervals off, and over a second, shows that a clock was set.
JUMP_INTERVALS = 4
MICROSECOND = 1000


class Stamped(NamedTuple):
    """One message's time on both clocks."""

    stamp: int
    received: int


class TopicClock:
    """Fits stamp = anchor.stamp + speed · (received - anchor.received) to recent messages."""

    def __init__(self) -> None:
        self.recent: deque[Stamped] = deque(maxlen=WINDOW)
        self.count = 0
        # Whether the stamps are better than the arrivals.
        self.steady = False
        self.speed, self.interval = 1.0, 0.0
        # The message that came fastest.
        self.anchor = Stamped(0, 0)
        # Kept for the timeline: the offset from the stamps to it, and the last time on it.
        self.offset: int | None = None
        self.last_time = 0

    def add(self, stamp: int, received: int) -> None:
        lead = stamp - self.stamp_at(received)
        has_jumped = (
            self.steady and stamp and abs(lead) > max(SECOND, JUMP_INTERVALS * self.interval)
        )
        if has_jumped:
            # A clock was set, or a simulator paused.
            self.recent.clear()
            self.offset = None
        self.recent.append(Stamped(stamp, received))
        self.count += 1
        if has_jumped or lead > 0:
            self.anchor = self.recent[-1]
        if self.count % FEW == 0 and len(self.recent) >= FEW:
            self._judge()

    def stamp_at(self, received: int) -> int:
        return self.anchor.stamp + round(self.speed * (received - self.anchor.received))

    def _judge(self) -> None:
        first = self.recent[0]
        stamps = np.array([message.stamp - first.stamp for message in self.recent], float)
        arrivals = np.array([message.received - first.received for message in self.recent], float)
        steps = np.diff(stamps)
        rising = float(np.mean(steps > 0))
        if self.steady:
            self.steady = rising > STILL_RISING
        else:
            allowed = ROUGHER * _roughness(np.diff(arrivals)) + ROUGHNESS_MARGIN
            self.steady = rising > RISING and _roughness(steps) <= allowed
        if not self.steady:
            return
        self.interval = float(np.median(steps[steps > 0]))
        self.speed = _speed(stamps / self.interval, arrivals / self.interval)
        # An error in the speed grows with a message's age, so then only the last few compete.
        rivals = slice(None if self.speed == 1 else -FEW, None)
        fastest = int(np.argmax((stamps - self.speed * arrivals)[rivals]))
        self.anchor = list(self.recent)[rivals][fastest]


def _roughness(steps: Array) -> float:
    return float(np.abs(steps - np.median(steps)).mean() / (np.abs(steps).mean() or 1))


def _speed(stamps: Array, arrivals: Array) -> float:
    # Arrival jitters and stamps do not, so the first is regressed on the second.
    slope = float(np.polyfit(stamps, arrivals, 1)[0])
    slope_error = 2 * np.ptp(arrivals - slope * stamps) / np.ptp(stamps)
    # Messages that all came at once say nothing of the speed.
    is_known = slope > 1e-3
    return 1 / slope if is_known and abs(slope - 1) > SPEED_SLACK + slope_error else 1.0


class TickSpreader:
    """Messages within a coarse clock's tick share its time. This gives them the usual spacing."""

    def __init__(self) -> None:
        self._tick, self._in_tick, self._spacing = 0, 0, MICROSECOND

    def spread(self, received: int) -> int:
        if received == self._tick:
            self._in_tick += 1
        else:
            if self._in_tick > 1 and 0 < received - self._tick < SECOND:
                self._spacing = (received - self._tick) // self._in_tick or MICROSECOND
            self._tick, self._in_tick = received, 1
        return received + (self._in_tick - 1) * self._spacing

    def rewind(self) -> None:
        """Keep the spacing, for a second pass over the same messages."""
        self._tick = 0
