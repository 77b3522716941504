"""Widens a dead time's interval by what the samples cannot show of the input's timing.

Times are in samples.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.stats import linregress

from great_ros.core.model.pem import Fit
from great_ros.core.model.response import Estimate, Response
from great_ros.core.model.transfer import Reading
from great_ros.core.timing import Standing

# Uneven times have errors of their own, which may bias a dead time by this much.
BLUR = 0.05
# Steps are not scattered if the errors show less than this share of what that would cause, by so
# many standard errors.
SCATTER_SHARE, STANDARD_ERRORS = 0.3, 3


def with_reading(response: Response, fit: Fit, index: int, shortest: float) -> Response:
    """Also say how the input was read. The search tried dead times from `shortest` on."""
    messages, shape = fit.problem.messages[index], fit.shapes[index]
    reading, dead_time = messages.meant(shape.structure.reading), cast(Estimate, response.dead_time)
    blur = BLUR * messages.are_uneven
    low, high = dead_time.low - blur, dead_time.high + blur
    if _may_be_logged_late(fit, index):
        high += messages.interval / 2
    if reading is Reading.SMOOTH:
        # The robot may have kept each of its many values for a whole sample.
        low -= 0.5
    if any(element.limits_rate for element in shape.structure.elements):
        # A limiter that ramps between the samples acts half a sample later than one that steps.
        low -= 0.5
    if low + messages.phase_of(reading) <= shortest:
        low = 0.0
    return replace(
        response,
        dead_time=dead_time.covering(max(low, 0.0), high),
        reading=reading.value,
        timeout=shape.timeout if shape.structure.expires else None,
    )


def _may_be_logged_late(fit: Fit, index: int) -> bool:
    """Whether the robot may have got each value before its message, and no candidate covers that.

    If a log has only some values, a smooth input was ahead of it by half an interval. A step came
    at any time since the message before, which scatters the steps by the interval / √12. With s as
    the error of so large a shift, the errors e would then follow e² ≈ s² + noise.
    """
    problem, messages = fit.problem, fit.problem.messages[index]
    if messages.standing != Standing.SENT or fit.shapes[index].structure.reading is Reading.SMOOTH:
        return False
    if messages.flows:
        # In closed loop, the smooth candidate has no fair chance. See search.py.
        return problem.closed_loop or not messages.may_be_smooth
    effect, rows = fit.effect(index), np.arange(len(problem.output))
    shifted = np.interp(rows - messages.interval / math.sqrt(12), rows, effect)
    squares = np.square(fit.noise.whiten(problem.observed(effect - shifted)))
    if not np.ptp(squares):
        return True
    line = linregress(squares, np.square(fit.errors))
    return bool(line.slope + STANDARD_ERRORS * line.stderr > SCATTER_SHARE)
