"""One output's deviation from the reference, and the test that raises its alarm."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from great_ros.core.arrays import TINY, Array

# All counts are of judged moments. The deviation rests on so many.
WINDOW = 32
# The evidence that raises the alarm. One moment adds 1 at most, so a short bump raises nothing.
DECISIVE = 60.0
# An alarm ends once the evidence has stayed below the first for so many moments.
SLIGHT_EVIDENCE, CALM = 15.0, 500
# A stop explains an alarm that began up to so many moments before it, as the robot coasted.
COASTING = 200
# The reference must have so many moments in which the output moves.
FEWEST_MOMENTS = 8 * WINDOW
# In the reference, a level above so many times its 95th percentile is a bump, and sets no edge.
BUMP = 1.5
# In the logarithm of the level.
LEAST_STEP = 0.25


def levels(scores: Array) -> Array:
    """The power mean (mean √s)² of each `WINDOW` of scores, which a few large ones sway little."""
    return np.square(sliding_window_view(np.sqrt(scores), WINDOW).mean(axis=1))


class Edge(NamedTuple):
    """The highest level in the reference itself, and the logarithm of that over its median."""

    level: float
    step: float

    @classmethod
    def of(cls, scores: Array) -> "Edge | None":
        if len(scores) < FEWEST_MOMENTS:
            return None
        own = levels(scores)
        level = max(float(min(own.max(), BUMP * np.quantile(own, 0.95))), 0.5)
        return cls(level, min(max(math.log(level / (np.median(own) + TINY)), LEAST_STEP), 2.0))


class Alarm:
    """Page's CUSUM test on the deviation d = level / the edge's level:

        evidence = max(0, evidence + clip(log d / step, -1, 1))

    So a reference whose own level varies much asks for a larger or a longer deviation.
    `since` is the time at which the evidence last rose from 0, and `age` counts the moments since.
    """

    # state/health.py stores what users see.
    STATE = ("scores", "evidence", "age", "calm")

    def __init__(self) -> None:
        self.is_on, self.since, self.ended_at = False, 0, 0
        self.deviation = self.difference = math.nan
        self.cause, self.judged = "", 0
        self.scores, self.evidence = np.zeros(0), 0.0
        # An alarm that was stored is no young one.
        self.age, self.calm = COASTING, 0

    def observe(self, scores: Array, times: list[int], edge: Edge) -> None:
        """A score is a moment's error over its usual error."""
        self.judged += len(scores)
        scores = np.concatenate([self.scores, scores])
        self.scores = scores[1 - WINDOW :]
        if len(scores) < WINDOW:
            return
        deviations = (levels(scores) / edge.level).tolist()
        for deviation, time in zip(deviations, times[-len(deviations) :], strict=True):
            if not (self.evidence or self.is_on):
                self.since, self.age = time, 0
            step = min(max(math.log(deviation + TINY) / edge.step, -1), 1)
            self.evidence = min(max(self.evidence + step, 0.0), DECISIVE)
            self.calm = self.calm + 1 if self.evidence < SLIGHT_EVIDENCE else 0
            self.deviation, self.age = deviation, self.age + 1
            if self.evidence == DECISIVE:
                self.is_on = True
            elif self.is_on and self.calm >= CALM:
                self._end()
                self.ended_at = time

    def note_stop(self) -> None:
        """What led up to a stop was no fault."""
        self.scores, self.evidence = self.scores[:0], 0.0
        if self.age < COASTING:
            self._end()

    def _end(self) -> None:
        self.is_on, self.cause, self.difference = False, "", math.nan
