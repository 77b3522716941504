"""From messages to samples: read the signals, choose each message's time, and align."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from great_ros.errors import SignalError
from great_ros.signals.aligner import EVENTS, RATE_MESSAGES, Aligner, Sample
from great_ros.signals.paths import AbsentError, Signal, header_time
from great_ros.signals.settings import SECOND, SignalSettings

MOST_EARLY_MESSAGES = 2000
# Stamps disagree when this many messages in a row are this far from another topic's.
DISAGREEMENT, DISAGREEING_MESSAGES = SECOND // 2, 10


class Sampler:
    """The node and the replay both push their messages here."""

    def __init__(self, settings: SignalSettings, warn: Callable[[str], object]) -> None:
        settings.require_signals()
        self.settings = settings
        self._wanted = [Signal.parse(text) for text in settings.inputs + settings.outputs]
        self.topics = list(dict.fromkeys(signal.topic for signal in self._wanted))
        self.output_topics = {signal.topic for signal in self._wanted[len(settings.inputs) :]}
        self.input_names: list[str] = []
        self.output_names: list[str] = []
        self.aligner: Aligner | None = None
        self._latest: dict[str, Any] = {}
        # Why a signal is missing from its topic's latest message, by signal.
        self.problems: dict[str, SignalError] = {}
        self.clock_problem = ""
        self._warn = warn
        self._warned: set[str] = set()
        self._expanded = [None if _has_slice(signal) else [signal] for signal in self._wanted]
        self._readers: dict[str, list[tuple[int, Signal]]] = {}
        self._early: deque[tuple[str, Any, int]] = deque(maxlen=MOST_EARLY_MESSAGES + 1)
        self._stamps: dict[str, tuple[int, int]] = {}
        self._disagreeing = 0.0
        self._start_when_sized()

    def push(self, topic: str, message: Any, received: int) -> Iterable[Sample]:
        """Take in a message and return the samples that it completes."""
        self._latest[topic] = message
        if self.aligner is None:
            self._early.append((topic, message, received))
            self._expand(topic, message)
        else:
            self._take(self.aligner, topic, message, received)
        return self.aligner.samples(received) if self.aligner else ()

    def finish(self) -> Iterable[Sample]:
        """Return the samples that were waiting for more messages."""
        return self.aligner.samples(None) if self.aligner else ()

    def event_counts(self) -> dict[str, int]:
        return self.aligner.event_counts() if self.aligner else dict.fromkeys(EVENTS, 0)

    def remarks(self) -> list[str]:
        """What is odd, but does not stop the samples."""
        notes = []
        if (aligner := self.aligner) and aligner.period:
            slowest = max(aligner.outputs, key=lambda channel: channel.interval)
            if slowest.pauses > RATE_MESSAGES and slowest.interval > 2 * aligner.period:
                notes.append(
                    f"an output comes only every {slowest.interval / SECOND:.2g} s, so samples "
                    "repeat; raise sample_period"
                )
        for signal, fixed in zip(self._wanted, self._expanded, strict=True):
            if fixed and _has_slice(signal) and signal.topic in self._latest:
                with suppress(SignalError):
                    if (count := len(signal.expand(self._latest[signal.topic]))) > len(fixed):
                        notes.append(
                            f"{signal} now has {count} elements; using the original {len(fixed)}"
                        )
        return notes

    def obstacle(self) -> str:
        """What keeps samples from being made, as far as the messages tell; empty if nothing."""
        if self.problems:
            return "; ".join(str(problem) for problem in self.problems.values())
        for topic in self.topics:
            if topic in self._latest:
                continue
            if topic in self.output_topics or self.aligner is None:
                return f"no message on {topic} yet"
            if not self.settings.input_timeout:
                return f"no message on {topic} yet; set input_timeout if no command means zero"
        if self.aligner and not self.aligner.period:
            fewest = min(len(channel.ahead) for channel in self.aligner.outputs)
            return f"measuring the outputs' rate, {fewest} of {RATE_MESSAGES} messages"
        return self.clock_problem

    def _expand(self, topic: str, message: Any) -> None:
        for index, signal in enumerate(self._wanted):
            if signal.topic == topic and self._expanded[index] is None:
                try:
                    self._expanded[index] = signal.expand(message)
                    self.problems.pop(str(signal), None)
                except SignalError as error:
                    self.problems[str(signal)] = error
        self._start_when_sized()

    def _start_when_sized(self) -> None:
        groups = [group for group in self._expanded if group is not None]
        if len(groups) < len(self._wanted):
            return
        signals = [signal for group in groups for signal in group]
        n_inputs = sum(len(group) for group in groups[: len(self.settings.inputs)])
        names = [str(signal) for signal in signals]
        self.input_names, self.output_names = names[:n_inputs], names[n_inputs:]
        self._readers = {
            topic: [pair for pair in enumerate(signals) if pair[1].topic == topic]
            for topic in self.topics
        }
        self.aligner = Aligner(self.settings, n_inputs, len(signals) - n_inputs)
        for early in self._early:
            self._take(self.aligner, *early)
        self._early.clear()

    def _take(self, aligner: Aligner, topic: str, message: Any, received: int) -> None:
        values = []
        for index, signal in self._readers[topic]:
            try:
                values.append((index, signal.read(message)))
            except SignalError as error:
                self.problems[str(signal)] = error.with_traceback(None)
            else:
                if self.problems:
                    self.problems.pop(str(signal), None)
        aligner.counts["incomplete"] += len(values) < len(self._readers[topic])
        by_header = self.settings.time_source == "header"
        aligner.push(self._stamp(topic, message, received) if by_header else received, values)

    def raise_lasting_problem(self) -> None:
        """Raise a problem that no later message of the same type can mend."""
        for problem in self.problems.values():
            if not isinstance(problem, AbsentError):
                raise problem

    def _stamp(self, topic: str, message: Any, received: int) -> int:
        stamp = header_time(message)
        if not stamp:
            if topic not in self._warned:
                self._warned.add(topic)
                lack = "no header" if stamp is None else "a zero stamp"
                self._warn(f"{topic} has {lack}; using the receive time for such messages")
            stamp = received
        self._stamps[topic] = stamp, received
        if topic not in self.output_topics or len(self.output_topics) > 1:
            self._compare_clocks(topic, stamp, received)
        return stamp

    def _compare_clocks(self, topic: str, stamp: int, received: int) -> None:
        for other, (other_stamp, other_received) in self._stamps.items():
            offset = (stamp - received) - (other_stamp - other_received)
            if (
                other in self.output_topics
                and abs(offset) > DISAGREEMENT > received - other_received
            ):
                self._disagreeing += 1
                if self._disagreeing >= DISAGREEING_MESSAGES or abs(offset) > 3600 * SECOND:
                    self.clock_problem = (
                        f"header clocks disagree: {topic} is {offset / SECOND:+.3g} s from "
                        f"{other}; "
                        "synchronize them or set time_source to receive"
                    )
                return
        self._disagreeing = max(min(self._disagreeing, DISAGREEING_MESSAGES) - 0.25, 0)
        if not self._disagreeing:
            self.clock_problem = ""


def _has_slice(signal: Signal) -> bool:
    return any(isinstance(pick, slice) for _, pick in signal.steps)
