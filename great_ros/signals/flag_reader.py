"""Reads the signal `engaged` from messages. Times are in nanoseconds."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from great_ros.errors import SignalError
from great_ros.signals.channel import MOST_QUEUED
from great_ros.signals.engagement import Flag
from great_ros.signals.paths import Signal


class Change(NamedTuple):
    is_on: bool
    message: Any
    received: int


class FlagReader(Flag):
    """Its changes wait until the other topics' clocks can give them a time."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._signals = [Signal.parse(leaf) for leaf in self.leaves]
        if any(signal.has_slice for signal in self._signals):
            raise SignalError(f"engaged must be one value, and '{text}' has a slice")
        self.topics = list(dict.fromkeys(signal.topic for signal in self._signals))
        # When the flag first came on, and when it last did, by the receiving clock.
        self.first_on = self.last_on = 0
        self._changes: deque[Change] = deque(maxlen=MOST_QUEUED)

    def push(
        self, topic: str, message: Any, received: int, problems: dict[str, SignalError]
    ) -> None:
        """A message that lacks the signal leaves it as it was, and is noted in `problems`."""
        values = []
        for index, signal in enumerate(self._signals):
            if signal.topic == topic:
                try:
                    values.append((index, signal.read(message)))
                except SignalError as error:
                    problems[str(signal)] = error.with_traceback(None)
                    continue
                if problems:
                    problems.pop(str(signal), None)
        is_first = not self.has_been_on
        if self.update(values):
            self._changes.append(Change(self.is_on, message, received))
            if self.is_on:
                self.first_on, self.last_on = received if is_first else self.first_on, received

    def take_changes(self, is_due: Callable[[Change], bool]) -> Iterator[Change]:
        while self._changes and is_due(self._changes[0]):
            yield self._changes.popleft()
