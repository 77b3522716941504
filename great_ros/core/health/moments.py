"""Turns samples into moments. A moment is the mean of `stride` samples.

The check counts in moments, so it works alike on a heater and on a servo at 1 kHz. All arrays have
a row per time, with the inputs first. NaN marks what is unknown, and a row of them stands for a gap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from great_ros.core.arrays import LARGEST_VALUE, TINY, Array, Mask
from great_ros.core.timing import AGE, EXCESS, PHASE

# The slowest output's lag, and the time in which a command moves by its spread, last about so many
# moments, unless a moment is a single sample.
MOMENTS_PER_LAG, MOMENTS_PER_MOVE = 8, 16
# An integrating output is judged by its change over so many moments.
CHANGE_OVER = 4
# A moment's output is known if this share of its samples is.
ENOUGH_SAMPLES = 0.85
# A lag counts only if it explains this share of its output's variance.
EXPLAINED = 0.5
# The pace is found on so many samples at most.
MOST_SAMPLES = 20_000


class Pace(NamedTuple):
    stride: int
    # Per output, whether it is the sum of what the commands cause, as a position is of speeds.
    integrates: Mask

    def moments(self, rows: Array) -> Array:
        """Of as many whole strides as there are."""
        blocks = rows[: len(rows) // self.stride * self.stride]
        blocks = blocks.reshape(-1, self.stride, rows.shape[1])
        known = np.isfinite(blocks).sum(axis=1)
        means = np.nansum(blocks, axis=1) / known.clip(1)
        is_output = np.arange(rows.shape[1]) >= rows.shape[1] - len(self.integrates)
        return np.where(known >= np.where(is_output, ENOUGH_SAMPLES, 1) * self.stride, means, np.nan)

    def judged_values(self, moments: Array) -> Array:
        """Each output, or its change if it integrates: its level may be anywhere."""
        outputs = moments[:, -len(self.integrates) :]
        changes = outputs - trailing(outputs, CHANGE_OVER + 1)[..., 0]
        return np.where(self.integrates, changes, outputs)


def trailing(values: Array, count: int) -> Array:
    """For each row, the last `count` rows along a new last axis. Before the first row is NaN."""
    padded = np.concatenate([np.full((count, *values.shape[1:]), np.nan), values])
    return sliding_window_view(padded, count, axis=0)[1:]


def known_for(values: Array, count: int) -> Mask:
    """Whether each row ends `count` rows without a NaN."""
    rows = np.arange(len(values))
    last_unknown = np.maximum.accumulate(np.where(np.isnan(values).any(axis=1), rows, -1))
    return rows - last_unknown >= count


def despiked(values: Array) -> Array:
    """The running median of five, which is two rows late. It is NaN where the value is."""
    return np.where(np.isnan(values), np.nan, np.sort(trailing(values, 5))[..., 2])


def lagged(values: Array, lag: float) -> Array:
    """Each column through a first-order lag of so many rows. A lag of 1 changes nothing."""
    # scipy.signal takes longer to import than all the rest.
    from scipy.signal import lfilter

    return lfilter([1 / lag], [1, 1 / lag - 1], np.nan_to_num(values), axis=0)


def retimed(values: Array, timings: np.ndarray, n_inputs: int) -> Array:
    """All rows but the last, as if each message had come at its sample's time.

    Two topics keep another beat in each run, which would else look like another delay. An input
    becomes its mean until the next sample, and an output is carried on by its age.
    """
    values = np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
    m, ages = n_inputs, timings[:, n_inputs:, AGE]
    between = (1 + ages[:-1] - ages[1:]).clip(0.5)
    shares = np.hstack([-timings[1:, :m, PHASE], ages[:-1] / between])
    rows = values[:-1] + np.where(shares == 0, 0, shares * np.diff(values, axis=0))
    rows[:, :m] += timings[1:, :m, EXCESS]
    return rows


def spread(values: Array) -> Array:
    """Each column's standard deviation, or 0 if it has no values."""
    return np.ma.masked_invalid(values).std(axis=0).filled(0)


def find_pace(rows: Array, n_inputs: int) -> Pace:
    """Fit each output, and its change, as one lag of the inputs, and keep what fits best."""
    rows = rows[-MOST_SAMPLES:]
    inputs, outputs = rows[:, :n_inputs], despiked(rows[:, n_inputs:])
    lags = 2 ** np.arange(0, math.log2(max(len(rows), 40) / 20), 0.5)
    shares = np.array([_explained(inputs, outputs, lag) for lag in lags])
    as_level, as_change = shares.max(axis=0)
    integrates = as_change > as_level
    shares = np.where(integrates, shares[:, 1], shares[:, 0])
    lag = lags[shares.argmax(axis=0)].max(where=shares.max(axis=0) > EXPLAINED, initial=1)
    # Weighted by itself, a speed is that of the moves, however long the rests between them are.
    steps = np.abs(np.nan_to_num(np.diff(inputs, axis=0)))
    moves = spread(inputs) * steps.sum(axis=0) / (np.square(steps).sum(axis=0) + TINY)
    move = min(moves[moves > 0], default=0)
    return Pace(int(max(lag / MOMENTS_PER_LAG, move / MOMENTS_PER_MOVE, 1)), integrates)


def _explained(inputs: Array, outputs: Array, lag: float) -> list[Array]:
    """The R² of each output's level, and of its change, on the inputs through this lag."""
    span, known = CHANGE_OVER * math.ceil(lag / MOMENTS_PER_LAG), np.isfinite(inputs).all(axis=1)
    centre = inputs[known].mean(axis=0) if known.any() else 0
    answers = lagged(inputs - centre, lag)
    sums = answers.cumsum(axis=0)
    answers[~known] = sums[~known_for(inputs, span + 1)] = np.nan

    def change(values: Array) -> Array:
        return values - trailing(values, span + 1)[..., 0]

    return [_r_squared(answers, outputs), _r_squared(change(sums), change(outputs))]


def _r_squared(columns: Array, targets: Array) -> Array:
    rows = np.isfinite(columns).all(axis=1)
    if not rows.any():
        return np.zeros(targets.shape[1])
    columns = columns[rows] - columns[rows].mean(axis=0)
    known = np.ma.masked_invalid(targets[rows])
    # A jump, as at a wrap, must not outweigh all the motion.
    targets = (known - known.mean(axis=0)).filled(0)
    targets = targets.clip(*np.percentile(targets, [1, 99], axis=0))
    columns = columns / (columns.std(axis=0) + TINY)
    fitted = columns @ np.linalg.lstsq(columns, targets, rcond=None)[0]
    return np.square(fitted).sum(axis=0) / (np.square(targets).sum(axis=0) + TINY)
