"""Which moments say something of an output's health, and what they say."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.health.moments import despiked, trailing

# An output should be moving if it is expected to cover this share of its spread in so many moments.
MOVE, MOVE_WITHIN = 0.1, 20
# It does not answer if it covers less than this share of that, in so many moments.
NO_ANSWER, ANSWER_WITHIN = 0.25, 10
# The robot is stopped once no output has answered for so many moments. A shorter wait is a delay.
STOPPED_AFTER = 25
# After a stop, the robot has so many moments to catch up with its commands.
CATCHING_UP = 100
# So many earlier moments bear on the judgement of one.
CONTEXT = MOVE_WITHIN + 5


class Comparison(NamedTuple):
    """Each has a row per moment and a column per output."""

    measured: Array
    # NaN after a gap, until the commands that still act are known.
    expected: Array
    # How large the error should be. It is NaN if the reference has no moment like this one.
    usual_error: Array

    def rows(self, rows: slice) -> "Comparison":
        return Comparison(*(each[rows] for each in self))

    def is_moving(self, spread: Array) -> Mask:
        """At rest, dry friction leaves a joint anywhere in a band. That one error would count
        again and again."""
        return _covered(self.expected, MOVE_WITHIN) > MOVE * spread

    def errors(self) -> Array:
        """Their sizes, without spikes."""
        return np.abs(despiked(self.measured - self.expected))

    def scores(self, spread: Array) -> Array:
        """Each error over its usual size, or NaN where it says nothing."""
        return np.where(self.is_moving(spread), self.errors() / self.usual_error, np.nan)


class Stops:
    """Notices an e-stop: outputs should move, and none does. One dead joint of several is a fault."""

    STATE = ("unanswered", "catching_up")

    def __init__(self) -> None:
        self.unanswered = self.catching_up = 0

    def follow(self, comparison: Comparison, spread: Array, first: int = 0) -> tuple[Mask, Mask]:
        """Of the moments from the `first` on: which are in a stop, and which may be."""
        expected, measured = (
            _covered(despiked(each), ANSWER_WITHIN)[first:]
            for each in (comparison.expected, comparison.measured)
        )
        is_due = expected > MOVE * spread
        is_silent = (is_due & (measured < NO_ANSWER * expected)).any(axis=1)
        answers = (is_due & (measured > 2 * NO_ANSWER * expected)).any(axis=1)
        stopped, doubted = np.zeros((2, len(expected)), dtype=bool)
        for row, (silent, answered) in enumerate(zip(is_silent, answers, strict=True)):
            self.unanswered = 0 if answered else self.unanswered + int(silent)
            is_stopped = self.unanswered >= STOPPED_AFTER
            self.catching_up = CATCHING_UP if is_stopped else max(self.catching_up - 1, 0)
            stopped[row], doubted[row] = self.catching_up > 0, self.unanswered > 0
        return stopped, stopped | doubted


def _covered(values: Array, count: int) -> Array:
    return np.ptp(trailing(values, count), axis=-1)
