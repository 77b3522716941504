"""One output's deviation from the reference, and the test that raises its alarm."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from great_ros.core.arrays import TINY, Array

# All counts are of judged moments. The deviation rests on so many.
WINDOW = 32
# The evidence that an alarm needs. One moment adds 1 at most.
DECISIVE = 50.0
# A bump passes. So the latest few moments must still be off, so many moments after the evidence was
# last slight. These include the moments that were not judged.
LATEST, LASTING = 8, 100
# An alarm ends once the evidence has stayed below the first for so many moments.
SLIGHT_EVIDENCE, CALM = 15.0, 500
# A stop explains an alarm that began up to so many moments before it, as the robot coasted.
COASTING = 200
# The reference must have the first number of moments in which the output moves. With fewer than the
# second, it has hardly shown its worst, so the edge is raised by the root of the shortfall.
FEWEST_MOMENTS, AMPLE_MOMENTS = 8 * WINDOW, 1200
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
        if len(scores) < FEWEST_MOMENTS:
            return None
        own = levels(scores)
        highest = float(min(own.max(), BUMP * np.quantile(own, 0.95)))
        level = max(highest * math.sqrt(max(AMPLE_MOMENTS / len(scores), 1)), LOWEST_EDGE)
        return cls(
            level, min(max(math.log(level / (np.median(own) + TINY)), LEAST_STEP), LARGEST_STEP)
        )


class Alarm:
    """Page's CUSUM test on the deviation d = level / the edge's level:

        evidence = max(0, evidence + clip(log d / step, -1, 1))

    So a reference whose own level varies much asks for a larger or a longer deviation.
    `since` is the time at which the evidence last rose from 0, and `age` counts the moments since.
    `calm` counts the moments of slight evidence in a row, and `calm_at` is the last one's time.
    """

    # state/health.py stores what users see.
    STATE = ("scores", "evidence", "age", "calm", "calm_at")

    def __init__(self, stride: int) -> None:
        self._stride = stride
        self.is_on, self.since, self.ended_at = False, 0, 0
        self.deviation = self.difference = math.nan
        self.cause, self.judged = "", 0
        self.scores, self.evidence = np.zeros(0), 0.0
        # An alarm that was stored is no young one.
        self.age, self.calm, self.calm_at = COASTING, 0, 0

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
            self.since, self.age = time, 0
        step = min(max(math.log(deviation + TINY) / edge.step, -1), 1)
        self.evidence = min(max(self.evidence + step, 0.0), DECISIVE)
        self.deviation, self.age = deviation, self.age + 1
        if self.evidence < SLIGHT_EVIDENCE:
            self.calm, self.calm_at = self.calm + 1, time
        else:
            self.calm = 0

    def restart_time(self, time: int) -> None:
        self.since, self.ended_at = self.since - time, self.ended_at - time
        self.calm_at -= time

    def note_stop(self) -> None:
        """What led up to a stop was no fault."""
        self.scores, self.evidence = self.scores[:0], 0.0
        if self.age < COASTING:
            self._end()

    def _end(self) -> None:
        self.is_on, self.cause, self.difference = False, "", math.nan
