"""Places messages on one timeline, by their stamps or by their arrival. Times are nanoseconds."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from great_ros.signals.paths import header_time
from great_ros.signals.settings import SECOND

# A topic is judged on its last so many messages, again after every few, and first after those few.
WINDOW, FEW = 64, 16
# Stamps disagree when this many messages in a row are this far from another topic's.
DISAGREEMENT, DISAGREEING_MESSAGES = SECOND // 2, 10


def own_stamp(message: Any) -> int:
    """A header's stamp, or an integer `timestamp` in microseconds as PX4 has; else 0."""
    micros = getattr(message, "timestamp", None)
    return header_time(message) or (
        1000 * int(micros) if isinstance(micros, int | np.integer) else 0
    )


class Arrivals:
    """`time_source: receive`, and what the other two have in common with it."""

    def __init__(self, outputs: Collection[str]) -> None:
        self.outputs = outputs
        self.problem = ""
        # From the timeline to the time that samples are given.
        self.shift = 0
        self._ahead = 0

    @property
    def ready(self) -> bool:
        return True

    def preview(self, topic: str, message: Any, received: int) -> None:
        """See a message that will be placed once this is ready."""

    def place(self, topic: str, message: Any, received: int) -> int:
        if topic in self.outputs and (stamp := own_stamp(message)):
            self._ahead = stamp - received
        return received

    def now(self, received: int) -> int:
        """A time of the receiving clock, on the timeline."""
        return received

    def locate(self, stamp: int, received: int) -> int:
        """A trajectory's start on the timeline. Its stamp is by our clock, or by the robot's."""
        if not stamp:
            return self.now(received)
        return self.now(received) + min(stamp - received, stamp - received - self._ahead, key=abs)

    def by_stamp(self, topic: str) -> bool:
        return False

    def remarks(self, period: int) -> list[str]:
        return []


class Headers(Arrivals):
    """`time_source: header`: the stamps as they are."""

    def __init__(self, outputs: Collection[str], warn: Callable[[str], object]) -> None:
        super().__init__(outputs)
        self._warn = warn
        self._unstamped: set[str] = set()
        self._latest: dict[str, tuple[int, int]] = {}
        self._offsets: dict[tuple[str, str], deque[int]] = {}
        self._disagreeing = 0.0

    def place(self, topic: str, message: Any, received: int) -> int:
        stamp = header_time(message)
        if not stamp:
            if topic not in self._unstamped:
                self._unstamped.add(topic)
                lack = "no header" if stamp is None else "a zero stamp"
                self._warn(f"{topic} has {lack}; using the receive time for such messages")
            stamp = received
        self._latest[topic] = stamp, received
        if topic in self.outputs:
            self._ahead = stamp - received
        if topic not in self.outputs or len(self.outputs) > 1:
            self._compare(topic, stamp, received)
        return stamp

    def now(self, received: int) -> int:
        return received + self._ahead

    def by_stamp(self, topic: str) -> bool:
        return topic not in self._unstamped

    def remarks(self, period: int) -> list[str]:
        """Clocks that are a few samples apart make samples, but with a wrong dead time."""
        notes = []
        for (topic, other), offsets in self._offsets.items():
            least = min(offsets, key=abs)
            apart = min(offsets) * max(offsets) > 0 and abs(least) > max(2.5 * period, SECOND / 50)
            if apart and len(offsets) >= FEW and not self.problem:
                notes.append(_disagreement(topic, other, least))
        return notes[:1]

    def _compare(self, topic: str, stamp: int, received: int) -> None:
        for other, (other_stamp, other_received) in self._latest.items():
            if (
                other == topic
                or other not in self.outputs
                or received - other_received >= DISAGREEMENT
            ):
                continue
            offset = (stamp - received) - (other_stamp - other_received)
            self._offsets.setdefault((topic, other), deque(maxlen=WINDOW)).append(offset)
            if abs(offset) > DISAGREEMENT:
                self._disagreeing += 1
                if self._disagreeing >= DISAGREEING_MESSAGES or abs(offset) > 3600 * SECOND:
                    self.problem = _disagreement(topic, other, offset)
                return
        self._disagreeing = max(min(self._disagreeing, DISAGREEING_MESSAGES) - 0.25, 0)
        if not self._disagreeing:
            self.problem = ""


def _disagreement(topic: str, other: str, offset: int) -> str:
    return (
        f"header clocks disagree: {topic} is {offset / SECOND:+.3g} s from {other}; "
        "synchronize them or set time_source to auto"
    )


