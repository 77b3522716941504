"""Filters and figures of arrays that have a row per time, with NaN for what is unknown."""

import numpy as np

from great_ros.core.arrays import Array, Mask

# A median of five needs so many rows on either side, and is that late.
REACH = 2
# So many percent of the values at either end may be glitches.
GLITCHES = 0.2


def trailing(values: Array, count: int) -> Array:
    """For each row, the last `count` rows along a new last axis. Before the first row is NaN."""
    padded = np.concatenate([np.full((count, *values.shape[1:]), np.nan), values])
    return np.lib.stride_tricks.sliding_window_view(padded, count, axis=0)[1:]


def known_for(values: Array, count: int) -> Mask:
    """Whether each row ends `count` rows without a NaN."""
    rows = np.arange(len(values))
    last_unknown = np.maximum.accumulate(np.where(np.isnan(values).any(axis=1), rows, -1))
    return rows - last_unknown >= count


def running_median(values: Array) -> Array:
    """Of the last five rows. A NaN counts as the largest value."""
    return np.sort(trailing(values, 2 * REACH + 1))[..., REACH]


def despiked(values: Array) -> Array:
    """The running median, and NaN where the value is."""
    return np.where(np.isnan(values), np.nan, running_median(values))


def lagged(values: Array, lag: float) -> Array:
    """Each column through a first-order lag of so many rows. A lag of 1 changes nothing."""
    # scipy.signal takes longer to import than all the rest.
    from scipy.signal import lfilter

    return lfilter([1 / lag], [1, 1 / lag - 1], np.nan_to_num(values), axis=0)


def percentile(values: Array, percent: float) -> Array:
    """Each column's, or 0 if it has no values."""
    known = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.percentile(each, percent) if len(each) else 0.0 for each in known])


def mean(values: Array) -> Array:
    """Each column's, or 0 if it has no values."""
    return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0).clip(1)


def without_extremes(values: Array) -> Array:
    return values.clip(percentile(values, GLITCHES), percentile(values, 100 - GLITCHES))


def spread(values: Array) -> Array:
    """Each column's standard deviation, but for its glitches."""
    values = without_extremes(values)
    return np.sqrt(mean(np.square(values - mean(values))))


def without_glitches(values: Array) -> Array:
    """NaN in place of each value that lies beyond its column's usual range by more than that."""
    low, high = percentile(values, GLITCHES), percentile(values, 100 - GLITCHES)
    beyond = np.maximum(low - values, values - high)
    # A command that only pulses has no such range.
    return np.where((beyond > high - low) & (high > low), np.nan, values)
