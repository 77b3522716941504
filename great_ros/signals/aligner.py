"""Sample-and-hold onto a grid of evenly spaced times. All times are integer nanoseconds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from great_ros.signals.channel import SLOW, Channel, Entry, Value
from great_ros.signals.grid_start import RATE_MESSAGES, grid_of_outputs, start_near_first_command
from great_ros.signals.rate import PhaseLock, RateMeter, round_period
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings
from great_ros.signals.splines import Spline

# A pause of up to this many intervals is a lost message or two.
LOST = 3.5
# How long, by the receiving clock, a sample waits for an input that is due.
PATIENCE = SECOND // 4
# A message further back than this, or this many in a row that are back at all, restart time.
JUMP, JUMP_MESSAGES = SECOND, 5
# The time of a command from before a restart.
LONG_AGO = -(2**62)
# A pause of this many of an output's intervals is a gap, by what its times are.
GAP_INTERVALS = {"receive": 4.0, "header": 1.5}
# An output whose interval is off the period by a share in this range was meant to match it.
NEAR_MISS = (0.01, 0.2)
# Two intervals are about the same if neither is more than this many times the other.
ALIKE = 1.5
# In periods: an output is too slow for the grid above the first, and its sensor above the second,
# which allows for a roughly measured interval.
SLOW_OUTPUT, SLOW_SENSOR = 2.0, 1.8
# A rate that is further than this share from the period is another one, and is not followed.
MOST_CORRECTION = 0.03
EVENTS = (
    "gaps",
    "missed_samples",
    "lost_samples",
    "time_jumps",
    "late",
    "duplicates",
    "incomplete",
)


def _commands(inputs: Sequence[Value], time: int, period: int, steps: int) -> list[float]:
    """The inputs so many samples on: a spline is followed, and a number held."""
    later = time + steps * period
    return [value.at(later) if isinstance(value, Spline) else value for value in inputs]


class Aligner:
    """Takes values channel by channel, and yields a sample once nothing can change it.

    A given `sample_period` is kept exactly. Otherwise `period` is measured, unless the caller
    sets one to start from, and the grid then keeps to the beat of the slowest output.
    """

    def __init__(self, settings: SignalSettings, n_inputs: int, n_outputs: int) -> None:
        self.settings = settings
        self.period = round(settings.sample_period * SECOND)
        stamped = settings.time_source == "header"
        self.inputs = [Channel(stamped) for _ in range(n_inputs)]
        self.outputs = [Channel(stamped) for _ in range(n_outputs)]
        # What was decided about the grid and may surprise.
        self.advice: list[str] = []
        self.channels = self.inputs + self.outputs
        self.counts: Counter[str] = Counter()
        self._timeout = round(settings.input_timeout * SECOND)
        self._next: int | None = None
        # The samples skipped since the last one. None until a grid has made its first sample.
        self._missed: int | None = None
        self._waiting_since: int | None = None
        # The slowest output, once that is known.
        self._pacemaker: Channel | None = None
        self._phase_lock = PhaseLock()

    def push(self, time: int, values: Sequence[tuple[int, Value]]) -> None:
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
        return max(
            channel.sensor_interval() or channel.interval or self.period for channel in self.outputs
        )

    def remarks(self) -> list[str]:
        """What is odd about the rates."""
        notes = []
        slowest = max(self.outputs, key=lambda channel: channel.interval)
        sensor = max(channel.sensor_interval() or 0 for channel in self.outputs)
        if slowest.pauses > RATE_MESSAGES and slowest.interval > SLOW_OUTPUT * self.period:
            notes.append(
                f"an output comes only every {slowest.interval / SECOND:.2g} s, so samples "
                "repeat; raise sample_period"
            )
        elif sensor > SLOW_SENSOR * self.period:
            notes.append(f"an output repeats its values; try sample_period {sensor / SECOND:.2g}")
        elif interval := self._near_miss():
            fate = "repeated" if interval > self.period else "dropped"
            cure = "0" if self.settings.sample_period else f"{interval / SECOND:.3g}"
            notes.append(
                f"an output comes every {interval / SECOND:.3g} s and a sample every "
                f"{self.period / SECOND:.3g} s, so values are {fate} now and then; try "
                f"sample_period {cure}"
            )
        if self.counts["duplicates"] > max(slowest.pauses, RATE_MESSAGES):
            notes.append(
                f"{self.counts['duplicates']} messages were dropped for having the time of the one "
                "before; the clock is too coarse, so publish /clock faster or try another "
                "time_source"
            )
        return notes

    def _near_miss(self) -> float | None:
        """The slowest output's interval, if it is close to the period and yet plainly another."""
        if not (self._pacemaker and self._pacemaker.meter and self._pacemaker.meter.interval):
            return None
        interval, uncertainty = self._pacemaker.meter.interval
        miss = (abs(interval - self.period) - uncertainty) / interval
        return interval if NEAR_MISS[0] < miss < NEAR_MISS[1] else None

    def restart(self) -> None:
        """Begin a new grid. Commands stay in force, since they may not be sent again."""
        for channel in self.channels:
            last = channel.ahead[-1] if channel.ahead else channel.held
            keep = last is not None and channel in self.inputs
            channel.held = last._replace(time=LONG_AGO) if last and keep else None
            channel.ahead.clear()
            channel.newest, channel.silent = None, False
        self._next = self._missed = self._waiting_since = None

    def samples(self, now: int | None) -> Iterator[Sample]:
        """Yield what is complete by `now` on the receiving clock. At the end of data, pass None."""
        if self._next is None:
            self._next = self._first_time(final=now is None)
        while (time := self._next) is not None and self._is_complete(time, now):
            self._waiting_since = None
            # For each signal, the first time from this one on at which it may have a value.
            resumes, outputs = [time], []
            bridged = False
            for channel in self.outputs:
                channel.advance(time, channel.tolerance(self.period))
                resume = self._resumes(channel, time)
                if resume > time and self._is_lost(channel, time):
                    outputs.append(math.nan)
                    bridged = True
                else:
                    outputs.append(channel.held_number())
                    resumes.append(resume)
            inputs = []
            for channel in self.inputs:
                if (command := self._command(channel, time)) is None:
                    resumes.append(max(time + 1, self._first_command(channel)))
                else:
                    inputs.append(command)

            if max(resumes) > time:
                self._skip(time, until=max(resumes))
            else:
                self.counts["lost_samples"] += bridged
                yield self._sample(time, inputs, outputs, bridged=bridged)

    def _sample(
        self, time: int, inputs: list[Value], outputs: list[float], *, bridged: bool
    ) -> Sample:
        """Make the sample of this time, and move on to the next."""
        commands = partial(_commands, inputs, time, self.period)
        has_splines = any(isinstance(value, Spline) for value in inputs)
        sample = Sample(
            time,
            commands(0),
            outputs,
            missed=self._missed,
            ahead=commands if has_splines else None,
            input_ages=[time - channel.held.time if channel.held else 0 for channel in self.inputs],
            bridged=bridged,
        )
        if self._missed != 0:
            # After a gap or a restart, the messages may be on another phase.
            self._phase_lock = PhaseLock()
        self._missed = 0
        self.counts["samples"] += 1
        self._next = time + self._step(time)
        return sample

    def _skip(self, time: int, until: int) -> None:
        """Go to the first time of the grid from `until` on, and count the gap."""
        skipped = -((time - until) // self.period)
        self._next = time + skipped * self.period
        if self._missed is not None:
            self.counts["gaps"] += not self._missed
            self.counts["missed_samples"] += skipped
            self._missed += skipped

    def _first_time(self, final: bool) -> int | None:
        """Where the grid starts. Measures the period if there is none."""
        if not all(channel.ahead for channel in self.outputs):
            return None
        if self.period and self._timeout:
            # The time before the first command counts as zero, so the grid cannot wait for it.
            return max(channel.ahead[0].time for channel in self.outputs)
        if self.period:
            return start_near_first_command(self.inputs, self.outputs, final)
        if (grid := grid_of_outputs(self.outputs, final)) is None:
            return None
        self.period, self._pacemaker = grid.period, grid.pacemaker
        if grid.pacemaker is None:
            self.advice.append(
                "an output repeats its values, so the period is its sensor's: "
                f"{grid.period / SECOND:.3g} s"
            )
        return grid.start

    def _step(self, time: int) -> int:
        """From this sample to the next. Unless a period is given, follow the slowest output."""
        if self._pacemaker is None and all(channel.pauses for channel in self.outputs):
            self._pacemaker = max(self.outputs, key=lambda channel: channel.interval)
        if (pacemaker := self._pacemaker) is None:
            return self.period
        # The channel feeds its meter as messages come.
        pacemaker.meter = pacemaker.meter or RateMeter()
        # A grid that takes only every few messages, as for a slower sensor, has none to lie on.
        takes_each_message = self.period < ALIKE * pacemaker.interval
        if self.settings.sample_period or not (takes_each_message and pacemaker.held):
            return self.period
        if interval := pacemaker.meter.interval:
            # Periods are whole nanoseconds.
            error = abs(interval.value - self.period)
            if interval.uncertainty + 1 < error <= MOST_CORRECTION * self.period:
                self.period = round_period(interval)
        return self.period + self._phase_lock.correction(pacemaker.held.time - time, self.period)

    def _is_lost(self, channel: Channel, time: int) -> bool:
        """Whether this output lacks a value only for a message or two."""
        is_under_way = self._missed == 0
        if not (is_under_way and channel.held and channel.ahead) or self.settings.max_gap:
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
        return channel.steady or channel.interval <= ALIKE * self.period

    def _input_tolerance(self, channel: Channel) -> int:
        return channel.tolerance(self.period) if self._is_regular(channel) else 0

    def _command(self, channel: Channel, time: int) -> Value | None:
        tolerance = self._input_tolerance(channel)
        held = channel.advance(time, tolerance)
        if held is None or held.time > time + tolerance:
            return 0.0 if self._timeout and held is None else None
        expired = self._timeout and time - held.time > self._timeout
        return 0.0 if expired and not isinstance(held.value, Spline) else held.value

    def _first_command(self, channel: Channel) -> int:
        # No further than the outputs have come, in case the command's clock is far ahead.
        first = (channel.held or channel.ahead[0]).time - self._input_tolerance(channel)
        return min(first, *(output.newest or 0 for output in self.outputs))

    def _resumes(self, channel: Channel, time: int) -> int:
        """The time itself if this output has a value for it, or else when it has one again."""
        tolerance, held = channel.tolerance(self.period), channel.held
        if held is None or held.time > time + tolerance:
            return (held or channel.ahead[0]).time - tolerance
        if held.time >= time - tolerance or not channel.ahead:
            return time
        following = channel.ahead[0]
        is_gap = following.pause > self._longest_pause(channel, following)
        return following.time - tolerance if is_gap else time

    def _longest_pause(self, channel: Channel, following: Entry) -> float:
        """How long an output may pause before this message without a gap in the samples."""
        if self.settings.max_gap:
            return self.settings.max_gap * SECOND
        # The first few pauses say little, so a later estimate may raise the interval to the period.
        interval = (
            max(following.interval, min(channel.interval, self.period))
            if following.interval
            else channel.interval
        )
        # A stray first stamp can make any interval look usual.
        interval = min(interval, max(10 * self.period, SLOW))
        # Where no message comes late, one that stays out is lost.
        punctual = self.settings.time_source == "auto" and channel.is_punctual
        usual = GAP_INTERVALS["header" if channel.stamped or punctual else "receive"] * interval
        return max(usual, ALIKE * self.period)