class _Topic:
    """A topic's recent stamps against their arrival."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[int, int]] = deque(maxlen=WINDOW)
        self.count = 0
        self.steady = False
        self.speed, self.interval = 1.0, 0.0
        # The stamp and the arrival of the message that came fastest.
        self.anchor = 0, 0
        # From its stamps to the timeline, and the last place on that.
        self.offset: int | None = None
        self.placed = 0
        # For arrivals with one and the same time: that time, their number, and their spacing.
        self.tick, self.same, self.spacing = 0, 0, 0

    def add(self, stamp: int, received: int) -> None:
        lead = stamp - self.stamp_at(received)
        if self.steady and stamp and abs(lead) > max(SECOND, 4 * self.interval):
            # A clock was set, or a simulator paused.
            self.pairs.clear()
            self.offset, lead = None, 1
        self.pairs.append((stamp, received))
        self.count += 1
        if lead > 0:
            self.anchor = stamp, received
        if self.count % FEW == 0 and len(self.pairs) >= FEW:
            self.judge()

    def stamp_at(self, received: int) -> int:
        return self.anchor[0] + round(self.speed * (received - self.anchor[1]))

    def judge(self) -> None:
        first = self.pairs[0]
        stamps, arrivals = np.array([(s - first[0], r - first[1]) for s, r in self.pairs], float).T
        steps, waits = np.diff(stamps), np.diff(arrivals)
        rising = np.mean(steps > 0)
        self.steady = (
            rising > 0.5
            if self.steady
            else rising > 0.9 and _roughness(steps) <= 1.5 * _roughness(waits) + 0.2
        )
        if not self.steady:
            return
        self.interval = float(np.median(steps[steps > 0]))
        # Arrival jitters and stamps do not, so the first is regressed on the second.
        slope = float(np.polyfit(stamps / self.interval, arrivals / self.interval, 1)[0])
        doubt = np.ptp(arrivals - slope * stamps) / np.ptp(stamps)
        self.speed = 1 / slope if abs(slope - 1) > 0.01 + 2 * doubt and slope > 1e-3 else 1.0
        recent = slice(None if self.speed == 1 else -FEW, None)
        self.anchor = list(self.pairs)[recent][
            int(np.argmax((stamps - self.speed * arrivals)[recent]))
        ]

    def spread(self, received: int) -> int:
        """Messages within a coarse clock's tick share its time; give them the usual spacing."""
        if received == self.tick:
            self.same += 1
        else:
            if self.same > 1 and 0 < received - self.tick < SECOND:
                self.spacing = (received - self.tick) // self.same
            self.tick, self.same = received, 1
        return received + (self.same - 1) * (self.spacing or 1000)


def _roughness(steps: np.ndarray) -> float:
    return float(np.abs(steps - np.median(steps)).mean() / (np.abs(steps).mean() or 1))


class Automatic(Arrivals):
    """`time_source: auto`: each topic's own stamps where they are steady, and else its arrival.

    The timeline is the stamps of the first steady output, so it runs at a simulator's speed.
    Other clocks are set against it by the messages that came fastest.
    """

    def __init__(self, topics: Collection[str], outputs: Collection[str]) -> None:
        super().__init__(outputs)
        self._topics = {topic: _Topic() for topic in topics}
        self._previewed = dict.fromkeys(topics, 0)
        self._leader: _Topic | None = None
        self._begun = False

    @property
    def ready(self) -> bool:
        outputs = [self._topics[topic] for topic in self.outputs]
        # Stamps need some messages to be judged.
        return self._begun or all(
            each.count >= FEW or (each.count and not each.pairs[-1][0]) for each in outputs
        )

    def preview(self, topic: str, message: Any, received: int) -> None:
        self._topics[topic].add(own_stamp(message), received)
        self._topics[topic].spread(received)
        self._previewed[topic] += 1

    def place(self, topic: str, message: Any, received: int) -> int:
        if not self._begun:
            self._begin()
        own, stamp = self._topics[topic], own_stamp(message)
        if self._previewed[topic]:
            self._previewed[topic] -= 1
        else:
            own.add(stamp, received)
        arrival = own.spread(received)
        if own is self._leader and stamp and own.steady:
            self._follow_receiving_clock(own)
            return stamp
        if own is self._leader and not own.steady:
            self._leader, self.shift = None, 0
        if stamp and self.by_stamp(topic):
            own.placed = stamp + self._offset(own)
            return own.placed
        time = self.now(arrival)
        # A new estimate of the clocks must not pass for time going back.
        own.placed = own.placed + 1000 if own.placed - SECOND < time <= own.placed else time
        return own.placed

    def now(self, received: int) -> int:
        return self._leader.stamp_at(received) if self._leader else received

    def locate(self, stamp: int, received: int) -> int:
        now = self.now(received)
        return (
            min(stamp, now + stamp - received, key=lambda each: abs(each - now)) if stamp else now
        )

    def by_stamp(self, topic: str) -> bool:
        own, speed = self._topics[topic], self._leader.speed if self._leader else 1.0
        # While its offset to the leader holds at 0, both are on one clock at whatever speed.
        return own.steady and (
            own is self._leader or self._shares_clock(own) or abs(own.speed / speed - 1) < 0.05
        )

    def _begin(self) -> None:
        self._begun = True
        steady = (
            each for topic, each in self._topics.items() if topic in self.outputs and each.steady
        )
        self._leader = next(steady, None)
        if self._leader:
            self.shift = self._leader.anchor[1] - self._leader.anchor[0]
        for each in self._topics.values():
            each.tick = 0

    def _shares_clock(self, own: _Topic) -> bool:
        if self._leader is None:
            return False
        stamp, received = own.pairs[-1]
        near = self._leader.interval * (1 if self._leader.speed == 1 else 4)
        lags = self.now(own.anchor[1]) - own.anchor[0], self.now(received) - stamp
        # One message that came fast is proof enough, unless the two clocks run apart.
        nearest = max if abs(own.speed / self._leader.speed - 1) > 0.5 else min
        return nearest(map(abs, lags)) < near * (1 + (own.offset == 0))

    def _offset(self, own: _Topic) -> int:
        """From a topic's stamps to the timeline. It moves in rare steps, so as not to jitter."""
        wanted = 0 if self._shares_clock(own) else self.now(own.anchor[1]) - own.anchor[0]
        if own.offset is None or abs(wanted - own.offset) > own.interval / 2:
            own.offset = wanted
        return own.offset

    def _follow_receiving_clock(self, leader: _Topic) -> None:
        """Two clocks drift apart, and samples must keep to the receiving one without a jolt."""
        error = leader.anchor[1] - leader.anchor[0] - self.shift
        if leader.speed == 1 and abs(error) > max(leader.interval, SECOND / 50):
            slew = round(leader.interval / 100)
            self.shift += error if abs(error) > SECOND else slew if error > 0 else -slew
