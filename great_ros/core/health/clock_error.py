"""Takes out a slight shift in time that the outputs share.

The clocks of two topics are known only to a few milliseconds, and that error drifts. On a repeated
job it would stand out as another delay.
"""

import numpy as np

from great_ros.core.arrays import TINY
from great_ros.core.health.judging import Comparison, Motion

# In moments: the largest shift, and how long a stretch it is found on.
LARGEST_SHIFT, STRETCH = 0.25, 100
# Noise adds up to so many times an output's jitter.
NOISE = 2


def without_clock_error(comparison: Comparison, motion: Motion) -> Comparison:
    """Least squares for e = δ ẏ gives each output's shift δ, and their median is the shared one."""
    rate = np.nan_to_num(np.gradient(comparison.expected, axis=0))
    errors = comparison.measured - comparison.expected
    # A larger error is no shift's, and a bump would else linger in the sums.
    fits = np.abs(errors) <= LARGEST_SHIFT * np.abs(rate) + NOISE * motion.jitter
    terms = np.where(fits, [errors * rate, np.square(rate)], 0)
    sums = terms.cumsum(axis=1)
    sums[:, STRETCH:] = sums[:, STRETCH:] - sums[:, :-STRETCH]
    has_moved = sums[1] > np.square(motion.least_move)
    shifts = np.sort(np.where(has_moved, sums[0] / (sums[1] + TINY), np.nan), axis=1)
    count = has_moved.sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(shifts, middle, 1) for middle in ((count - 1) // 2, count // 2))
    # Of two middle ones it is the nearer to 0, so that one of two outputs can be late by itself.
    shift = np.nan_to_num(np.clip(0, low, high)).clip(-LARGEST_SHIFT, LARGEST_SHIFT)
    # The shift may excuse an error, but must not make one, since it is only an estimate.
    excused = np.nan_to_num(errors).clip(np.minimum(shift * rate, 0), np.maximum(shift * rate, 0))
    return comparison._replace(expected=comparison.expected + excused)
