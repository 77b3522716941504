"""Measures the beat of a topic's messages, and keeps a grid on it. Times are in nanoseconds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.signals.settings import SECOND

# An estimate's uncertainty is this many standard errors, so that a round rate is seldom missed.
STANDARD_ERRORS = 4.5
# However rough the timing, rounding moves a period by this share at most.
MOST_ROUNDING = 0.03
# A pause counts as a whole number of beats if it is this close to one, and fewer than this.
WHOLE_BEAT, MOST_BEATS = 0.35, 6
# A grid is compared with the messages once in this many samples.
BLOCK = 16
# Messages keep a beat if their phases' mean resultant length, from 0 to 1, is at least this.
COHERENT = 0.6
# The grid stays as it is while it is within this share of a period of the beat.
PHASE_SLACK = 0.1


class Interval(NamedTuple):
    """The true interval lies within `value` ± `uncertainty`."""

    value: float
    uncertainty: float


def measure_interval(times: Sequence[int]) -> Interval:
    """The interval between messages, from two or more of their times."""
    elapsed = np.array([time - times[0] for time in times], float)
    pauses = np.diff(elapsed)
    if np.ptp(pauses) == 0:
        return Interval(float(pauses[0]), 0.0)
    beats = pauses / np.median(pauses)
    whole = np.rint(beats)
    if ((whole >= 1) & (whole < MOST_BEATS) & (np.abs(beats - whole) < WHOLE_BEAT)).all():
        # Counting beats, and not messages, allows for those that were lost.
        return _slope(np.append(0, whole.cumsum()), elapsed)
    return _median_slope(elapsed)


def _slope(beats: Array, times: Array) -> Interval:
    """Least squares for time = start + interval · beat."""
    beats, times = beats - beats.mean(), times - times.mean()
    interval = beats @ times / (beats @ beats)
    residuals = times - interval * beats
    variance = residuals @ residuals / (len(times) - 2) / (beats @ beats)
    return Interval(float(interval), STANDARD_ERRORS * math.sqrt(variance))


def _median_slope(times: Array) -> Interval:
    """For bursts, late messages and gaps: the median pace over a quarter of the messages."""
    stride = max(len(times) // 4, 1)
    slopes = (times[stride:] - times[:-stride]) / stride
    interval = float(np.median(slopes))
    # Over four separate strides, this median's standard error is near the median deviation.
    return Interval(interval, STANDARD_ERRORS * float(np.median(np.abs(slopes - interval))))


def round_period(interval: Interval) -> int:
    """The period or rate with the fewest digits that the measurement cannot tell from its own."""
    measured = interval.value
    slack = min(interval.uncertainty, MOST_ROUNDING * measured)
    for digits in range(1, 7):
        round_in_seconds = float(f"{measured:.{digits}g}")
        round_in_hertz = SECOND / float(f"{SECOND / measured:.{digits}g}")
        nearest = min(round_in_hertz, round_in_seconds, key=lambda period: abs(period - measured))
        if abs(nearest - measured) <= slack:
            return max(round(nearest), 1)
    return max(round(measured), 1)


class Phase(NamedTuple):
    """How long after a grid's times some messages come, by circular statistics."""

    offset: float
    standard_error: float
    coherence: float


def measure_phase(offsets: Sequence[int], period: int) -> Phase:
    """Each offset is a message's time less any time of the grid."""
    turns = np.array([offset % period for offset in offsets], float) / period
    mean = np.exp(math.tau * 1j * turns).mean()
    coherence = float(np.clip(abs(mean), 1e-9, 1))
    radian = period / math.tau
    deviation = math.sqrt(-2 * math.log(coherence)) * radian
    return Phase(float(np.angle(mean)) * radian, deviation / math.sqrt(len(turns)), coherence)


class BeatTracker:
    """A phase-locked loop with a dead band, for a grid that takes one sample per message.

    No measured period is exact. Left alone, the grid would slide past the messages, and repeat
    or drop one each time that it had slid a whole period.
    """

    def __init__(self) -> None:
        self._offsets: list[int] = []
        # The period is measured from here: a time on the beat, its error, and the samples since.
        self._origin: int | None = None
        self._origin_error = 0.0
        self._samples = 0

    def following(self, time: int, message_time: int, period: int) -> tuple[int, int]:
        """Take in a sample's time and its message's. Return the next time, and the period."""
        self._offsets.append(message_time - time)
        self._samples += 1
        if len(self._offsets) < BLOCK:
            return time + period, period
        phase, self._offsets = measure_phase(self._offsets, period), []
        if phase.coherence < COHERENT:
            self._origin = None
            return time + period, period

        # The mean phase is that of the block's middle.
        half_block = (BLOCK - 1) / 2
        middle = time + round(phase.offset - half_block * period)
        has_slid = abs(phase.offset) > PHASE_SLACK * period + 3 * phase.standard_error
        if self._origin is None:
            self._origin, self._origin_error, self._samples = middle, phase.standard_error, 0
        elif has_slid:
            error = STANDARD_ERRORS * math.hypot(self._origin_error, phase.standard_error)
            span = middle - self._origin
            period = round_period(Interval(span / self._samples, error / self._samples))
        return (middle + round((half_block + 1) * period) if has_slid else time + period), period
