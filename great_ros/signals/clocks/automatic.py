"""`time_source: auto`: each topic's own stamps where they are steady, and else its arrival."""

import math
from collections.abc import Collection
from typing import Any

from great_ros.signals.channel import SLOW
from great_ros.signals.clocks.arrivals import Arrivals, own_stamp
from great_ros.signals.clocks.topic_clock import FEW, MICROSECOND, TickSpreader, TopicClock
from great_ros.signals.settings import SECOND

# Two clocks run alike if their speeds differ by less than this share.
ALIKE = 0.05
# They run apart if their speeds differ by more than this share.
APART = 0.5
# Stamps within one of the leader's intervals come from its clock, or within so many in a simulator.
SIMULATOR_INTERVALS = 4
# Samples may drift this far from the receiving clock.
DRIFT = SECOND / 50
# Beyond that, each is moved back by this share of an interval.
SLEW = 0.01


class Automatic(Arrivals):
    """The timeline is the stamps of the leader, which is the first output with steady stamps.

    So it runs at a simulator's speed. Other clocks are set against it by the messages that came
    fastest. Messages come to `preview` until the outputs' stamps can be judged, and the same ones
    then come to `time_of`. A leader whose stamps fail is not replaced: the timeline is then the
    receiving clock, which needs no further jump.
    """

    def __init__(
        self, topics: Collection[str], outputs: Collection[str], independent: bool
    ) -> None:
        super().__init__(outputs)
        self._clocks = {topic: TopicClock() for topic in topics}
        self._spreaders = {topic: TickSpreader() for topic in topics}
        # How many of each topic's messages its clock has already seen in `preview`.
        self._previewed = dict.fromkeys(topics, 0)
        # When the outputs' first and last messages came to `preview`.
        self._first_output, self._last_output = math.inf, 0
        self._leader: TopicClock | None = None
        self._begun, self._independent = False, independent

    @property
    def ready(self) -> bool:
        # Stamps need some messages to be judged, unless there are no stamps.
        return self._begun or all(
            clock.count >= FEW
            or (clock.count and not clock.recent[-1].stamp)
            or (self._independent and self._is_silent(clock))
            for clock in self._output_clocks()
        )

    def preview(self, topic: str, message: Any, received: int) -> None:
        self._clocks[topic].add(own_stamp(message), received)
        self._spreaders[topic].spread(received)
        self._previewed[topic] += 1
        if topic in self.outputs:
            self._first_output, self._last_output = min(self._first_output, received), received

    def time_of(self, topic: str, message: Any, received: int) -> int:
        if not self._begun:
            self._begin()
        clock, stamp = self._clocks[topic], own_stamp(message)
        if self._previewed[topic]:
            self._previewed[topic] -= 1
        else:
            clock.add(stamp, received)
        arrival = self._spreaders[topic].spread(received)
        if clock is self._leader and stamp and clock.steady:
            self._follow_receiving_clock(clock)
            return stamp
        if clock is self._leader and not clock.steady:
            self._leader, self.shift = None, 0
        if stamp and self.by_stamp(topic):
            time = stamp + self._offset(clock)
        else:
            time = self.now(arrival)
            if clock.last_time - SECOND < time <= clock.last_time:
                # A new estimate of the clocks must not pass for time going back.
                time = clock.last_time + MICROSECOND
        clock.last_time = time
        return time

    def now(self, received: int) -> int:
        return self._leader.stamp_at(received) if self._leader else received

    def start_of(self, stamp: int, received: int) -> int:
        now = self.now(received)
        if not stamp:
            return now
        return min(stamp, now + stamp - received, key=lambda start: abs(start - now))

    def by_stamp(self, topic: str) -> bool:
        clock, speed = self._clocks[topic], self._leader.speed if self._leader else 1.0
        # While its offset to the leader holds at 0, both are on one clock at whatever speed.
        return clock.steady and (
            clock is self._leader or self._is_leaders(clock) or abs(clock.speed / speed - 1) < ALIKE
        )

    def _output_clocks(self) -> list[TopicClock]:
        return [clock for topic, clock in self._clocks.items() if topic in self.outputs]

    def _is_silent(self, clock: TopicClock) -> bool:
        """Whether only other outputs have come for long."""
        since = clock.recent[-1].received if clock.count else self._first_output
        return self._last_output - since > SLOW

    def _begin(self) -> None:
        self._begun = True
        self._leader = next((clock for clock in self._output_clocks() if clock.steady), None)
        if self._leader:
            self.shift = self._leader.anchor.received - self._leader.anchor.stamp
        for spreader in self._spreaders.values():
            spreader.rewind()

    def _is_leaders(self, clock: TopicClock) -> bool:
        """Whether a topic is stamped by the same clock as the leader."""
        if self._leader is None:
            return False
        near = self._leader.interval * (1 if self._leader.speed == 1 else SIMULATOR_INTERVALS)
        if clock.offset == 0:
            # Hysteresis: it was the same clock a moment ago.
            near *= 2
        lags = [
            abs(self.now(received) - stamp) for stamp, received in (clock.anchor, clock.recent[-1])
        ]
        # One message that came fast is proof enough, unless the two clocks run apart.
        run_apart = abs(clock.speed / self._leader.speed - 1) > APART
        return (max(lags) if run_apart else min(lags)) < near

    def _offset(self, clock: TopicClock) -> int:
        """From a topic's stamps to the timeline. It moves in rare steps, so as not to jitter."""
        anchor = clock.anchor
        wanted = 0 if self._is_leaders(clock) else self.now(anchor.received) - anchor.stamp
        if clock.offset is None or abs(wanted - clock.offset) > clock.interval / 2:
            clock.offset = wanted
        return clock.offset

    def _follow_receiving_clock(self, leader: TopicClock) -> None:
        """Adjust `shift`, which takes the samples from the timeline to the receiving clock."""
        error = leader.anchor.received - leader.anchor.stamp - self.shift
        if leader.speed != 1 or abs(error) <= max(leader.interval, DRIFT):
            return
        if abs(error) > SECOND:
            self.shift += error
        else:
            self.shift += round(SLEW * leader.interval) * (1 if error > 0 else -1)
