"""Which moments say something of an output's health, and what they say."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.health.series import despiked, percentile, spread, trailing

# An output should be moving if it is expected to cover this share of its spread in so many moments.
MOVE, MOVE_WITHIN = 0.05, 20
# This share of those moments must be like some in the reference.
MOSTLY_SEEN = 0.75
# It does not answer if it covers less than this share of that, in so many moments.
NO_ANSWER, ANSWER_WITHIN = 0.25, 10
# Without its spikes, a still output covers about so many times its noise's σ.
JITTER = 1.5
# An output is far off if it is so many least moves from where it should be.
FAR = 5
# The robot is stopped once no output has answered for so many moments. A shorter wait is a delay.
STOPPED_AFTER = 12
# Brief stops in a row are a long delay. So for WARY_FOR moments after a stop that was shorter than
# LONG_STOP, only a stop of that length counts.
WARY_FOR, LONG_STOP = 500, 50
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

    def is_moving(self, motion: "Motion") -> Mask:
        """At rest, dry friction leaves a joint anywhere in a band. That one error would count
        again and again."""
        return np.ptp(trailing(self.expected, MOVE_WITHIN), axis=-1) > motion.least_move

    def is_seen(self) -> Mask:
        """Unseen motion leaves the robot in an unseen state, so the moments before count too."""
        return np.isfinite(trailing(self.usual_error, MOVE_WITHIN)).mean(axis=-1) >= MOSTLY_SEEN

    def errors(self) -> Array:
        """Their sizes, without spikes."""
        return np.abs(despiked(self.measured - self.expected))

    def scores(self, motion: "Motion") -> Array:
        """Each error over its usual size, or NaN where it says nothing."""
        counts = self.is_moving(motion) & self.is_seen()
        return np.where(counts, self.errors() / self.usual_error, np.nan)


class Motion(NamedTuple):
    """Per output, the range that noise covers at a standstill, and the least that is a move."""

    jitter: Array
    least_move: Array

    @property
    def far(self) -> Array:
        return FAR * self.least_move

    @classmethod
    def of(cls, reference: Comparison) -> "Motion":
        # For white noise, the median step is about σ.
        steps = np.abs(np.diff(reference.measured - reference.expected, axis=0))
        jitter = JITTER * percentile(steps, 50)
        return cls(jitter, np.maximum(MOVE * spread(reference.measured), 2 * jitter))


class Stops:
    """Notices an e-stop: outputs should move, and none does.

    An output that is due to move either answers or is silent. The robot as a whole is

        in doubt      from when an output is silent until any answers,
        stopped       once that has had `STOPPED_AFTER` moments with a silent output far off,
        catching up   for `CATCHING_UP` moments after that, which count as part of the stop.

    `unanswered` counts those moments, and `wary` counts `WARY_FOR` down.
    Per output, `alone` counts the moments in which it stood far off while another answered. From
    `STOPPED_AFTER` on, that output is dead by itself, and its silence is a fault and no stop.
    """

    STATE = ("in_doubt", "unanswered", "alone", "catching_up", "wary")

    def __init__(self, n_outputs: int) -> None:
        self.in_doubt, self.unanswered, self.catching_up = False, 0, 0
        self.wary = 0
        self.alone = np.zeros(n_outputs, dtype=np.int64)

    def follow(self, comparison: Comparison, motion: Motion, first: int = 0) -> tuple[Mask, Mask]:
        """Of the moments from the `first` on: which are in a stop, and which may be."""
        expected, measured = (
            np.ptp(trailing(despiked(each), ANSWER_WITHIN)[first:], axis=-1)
            for each in (comparison.expected, comparison.measured)
        )
        is_due = expected > motion.least_move * ANSWER_WITHIN / MOVE_WITHIN
        standstill = np.maximum(NO_ANSWER * expected, motion.jitter)
        is_still = measured <= standstill
        is_silent, answers = is_due & is_still, is_due & (measured > 2 * standstill)
        is_stuck = is_still & (comparison.errors()[first:] > motion.far)
        stopped, doubted = np.zeros((2, len(is_due)), dtype=bool)
        for row, answered in enumerate(answers):
            self.wary = max(self.wary - 1, 0)
            if answered.any():
                if STOPPED_AFTER <= self.unanswered < LONG_STOP:
                    self.wary = WARY_FOR
                self.in_doubt, self.unanswered = False, 0
                self.alone = np.where(answered, 0, self.alone + is_stuck[row])
            elif (silent := is_silent[row] & (self.alone < STOPPED_AFTER)).any():
                self.in_doubt = True
                self.unanswered += bool((silent & is_stuck[row]).any())
            is_stopped = self.unanswered >= (LONG_STOP if self.wary else STOPPED_AFTER)
            self.catching_up = CATCHING_UP if is_stopped else max(self.catching_up - 1, 0)
            stopped[row], doubted[row] = self.catching_up > 0, self.in_doubt
        return stopped, stopped | doubted
