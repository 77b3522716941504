"""Sample-and-hold onto a uniform grid. All times are integer nanoseconds."""

import cmath
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from great_ros.signals.channel import MEMORY, MOST_QUEUED, SLOW, Channel
from great_ros.signals.settings import SECOND, SignalSettings

RATE_MESSAGES = 32
# Outputs that repeat their values are watched this long for a slower sensor behind them.
WATCHING = 4 * SECOND
# A pause of up to this many intervals is a lost message or two.
LOST = 3.5
# How long, by the receiving clock, a sample waits for an input that is due.
PATIENCE = SECOND // 4
# A message further back than this, or this many in a row that are back at all, restart time.
JUMP, JUMP_MESSAGES = SECOND, 5
EVENTS = (
    "gaps",
    "missed_samples",
    "lost_samples",
    "time_jumps",
    "late",
    "duplicates",
    "incomplete",
)
GAP_INTERVALS = {"receive": 4.0, "header": 1.5}


@dataclass(slots=True)
class Sample:
    """`missed` counts the samples lost just before this one; None after a restart of time.

    An output whose message was lost is NaN. Where the commands are trajectories, `ahead` gives
    the inputs so many samples on.
    """

    time: int
    inputs: list[float]
    outputs: list[float]
    missed: int | None
    ahead: Callable[[int], list[float]] | None = None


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


def _commands(inputs: list[Any], time: int, period: int, steps: int) -> list[float]:
    """The inputs so many samples on: a course is followed, and a number held."""
    return [each.at(time + steps * period) if hasattr(each, "at") else each for each in inputs]


