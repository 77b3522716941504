"""The signal `engaged`, which says when the commands act on the robot. Times are in nanoseconds."""

import math
from collections import deque
from collections.abc import Callable, Iterable

from great_ros.signals.channel import MOST_QUEUED
from great_ros.signals.expressions import parse

# The count of the samples that were left out. It is among the events only if `engaged` is set.
LEFT_OUT = "disengaged_samples"


class Flag:
    """The signal's newest value. Each plain signal in it keeps its value until its next message."""

    def __init__(self, text: str, is_column: Callable[[str], bool] | None = None) -> None:
        self._text, asked = text, parse(text, is_column)
        self.leaves = list(dict.fromkeys(asked.leaves()))
        places = {leaf: [(leaf, index)] for index, leaf in enumerate(self.leaves)}
        self._formula = asked.bound(places)[0]
        self._values = [math.nan] * len(self.leaves)
        self._unheard = dict(enumerate(self.leaves))
        self.is_on = self.has_been_on = False

    @property
    def is_known(self) -> bool:
        return not self._unheard

    def update(self, values: Iterable[tuple[int, float]]) -> bool:
        """Take in values by their index in `leaves`. Return whether `is_on` has changed."""
        for index, value in values:
            self._values[index] = value
            self._unheard.pop(index, None)
        # This is false for a NaN.
        was_on, self.is_on = self.is_on, abs(self._formula.value(self._values)) > 0
        self.has_been_on |= self.is_on
        return self.is_on != was_on

    def reason(self) -> str:
        """Why it is off."""
        if self._unheard:
            return f"not engaged, as no value of {', '.join(self._unheard.values())} has come"
        if self.has_been_on:
            return f"not engaged, as {self._text} is 0 or false"
        return f"not engaged, as {self._text} has never been true"


class Switches:
    """The flag's changes that the grid has yet to pass."""

    def __init__(self) -> None:
        self._is_on = False
        self._ahead: deque[tuple[int, bool]] = deque(maxlen=MOST_QUEUED)

    def add(self, time: int, is_on: bool) -> None:
        if self._ahead and self._ahead[-1][0] > time:
            self.restart()
        self._ahead.append((time, is_on))

    def restart(self) -> None:
        """Time has gone back. The newest value stays, since it may not be sent again."""
        if self._ahead:
            self._is_on = self._ahead[-1][1]
            self._ahead.clear()

    def advance(self, time: int) -> bool:
        """Whether the flag is on at this time, and has not gone off since the last call."""
        went_off = False
        while self._ahead and self._ahead[0][0] <= time:
            _, self._is_on = self._ahead.popleft()
            went_off |= not self._is_on
        return self._is_on and not went_off
