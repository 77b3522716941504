"""One output's deviation from the reference, and the test that raises its alarm."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from great_ros.core.arrays import TINY, Array

# These count scores, of which each judged moment has one. The deviation rests on so many.
WINDOW = 32
# The evidence that an alarm needs, and the most that there can be. One score adds 1 at most.
DECISIVE = 50.0
# An alarm ends once the evidence has stayed below the first for so many scores.
SLIGHT_EVIDENCE, CALM = 15.0, 500
# An alarm begins only while so many of the latest scores are high.
LATEST = 8
# The reference must have the first number. With fewer than the second, it has hardly shown its
# worst, so the edge is raised by the root of the shortfall.
FEWEST_SCORES, AMPLE_SCORES = 8 * WINDOW, 1200

# These count all moments. A bump is over so long after the evidence was last slight.
LASTING = 100
# A robot may coast for so long before it is seen to have stopped.
COASTING = 400

# In the reference, a level above so many times its 95th percentile is a bump, and sets no edge.
BUMP = 1.5
# In the logarithm of the level.
LEAST_STEP, LARGEST_STEP = 0.25, 2.0
# A reference without any error still allows for errors of half the usual size.
LOWEST_EDGE = 0.5


def levels(scores: Array, window: int = WINDOW) -> Array:
    """The power mean (mean √s)² of each window of scores, which a few large ones sway little."""
    return np.square(sliding_window_view(np.sqrt(scores), window).mean(axis=1))


class Edge(NamedTuple):
    """The highest level in the reference itself, and the logarithm of that over its median."""

    level: float
    step: float

    @classmethod
    def of(cls, scores: Array) -> "Edge | None":
        if len(scores) < FEWEST_SCORES:
            return None
        own = levels(scores)
        highest = float(min(own.max(), BUMP * np.quantile(own, 0.95)))
        level = max(highest * math.sqrt(max(AMPLE_SCORES / len(scores), 1)), LOWEST_EDGE)
        return cls(
            level, min(max(math.log(level / (np.median(own) + TINY)), LEAST_STEP), LARGEST_STEP)
        )


class Alarm:
    """Page's CUSUM test on the deviation d = level / the edge's level:

        evidence = clip(evidence + clip(log d / step, -1, 1), 0, DECISIVE)

    So a reference whose own level varies much asks for a larger or a longer deviation.
    Times are in samples. `since` is when the evidence last rose from 0, and `calm_at` when it was
    last slight. `calm` counts the scores for which it has been slight.
    """

    # These are a checkpoint's. What users see must outlast a release, so state/health.py lists it.
    STATE = ("scores", "evidence", "calm", "calm_at")

    def __init__(self, stride: int) -> None:
        self._stride = stride
        self.is_on, self.since, self.ended_at = False, 0, 0
        self.deviation = self.difference = math.nan
        self.cause, self.judged = "", 0
        self.scores, self.evidence = np.zeros(0), 0.0
        self.calm, self.calm_at = 0, 0

    def observe(self, scores: Array, times: list[int], edge: Edge) -> None:
        """A score is a moment's error over its usual error."""
        self.judged += len(scores)
        scores = np.concatenate([self.scores, scores])
        self.scores = scores[1 - WINDOW :]
        if len(scores) < WINDOW:
            return
        deviations = (levels(scores) / edge.level).tolist()
        is_off = (levels(scores, LATEST) > edge.level).tolist()
        for index in range(-len(deviations), 0):
            self._weigh(deviations[index], times[index], edge)
            has_lasted = times[index] - self.calm_at >= LASTING * self._stride
            if self.evidence == DECISIVE and has_lasted and is_off[index]:
                self.is_on = True
            elif self.is_on and self.calm >= CALM:
                self._end()
                self.ended_at = times[index]

    def _weigh(self, deviation: float, time: int, edge: Edge) -> None:
        if not (self.evidence or self.is_on):
            self.since = time
        step = min(max(math.log(deviation + TINY) / edge.step, -1), 1)
        self.evidence = min(max(self.evidence + step, 0.0), DECISIVE)
        self.deviation = deviation
        if self.evidence < SLIGHT_EVIDENCE:
            self.calm, self.calm_at = self.calm + 1, time
        else:
            self.calm = 0

    def restart_time(self, time: int) -> None:
        self.since, self.ended_at = self.since - time, self.ended_at - time
        self.calm_at -= time

    def note_stop(self, time: int, far: float) -> None:
        """What led up to a stop was no fault.

        Coasting leaves an output `far` off. A slighter alarm stays, as it may be why someone
        has stopped the robot.
        """
        self.scores, self.evidence = self.scores[:0], 0.0
        if self.difference > far and time - self.since < COASTING * self._stride:
            self._end()

    def _end(self) -> None:
        self.is_on, self.cause, self.difference = False, "", math.nan
