"""Measures the beat of a topic's messages, and keeps a grid on it. Times are in nanoseconds."""

import math
from collections import deque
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
# Up to this share of the beats may have lost their message. With more, there is no such beat.
MOST_LOST = 0.25
# Off the beat, no message was lost or held up if all pauses are below this many mean ones.
NONE_LOST = 1.75
# The rate is measured again on each block of so many messages, and the last so many are kept.
RATE_BLOCK, MOST_BLOCKS = 64, 256
# A block whose interval is further than this share from the median block's is left out.
STRAY_BLOCK = 0.1
# A rate is well known if it is uncertain by less than this share.
WELL_KNOWN = 0.01
# A grid is compared with the messages once in this many samples.
PHASE_BLOCK = 16
# Messages keep a beat if their phases' mean resultant length, from 0 to 1, is at least this.
COHERENT = 0.6
# The grid stays as it is while it is within this share of a period of the beat.
PHASE_SLACK = 0.05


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
    on_beat = (whole >= 1) & (whole < MOST_BEATS) & (np.abs(beats - whole) < WHOLE_BEAT)
    if on_beat.all() and len(pauses) >= (1 - MOST_LOST) * whole.sum():
        # Counting beats, and not messages, allows for those that were lost.
        return _slope(np.append(0, whole.cumsum()), elapsed)
    if pauses.max() < NONE_LOST * pauses.mean():
        return _slope(np.arange(len(elapsed), dtype=float), elapsed)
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


class RateMeter:
    """A topic's interval over the long run, by the method of batch means.

    Real timing wanders, so the blocks may scatter by more than each one's own uncertainty.
    """

    def __init__(self) -> None:
        # None while it is not well known, as when the messages keep no beat at all.
        self.interval: Interval | None = None
        self._blocks: deque[Interval] = deque(maxlen=MOST_BLOCKS)
        self._times: list[int] = []

    def add(self, time: int) -> None:
        if self._times and time <= self._times[-1]:
            self._times.clear()
        self._times.append(time)
        if len(self._times) < RATE_BLOCK:
            return
        self._blocks.append(measure_interval(self._times))
        self._times = [time]
        values, uncertainties = np.array(self._blocks).T
        median = np.sort(values)[len(values) // 2]
        usual = np.abs(values - median) <= STRAY_BLOCK * median
        of_one = max(STANDARD_ERRORS * values[usual].std(), np.median(uncertainties[usual]))
        mean = Interval(float(values[usual].mean()), float(of_one) / math.sqrt(usual.sum()))
        self.interval = mean if mean.uncertainty < WELL_KNOWN * mean.value else None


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


class PhaseLock:
    """Keeps a grid that takes one sample per message on the messages' phase.

    No measured period is exact. Left alone, the grid would slide past the messages, and repeat
    or drop one each time that it had slid a whole period.
    """

    def __init__(self) -> None:
        self._offsets: list[int] = []

    def correction(self, offset: int, period: int) -> int:
        """Take in how long after a sample its message came. Return how far to move the grid."""
        self._offsets.append(offset)
        if len(self._offsets) < PHASE_BLOCK:
            return 0
        phase, self._offsets = measure_phase(self._offsets, period), []
        has_slid = abs(phase.offset) > PHASE_SLACK * period + 3 * phase.standard_error
        return round(phase.offset) if has_slid and phase.coherence >= COHERENT else 0
