"""Sample-and-hold onto a grid of evenly spaced times. All times are integer nanoseconds."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from great_ros.core.timing import Timing
from great_ros.signals.channel import ALIKE, PATIENCE, RATE_MESSAGES, SLOW, Value
from great_ros.signals.command import Command
from great_ros.signals.engagement import LEFT_OUT, Switches
from great_ros.signals.grid import Grid
from great_ros.signals.output import Output
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SignalSettings
from great_ros.signals.splines import Spline

EVENTS = ("gaps", "missed_samples", "lost_samples", "time_jumps", "late", "duplicates")


class Aligner:
    """Takes values channel by channel, and yields a sample once nothing can change it.

    The `Grid` says when the samples are, and each `Command` and `Output` what it has then.

    With `independent` joints, a signal that stays away while others come is NaN, and makes no gap.
    """

    def __init__(self, settings: SignalSettings, n_inputs: int, n_outputs: int) -> None:
        self.inputs = [Command(settings) for _ in range(n_inputs)]
        self.outputs = [Output(settings) for _ in range(n_outputs)]
        self.grid = Grid(self.outputs, settings)
        self.switches = Switches() if settings.engaged else None
        self.counts: Counter[str] = Counter()
        self._channels = [*self.inputs, *self.outputs]
        # The samples skipped since the last one. None until a grid has made its first sample.
        self._missed: int | None = None
        # How many of them were not engaged.
        self._left_out = 0
        self._waiting_since: int | None = None
        self._independent = settings.independent
        # The newest time of any output. It is kept only for independent joints.
        self._front: int | None = None

    @property
    def period(self) -> int:
        """0 while it is being measured."""
        return self.grid.period

    def push(self, time: int, values: Sequence[tuple[int, Value]], stamped: bool = False) -> None:
        """Take in one message as (channel, value) pairs; inputs are numbered first."""
        event = ""
        for index, value in values:
            channel = self._channels[index]
            if channel.jumps_back(time, self.grid.period):
                self._restart()
                event = "time_jumps"
            if self._independent and time != self._front and isinstance(channel, Output):
                self._move_front(time, channel)
            event = channel.add(time, value, stamped) or event
        if event:
            self.counts[event] += 1

    def samples(self, now: int | None) -> Iterator[Sample]:
        """Yield what is complete by `now` on the receiving clock. At the end of data, pass None."""
        if self.grid.time is None:
            self.grid.start(final=now is None)
        while (time := self.grid.time) is not None and self._is_complete(time, now):
            period = self.grid.period
            for channel in self._channels:
                channel.advance(time, period)
            resumes, lost, dead = self._outputs_at(time)
            until = max(self._commands_begin(time), resumes)
            if self.switches and not self._advance_flag(self.switches, time, until):
                self._leave_out(time, until)
            elif until > time:
                self._skip(time, until)
            else:
                yield self._sample(time, lost, dead)

    def event_counts(self) -> dict[str, int]:
        names = (*EVENTS, LEFT_OUT) if self.switches else EVENTS
        return {name: self.counts[name] for name in names}

    def output_interval(self) -> float:
        """How often the slowest output has a new value."""
        return max(each.sensor_interval() or each.interval or self.period for each in self.outputs)

    def remarks(self) -> list[str]:
        """What is odd about the rates."""
        notes = [self.grid.remark()]
        slowest = max(self.outputs, key=lambda output: output.interval)
        if self.counts["duplicates"] > max(slowest.pauses, RATE_MESSAGES):
            notes.append(
                f"{self.counts['duplicates']} messages were dropped for having the time of the one "
                "before; the clock is too coarse, so publish /clock faster or try another "
                "time_source"
            )
        return list(filter(None, notes))

    def _restart(self) -> None:
        self.grid.restart()
        for channel in self._channels:
            channel.restart()
        if self.switches:
            self.switches.restart()
        self._missed = self._waiting_since = self._front = None

    def _move_front(self, time: int, source: Output) -> None:
        """Tell the outputs how far this message takes them. A gap in all of them does not count."""
        if self._front is None:
            self._front = time
        elif time > self._front:
            elapsed, self._front = min(time - self._front, ALIKE * source.interval), time
            for output in self.outputs:
                output.note_others(elapsed, self.grid.period)

    def _outputs_at(self, time: int) -> tuple[int, list[Output], list[Output]]:
        """When they allow a sample, which of them have lost a message, and which are dead."""
        period = self.grid.period
        lost, dead, resumes = [], [], {}
        for output in self.outputs:
            if output.is_silent and not output.has_reached(time, period):
                dead.append(output)
            elif (resume := output.resumes(time, period)) > time:
                if self._missed == 0 and output.lacks_only_a_few(time, period):
                    lost.append(output)
                else:
                    resumes[output] = resume
        # Once the samples run, only a gap in all the joints' outputs stops them.
        if self._independent and self._missed == 0 and len(dead) + len(resumes) < len(self.outputs):
            return time, lost, [*dead, *resumes]
        return max(resumes.values(), default=time), lost, dead

    def _is_complete(self, time: int, now: int | None) -> bool:
        period = self.grid.period
        if not all(output.is_silent or output.has_reached(time, period) for output in self.outputs):
            return False
        if not (all(command.has_begun for command in self.inputs) or self._begin_without_some()):
            return False
        return now is None or (self.grid.suits_outputs() and self._has_waited(time, now))

    def _begin_without_some(self) -> bool:
        """Stop waiting for the first commands of some joints, if others have long had theirs."""
        firsts = [(each.held or each.ahead[0]).time for each in self.inputs if each.has_begun]
        if self._front is None or not firsts or self._front - min(firsts) <= SLOW:
            return False
        for command in self.inputs:
            command.begin_unknown(min(firsts))
        return True

    def _has_waited(self, time: int, now: int) -> bool:
        """Whether the commands for this time have come, or are not worth more waiting."""
        due = [command for command in self.inputs if command.is_due(time, self.grid.period, now)]
        if due and self._waiting_since is None:
            self._waiting_since = now
        if due and abs(now - (self._waiting_since or 0)) < PATIENCE:
            return False
        for command in due:
            command.give_up()
        self._waiting_since = None
        return True

    def _commands_begin(self, time: int) -> int:
        """The time itself if every input has a value for it, or else a later one to try."""
        first = max([time, *(command.begins(time, self.grid.period) for command in self.inputs)])
        if first == time:
            return time
        # No further than the outputs have come, in case a command's clock is far ahead.
        return max(time + 1, min(first, *(output.newest or 0 for output in self.grid.outputs)))

    def _advance_flag(self, switches: Switches, time: int, until: int) -> bool:
        """Return whether the commands act at this time, and through any gap `until` a later one.

        Topics may fall silent while they do not, so that lasts until all of those are back.
        """
        # A message just after the time may belong to the sample, and then so does a flag in it.
        newest = max([until, *(each.held.time for each in self._channels if each.held)])
        if not switches.advance(newest):
            for command in self.inputs:
                command.leave_out(time, self.period)
            return False
        return not self._left_out or not (
            until > time or any(command.is_awaited for command in self.inputs)
        )

    def _leave_out(self, time: int, until: int) -> None:
        if until > time:
            count = self.grid.skip(time, until)
        else:
            count = 1
            self.grid.step(time)
        self.counts[LEFT_OUT] += count
        self._left_out += count
        if self._missed is not None:
            self._missed += count

    def _skip(self, time: int, until: int) -> None:
        skipped = self.grid.skip(time, until)
        if self._missed is not None:
            self.counts["gaps"] += not self._missed
            self.counts["missed_samples"] += skipped
            self._missed += skipped

    def _sample(self, time: int, lost: list[Output], dead: list[Output]) -> Sample:
        """Make the sample of this time, and move on to the next."""
        period = self.grid.period
        sample = Sample(time, [], [], self._missed, bridged=bool(lost), left_out=self._left_out)
        for command in self.inputs:
            value, timing = command.take(time, period)
            sample.inputs.append(value)
            sample.timings.append(timing)
        for output in self.outputs:
            sample.outputs.append(math.nan if output in lost or output in dead else output.value)
            sample.timings.append(Timing() if output in dead else output.timing(time, period))
        if any(splines := [command.spline for command in self.inputs]):
            sample.ahead = partial(_commands_ahead, sample.inputs, splines, time, period)
        self._missed = self._left_out = 0
        self.counts["samples"] += 1
        self.counts["lost_samples"] += sample.bridged
        self.grid.step(time)
        return sample


def _commands_ahead(
    values: list[float], splines: list[Spline | None], time: int, period: int, steps: int
) -> list[float]:
    """The inputs so many samples on: a spline is followed, and a number held."""
    pairs = zip(values, splines, strict=True)
    return [spline.at(time + steps * period) if spline else value for value, spline in pairs]
