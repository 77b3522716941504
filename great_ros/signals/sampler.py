"""From messages to samples: read the signals, give each message its time, and align."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from great_ros.errors import SignalError
from great_ros.signals.aligner import EVENTS, Aligner
from great_ros.signals.channel import RATE_MESSAGES, Value
from great_ros.signals.clocks import clocks_for
from great_ros.signals.command import ceased_advice
from great_ros.signals.derived import Derived
from great_ros.signals.flag_reader import Change, FlagReader
from great_ros.signals.paths import AbsentError, Signal, header_time
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings
from great_ros.signals.trajectories import Trajectories

MOST_EARLY_MESSAGES = 20_000
# Commands this far apart were probably sent only on change.
LONG_PAUSE = SECOND
# Commands that begin this long after the first message start late.
LATE_START = 5 * SECOND


class Sampler:
    """The node and the replay both push their messages here."""

    def __init__(self, settings: SignalSettings, warn: Callable[[str], object]) -> None:
        self.settings, self._derived = settings, Derived(settings)
        self._wanted = [Signal.parse(text) for text in self._derived.inputs + self._derived.outputs]
        self._sampled_topics = list(dict.fromkeys(signal.topic for signal in self._wanted))
        self.flag = FlagReader(settings.engaged) if settings.engaged else None
        # The topics that have nothing but `engaged`.
        self.flag_topics = [
            topic
            for topic in (self.flag.topics if self.flag else [])
            if topic not in self._sampled_topics
        ]
        self.topics = self._sampled_topics + self.flag_topics
        self.output_topics = {signal.topic for signal in self._wanted[len(self._derived.inputs) :]}
        self.clocks = clocks_for(
            settings.time_source,
            self._sampled_topics,
            self.output_topics,
            warn,
            settings.independent,
        )
        self.aligner: Aligner | None = None
        # Why a signal is missing from its topic's latest message, by signal.
        self.problems: dict[str, SignalError] = {}
        self._incomplete = 0
        self._latest: dict[str, Any] = {}
        self._heard: dict[str, tuple[int, int]] = {}
        self._pauses: Counter[str] = Counter()
        self._expanded = [None if signal.has_slice else [signal] for signal in self._wanted]
        self._readers: dict[str, list[tuple[int, Signal]]] = {}
        self._trajectories = Trajectories()
        self._early: deque[tuple[str, Any, int]] = deque(maxlen=MOST_EARLY_MESSAGES)
        self._start_when_sized()

    @property
    def input_names(self) -> list[str]:
        return self._derived.input_names

    @property
    def output_names(self) -> list[str]:
        return self._derived.output_names

    @property
    def is_disengaged(self) -> bool:
        return self.flag is not None and not self.flag.is_on

    def push(self, topic: str, message: Any, received: int) -> Iterable[Sample]:
        """Take in a message and return the samples that it completes."""
        if (flag := self.flag) and topic in flag.topics:
            flag.push(topic, message, received, self.problems)
            if topic in self.flag_topics:
                return ()
        self._latest[topic] = message
        first, last = self._heard.get(topic, (received, received))
        if not flag or (flag.is_on and last >= flag.last_on):
            self._pauses[topic] += received - last > LONG_PAUSE
        self._heard[topic] = first, received
        if self.aligner and self.clocks.ready and not self._early:
            self._take(self.aligner, topic, message, received)
        else:
            self._hold_back(topic, message, received)
        return self._samples(received)

    def finish(self) -> Iterable[Sample]:
        """Return the samples that were waiting for more messages."""
        self._release()
        return self._samples(None)

    def event_counts(self) -> dict[str, int]:
        aligned = self.aligner.event_counts() if self.aligner else dict.fromkeys(EVENTS, 0)
        return aligned | {"incomplete": self._incomplete, "non_finite": self._derived.non_finite}

    def clock_names(self) -> dict[str, str]:
        """What gives each topic its times."""
        return {
            topic: "stamps" if self.clocks.by_stamp(topic) else "arrival"
            for topic in self._sampled_topics
        }

    def awaited_topics(self) -> set[str]:
        """Those without whose next message there is no further sample."""
        commands = self.aligner.inputs if self.aligner else []
        return self.output_topics | {
            topic
            for topic, readers in self._readers.items()
            if any(
                channel < len(commands) and commands[channel].is_awaited for channel, _ in readers
            )
        }

    def silent_topics(self) -> set[str]:
        """Those without whose outputs the samples go on."""
        if not (aligner := self.aligner):
            return set()
        silent = {
            i for i, each in enumerate(aligner.outputs, len(aligner.inputs)) if each.is_silent
        }
        return {
            topic
            for topic, readers in self._readers.items()
            if any(channel in silent for channel, _ in readers)
        }

    def remarks(self) -> list[str]:
        """What is odd, but does not stop the samples."""
        notes = self._derived.remarks() + self._trajectories.remarks()
        if (aligner := self.aligner) and aligner.period:
            notes += aligner.remarks() + self.clocks.remarks(aligner.period)
        for signal, fixed in zip(self._wanted, self._expanded, strict=True):
            if fixed and signal.has_slice and signal.topic in self._latest:
                with suppress(SignalError):
                    if (count := len(signal.expand(self._latest[signal.topic]))) > len(fixed):
                        notes.append(
                            f"{signal} now has {count} elements; using the original {len(fixed)}"
                        )
        return notes

    def advice(self) -> list[str]:
        """What may be as it should, but is worth a look."""
        aligner, notes = self.aligner, []
        if not (aligner and aligner.counts["samples"]):
            return []
        start = min(first for first, _ in self._heard.values())
        start = max(start, self.flag.first_on) if self.flag else start
        others = self.output_topics | set(self._trajectories.signals)
        commands = [topic for topic in self._heard if topic not in others]
        for topic in [] if self.settings.input_timeout else commands:
            if (delay := self._heard[topic][0] - start) > LATE_START:
                notes.append(
                    f"the first {delay / SECOND:.0f} s are left out, as {topic} starts late; "
                    "if no command means zero, give --input-timeout or set input_timeout"
                )
            if self._pauses[topic] > 1 and aligner.period < LONG_PAUSE / 2:
                notes.append(
                    f"{topic} pauses {self._pauses[topic]} times, and for the predictions its last "
                    "command is taken to go on; if the robot stops then, give --input-timeout or "
                    "set input_timeout"
                )
            if any(aligner.inputs[channel].has_ceased for channel, _ in self._readers[topic]):
                notes.append(ceased_advice(topic))
        return aligner.grid.advice + notes

    def obstacle(self) -> str:
        """What keeps samples from being made, as far as the messages tell; empty if nothing."""
        if self.problems:
            return "; ".join(str(problem) for problem in self.problems.values())
        for topic in self._sampled_topics:
            if topic in self._latest:
                continue
            if topic.endswith("/joint_trajectory"):
                return (
                    f"no message on {topic} yet; if you send goals by action, which never show "
                    "there, take the reference of controller_state as the input"
                )
            if topic in self.output_topics or self.aligner is None:
                return f"no message on {topic} yet"
            if not self.settings.input_timeout:
                return f"no message on {topic} yet; set input_timeout if no command means zero"
        if self._early:
            return "comparing the outputs' stamps with their arrival"
        if self.aligner and not self.aligner.period:
            fewest = min(len(channel.ahead) for channel in self.aligner.grid.outputs)
            needed = max(RATE_MESSAGES, fewest + 1)
            return f"measuring the outputs' rate, {fewest} of {needed} messages"
        return (self.aligner and self.aligner.grid.refusal) or self.clocks.problem

    def raise_lasting_problem(self) -> None:
        """Raise a problem that no later message of the same type can mend."""
        for problem in self.problems.values():
            if not isinstance(problem, AbsentError):
                raise problem

    def _samples(self, received: int | None) -> Iterator[Sample]:
        if self.aligner is None or self._early:
            return
        # Stamps as they are say nothing of how long a sample has waited.
        waits = received is None or self.settings.time_source == "header"
        for sample in self.aligner.samples(received if waits else self.clocks.now(received or 0)):
            self._trajectories.judge(sample)
            sample.time += self.clocks.shift
            yield self._derived.apply(sample, self.aligner.period)

    def _hold_back(self, topic: str, message: Any, received: int) -> None:
        """Keep a message until the signals' sizes and the clocks are known."""
        self._early.append((topic, message, received))
        self.clocks.preview(topic, message, received)
        for index, signal in enumerate(self._wanted):
            if signal.topic == topic:
                try:
                    self._expanded[index] = self._expanded[index] or signal.expand(message)
                    if not (signal.has_slice or signal.joint_of(message)):
                        signal.read(message)
                    self.problems.pop(str(signal), None)
                except SignalError as error:
                    self.problems[str(signal)] = error
        if self.aligner is None:
            self._start_when_sized()
        if self.clocks.ready:
            self._release()

    def _release(self) -> None:
        while self.aligner and self._early:
            self._take(self.aligner, *self._early.popleft())

    def _start_when_sized(self) -> None:
        groups = [group for group in self._expanded if group is not None]
        if len(groups) < len(self._wanted):
            return
        signals = [signal for group in groups for signal in group]
        n_inputs = sum(len(group) for group in groups[: len(self._derived.inputs)])
        self._derived.bind([[str(signal) for signal in group] for group in groups])
        self._readers = {
            topic: [pair for pair in enumerate(signals) if pair[1].topic == topic]
            for topic in self._sampled_topics
        }
        self.aligner = Aligner(self.settings, n_inputs, len(signals) - n_inputs)

    def _take(self, aligner: Aligner, topic: str, message: Any, received: int) -> None:
        readers = self._readers[topic]
        is_trajectory = topic not in self.output_topics and all(
            signal.joint_of(message) for _, signal in readers
        )
        if is_trajectory:
            # A trajectory's stamp is when it is to start, not when it was made.
            time = self.clocks.now(received)
            start = self.clocks.start_of(header_time(message) or 0, received)
        else:
            time = self.clocks.time_of(topic, message, received)
        values: list[tuple[int, Value]] = []
        for channel, signal in readers:
            try:
                if is_trajectory:
                    spline = self._trajectories.spline(channel, signal, message, start, time)
                    values.append((channel, spline))
                else:
                    values.append((channel, signal.read(message)))
            except SignalError as error:
                self.problems[str(signal)] = error.with_traceback(None)
                continue
            if self.problems:
                self.problems.pop(str(signal), None)
        self._incomplete += len(values) < len(readers) and not self.is_disengaged
        stamped = self.settings.time_source == "header" or self.clocks.by_stamp(topic)
        aligner.push(time, values, stamped)
        if self.flag and aligner.switches:
            for switch in self._switches(self.flag, topic, message, received, time):
                aligner.switches.add(*switch)

    def _switches(
        self, flag: FlagReader, topic: str, message: Any, received: int, time: int
    ) -> Iterator[tuple[int, bool]]:
        """The flag's changes up to this message, which has this `time`, each with its own time.

        One in another message waits for an output, since that tells how the clocks stand by now.
        """

        def is_due(change: Change) -> bool:
            came_before = not self._early or change.received <= received
            return change.message is message or (topic in self.output_topics and came_before)

        for change in flag.take_changes(is_due):
            if change.message is message:
                yield time, change.is_on
            else:
                stamp = self.settings.time_source == "header" and header_time(change.message)
                yield stamp or self.clocks.now(min(change.received, received)), change.is_on
