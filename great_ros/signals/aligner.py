"""Sample-and-hold onto a uniform grid. All times are integer nanoseconds."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from great_ros.signals.channel import SLOW, Channel
from great_ros.signals.settings import SECOND, SignalSettings

RATE_MESSAGES = 32
# How long, by the receiving clock, a sample waits for an input that is due.
PATIENCE = SECOND // 4
# A message further back than this, or this many in a row that are back at all, restart time.
JUMP, JUMP_MESSAGES = SECOND, 5
EVENTS = ("gaps", "missed_samples", "time_jumps", "late", "duplicates", "incomplete")
GAP_INTERVALS = {"receive": 4.0, "header": 1.5}


@dataclass(slots=True)
class Sample:
    """`missed` counts the samples lost just before this one; None after a restart of time."""

    time: int
    inputs: list[float]
    outputs: list[float]
    missed: int | None


def round_period(interval: float) -> int:
    """The round rate or period that a measured interval most likely stands for."""
    for digits, tolerance in ((1, 0.03), (2, 0.015)):
        rate = float(f"{SECOND / interval:.{digits}g}")
        nearest = min(
            SECOND / rate, float(f"{interval:.{digits}g}"), key=lambda each: abs(each - interval)
        )
        if abs(nearest - interval) <= tolerance * interval:
            return max(round(nearest), 1)
    return max(round(interval), 1)


class Aligner:
    """Takes values channel by channel, and yields a sample once nothing can change it."""

    def __init__(self, settings: SignalSettings, n_inputs: int, n_outputs: int) -> None:
        self.settings = settings
        self.period = round(settings.sample_period * SECOND)
        self.inputs = [Channel() for _ in range(n_inputs)]
        self.outputs = [Channel() for _ in range(n_outputs)]
        self.channels = self.inputs + self.outputs
        self.counts: Counter[str] = Counter()
        self._timeout = round(settings.input_timeout * SECOND)
        self._by_arrival = settings.time_source == "receive"
        self._next: int | None = None
        self._missed: int | None = None
        self._waiting_since: int | None = None

    def push(self, time: int, values: list[tuple[int, float]]) -> None:
        """Take in one message as (channel, value) pairs; inputs are numbered first."""
        event = None
        for index, value in values:
            channel = self.channels[index]
            if channel.newest is not None and time < channel.newest:
                channel.backwards += 1
                far = channel.newest - time > max(JUMP, 3 * self.period)
                if far or channel.backwards >= JUMP_MESSAGES:
                    self.restart()
                    event = "time_jumps"
            if channel.newest is None or time > channel.newest:
                channel.push(time, value)
            else:
                event = "late" if channel.insert(time, value) else "duplicates"
        if event:
            self.counts[event] += 1

    def event_counts(self) -> dict[str, int]:
        return {name: self.counts[name] for name in EVENTS}

    def restart(self) -> None:
        """Begin a new grid. Commands stay in force, since they may not be sent again."""
        for channel in self.channels:
            last = channel.ahead[-1] if channel.ahead else channel.held
            keep = last is not None and channel in self.inputs
            channel.held = last._replace(time=-(2**62)) if last and keep else None
            channel.ahead.clear()
            channel.newest, channel.silent = None, False
        self._next = self._missed = self._waiting_since = None

    def samples(self, now: int | None) -> Iterator[Sample]:
        """Yield what is complete by this time of the receiving clock; None at the end of data."""
        if self._next is None:
            self._next = self._first_time(final=now is None)
        while (time := self._next) is not None and self._is_complete(time, now):
            self._waiting_since = None
            resume = max(self._resumes(channel, time) for channel in self.outputs)
            inputs = [self._command(channel, time) for channel in self.inputs]
            for channel, value in zip(self.inputs, inputs, strict=True):
                if value is None:
                    resume = max(resume, time + 1, self._first_command(channel))
            if resume > time:
                skipped = -((time - resume) // self.period)
                self._next = time + skipped * self.period
                if self._missed is not None:
                    self.counts["gaps"] += not self._missed
                    self.counts["missed_samples"] += skipped
                    self._missed += skipped
                continue
            outputs = [channel.held.value for channel in self.outputs if channel.held]
            missed, self._missed, self._next = self._missed, 0, time + self.period
            self.counts["samples"] += 1
            yield Sample(time, [value for value in inputs if value is not None], outputs, missed)

    def _first_time(self, final: bool) -> int | None:
        """Start the grid on the outputs' own beat, once its period is known."""
        if not all(channel.ahead for channel in self.outputs):
            return None
        start = max(channel.ahead[0].time for channel in self.outputs)
        if self.period:
            return start
        if min(len(channel.ahead) for channel in self.outputs) < (2 if final else RATE_MESSAGES):
            return None
        slowest = max(self.outputs, key=Channel.typical_interval)
        interval, times = slowest.typical_interval(), [entry.time for entry in slowest.ahead]
        exact = interval == round(interval) and all(
            (time - times[0]) % round(interval) == 0 for time in times
        )
        self.period = round(interval) if exact else round_period(interval)
        turns = sum(
            cmath.exp(2j * math.pi * ((time - start) % self.period) / self.period) for time in times
        )
        return start + round(cmath.phase(turns) / (2 * math.pi) * self.period)

    def _is_complete(self, time: int, now: int | None) -> bool:
        for channel in self.outputs:
            if channel.newest is None or channel.newest < time - channel.tolerance(self.period):
                return False
        if not self._timeout and not all(channel.held or channel.ahead for channel in self.inputs):
            return False
        if now is None:
            return True
        due = [channel for channel in self.inputs if self._is_due(channel, time, now)]
        if not due:
            return True
        if self._waiting_since is None:
            self._waiting_since = now
        if 0 <= now - self._waiting_since < PATIENCE:
            return False
        for channel in due:
            channel.silent = True
        return True

    def _is_due(self, channel: Channel, time: int, now: int) -> bool:
        """Whether a command for this time is likely to be on its way."""
        tolerance = self._input_tolerance(channel)
        if channel.silent or (self._by_arrival and now > time + tolerance):
            return False
        if channel.newest is None:
            return True
        expected = channel.newest + round(channel.interval)
        return (
            self._is_regular(channel)
            and channel.newest < time - tolerance
            and expected <= time + tolerance
        )

    def _is_regular(self, channel: Channel) -> bool:
        return channel.steady or channel.interval <= 1.5 * self.period

    def _input_tolerance(self, channel: Channel) -> int:
        return channel.tolerance(self.period) if self._is_regular(channel) else 0

    def _command(self, channel: Channel, time: int) -> float | None:
        tolerance = self._input_tolerance(channel)
        held = channel.advance(time, tolerance)
        if held is None or held.time > time + tolerance:
            return 0.0 if self._timeout and held is None else None
        return 0.0 if self._timeout and time - held.time > self._timeout else held.value

    def _first_command(self, channel: Channel) -> int:
        # No further than the outputs have come, in case the command's clock is far ahead.
        first = (channel.held or channel.ahead[0]).time - self._input_tolerance(channel)
        return min(first, *(output.newest or 0 for output in self.outputs))

    def _resumes(self, channel: Channel, time: int) -> int:
        """The time itself if this output has a value for it, or else when it has one again."""
        tolerance = channel.tolerance(self.period)
        held = channel.advance(time, tolerance)
        if held is None or held.time > time + tolerance:
            return (held or channel.ahead[0]).time - tolerance
        if held.time >= time - tolerance or not channel.ahead:
            return time
        following = channel.ahead[0]
        # The first few pauses say little, so a later estimate may raise the interval to the period.
        interval = (
            max(following.interval, min(channel.interval, self.period))
            if following.interval
            else channel.interval
        )
        # A stray first stamp can make any interval look usual.
        interval = min(interval, max(10 * self.period, SLOW))
        usual = GAP_INTERVALS[self.settings.time_source] * interval
        limit = self.settings.max_gap * SECOND or max(usual, 1.5 * self.period)
        return following.time - tolerance if following.pause > limit else time