class Aligner:
    """Takes values channel by channel, and yields a sample once nothing can change it."""

    def __init__(self, settings: SignalSettings, n_inputs: int, n_outputs: int) -> None:
        self.settings = settings
        self.period = round(settings.sample_period * SECOND)
        stamped = settings.time_source == "header"
        self.inputs = [Channel(stamped) for _ in range(n_inputs)]
        self.outputs = [Channel(stamped) for _ in range(n_outputs)]
        self.notes: list[str] = []
        self.channels = self.inputs + self.outputs
        self.counts: Counter[str] = Counter()
        self._timeout = round(settings.input_timeout * SECOND)
        # The messages that the rate is measured on.
        self._counted: int | None = None
        self._next: int | None = None
        self._missed: int | None = None
        self._waiting_since: int | None = None

    def push(self, time: int, values: Sequence[tuple[int, Any]]) -> None:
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

    def output_interval(self) -> float:
        """How often the slowest output has a new value."""
        return max(each.sensor_interval() or each.interval or self.period for each in self.outputs)

    def remarks(self) -> list[str]:
        """What is odd about the rates."""
        notes = []
        slowest = max(self.outputs, key=lambda channel: channel.interval)
        if slowest.pauses > RATE_MESSAGES and slowest.interval > 2 * self.period:
            notes.append(
                f"an output comes only every {slowest.interval / SECOND:.2g} s, so samples "
                "repeat; raise sample_period"
            )
        elif (
            sensor := max(each.sensor_interval() or 0 for each in self.outputs)
        ) > 1.8 * self.period:
            notes.append(f"an output repeats its values; try sample_period {sensor / SECOND:.2g}")
        if self.counts["duplicates"] > max(slowest.pauses, RATE_MESSAGES):
            notes.append(
                f"{self.counts['duplicates']} messages were dropped for having the time of the one "
                "before; the clock is too coarse"
            )
        return notes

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
        """Yield what is complete by `now` on the receiving clock. At the end of data, pass None."""
        if self._next is None:
            self._next = self._first_time(final=now is None)
        while (time := self._next) is not None and self._is_complete(time, now):
            self._waiting_since = None
            resumes = [self._resumes(channel, time) for channel in self.outputs]
            lost = [
                each > time and self._is_lost(channel, time)
                for channel, each in zip(self.outputs, resumes, strict=True)
            ]
            resume = max(time if gone else each for each, gone in zip(resumes, lost, strict=True))
            inputs = [self._command(channel, time) for channel in self.inputs]
            for channel, value in zip(self.inputs, inputs, strict=True):
                if value is None:
                    resume = max(resume, time + 1, self._first_command(channel))
            if resume > time:
                # Some signal has no value here, so skip to the first grid time at which all may.
                skipped = -((time - resume) // self.period)
                self._next = time + skipped * self.period
                if self._missed is not None:
                    self.counts["gaps"] += not self._missed
                    self.counts["missed_samples"] += skipped
                    self._missed += skipped
                continue
            pairs = zip(self.outputs, lost, strict=True)
            outputs = [
                math.nan if gone or not each.held else each.held.value for each, gone in pairs
            ]
            self.counts["lost_samples"] += any(lost)
            missed, self._missed, self._next = self._missed, 0, time + self.period
            self.counts["samples"] += 1
            commands = partial(_commands, inputs, time, self.period)
            followed = any(hasattr(each, "at") for each in inputs)
            yield Sample(time, commands(0), outputs, missed, commands if followed else None)

    def _first_time(self, final: bool) -> int | None:
        """Where the grid starts, on the outputs' own beat. Measures the period if none is set."""
        if not all(channel.ahead for channel in self.outputs):
            return None
        start = max(channel.ahead[0].time for channel in self.outputs)
        if self.period:
            return self._near_first_command(start, final)
        if min(len(channel.ahead) for channel in self.outputs) < (2 if final else RATE_MESSAGES):
            return None
        if self._counted is None:
            self._counted = max(len(channel.ahead) for channel in self.outputs)
        sensors = [(each.sensor_interval() or 0, index) for index, each in enumerate(self.outputs)]
        if not final and any(self._may_repeat(each) for each in self.outputs):
            return None
        slowest = max(self.outputs, key=lambda each: each.typical_interval(self._counted or 0))
        interval = slowest.typical_interval(self._counted)
        times = [entry.time for entry in slowest.ahead][: self._counted]
        if max(sensors)[0] > 1.5 * interval:
            interval, slowest = max(sensors)[0], self.outputs[max(sensors)[1]]
            times = [time for time, _ in slowest.changes]
            self.notes.append(
                "an output repeats its values, so the period is its sensor's: "
                f"{interval / SECOND:.3g} s"
            )
        exact = interval == round(interval) and all(
            (time - times[0]) % round(interval) == 0 for time in times
        )
        self.period = round(interval) if exact else round_period(interval)
        turns = sum(
            cmath.exp(2j * math.pi * ((time - start) % self.period) / self.period) for time in times
        )
        return start + round(cmath.phase(turns) / (2 * math.pi) * self.period)

    def _near_first_command(self, start: int, final: bool) -> int | None:
        """Where the commands begin after `start`, begin at an output's message close to them.

        Outputs that are faster than the grid leave its phase open. At any other phase, regular
        commands would count as sent too early or too late, which shows as a wrong dead time.
        None means that more messages must come first.
        """
        if self._timeout:
            # The time before the first command counts as zero, so the grid cannot wait for it.
            return start
        if not all(channel.held or channel.ahead for channel in self.inputs):
            return None
        commanded_at = max((channel.held or channel.ahead[0]).time for channel in self.inputs)
        if commanded_at <= start:
            return start
        if not final and any(channel.ahead[-1].time < commanded_at for channel in self.outputs):
            return None

        def distance(time: int) -> int:
            return abs(time - commanded_at)

        nearest = [
            min((entry.time for entry in channel.ahead), key=distance) for channel in self.outputs
        ]
        # Taking the farthest keeps the grid on a slow output's beat, to within a fast one's step.
        return max(start, max(nearest, key=distance))

    @staticmethod
    def _may_repeat(channel: Channel) -> bool:
        """Whether more messages could show a slower sensor."""
        count, changes = len(channel.ahead), len(channel.changes)
        waited = channel.ahead[-1].time - channel.ahead[0].time
        return changes < min(MEMORY, count / 1.9) and waited < WATCHING and count < MOST_QUEUED / 2

    def _is_lost(self, channel: Channel, time: int) -> bool:
        """Whether this output lacks a value only for a message or two."""
        if self._missed != 0 or not (channel.held and channel.ahead) or self.settings.max_gap:
            return False
        return channel.held.time < time and channel.ahead[0].pause <= LOST * self.period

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
        if abs(now - self._waiting_since) < PATIENCE:
            return False
        for channel in due:
            channel.silent = True
        return True

    def _is_due(self, channel: Channel, time: int, now: int) -> bool:
        """Whether a command for this time is likely to be on its way."""
        tolerance = self._input_tolerance(channel)
        if channel.silent or (not channel.stamped and now > time + tolerance):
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

    def _command(self, channel: Channel, time: int) -> Any:
        tolerance = self._input_tolerance(channel)
        held = channel.advance(time, tolerance)
        if held is None or held.time > time + tolerance:
            return 0.0 if self._timeout and held is None else None
        expired = self._timeout and time - held.time > self._timeout
        return 0.0 if expired and not hasattr(held.value, "at") else held.value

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
        # Where no message comes late, one that stays out is lost.
        punctual = (
            self.settings.time_source == "auto" and channel.pauses > MEMORY and channel.haste < 0.01
        )
        usual = GAP_INTERVALS["header" if channel.stamped or punctual else "receive"] * interval
        limit = self.settings.max_gap * SECOND or max(usual, 1.5 * self.period)
        return following.time - tolerance if following.pause > limit else time
