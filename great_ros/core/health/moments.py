"""Turns samples into moments. A moment is the mean of `stride` samples.

The check counts in moments, so it works alike on a heater and on a servo at 1 kHz. All arrays have
a row per time, with the inputs first. NaN marks what is unknown, and a row of them is a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, TINY, Array, Mask
from great_ros.core.health import series
from great_ros.core.timing import AGE, EXCESS, PHASE

# The slowest output's lag, and the time in which a command moves by its spread, last at least so
# many moments, unless a moment is a single sample.
MOMENTS_PER_LAG, MOMENTS_PER_MOVE = 8, 16
# The stride is up to half as long if the reference would else have fewer moments than this.
AMPLE_MOMENTS = 1000
# An integrating output is judged by its change over so many moments.
CHANGE_OVER = 4
# A moment's output is known if this share of its samples is.
ENOUGH_SAMPLES = 0.85
# A spike is so many times as far from its neighbours' median as that median's largest steps are.
SPIKE = 4
# A lag counts only if it explains this share of its output's variance.
EXPLAINED = 0.5
# The lags are sought on so many of the samples before the last move, up to this share of them.
MOST_SAMPLES, LONGEST_LAG = 30_000, 0.05


class Pace(NamedTuple):
    """`integrates` marks each output that sums up what the commands cause, as a position does."""

    stride: int
    integrates: Mask

    def moments(self, rows: Array) -> Array:
        """Of as many whole strides as there are."""
        blocks = rows[: len(rows) // self.stride * self.stride]
        blocks = blocks.reshape(-1, self.stride, rows.shape[1]).swapaxes(0, 1)
        is_output = np.arange(rows.shape[1]) >= rows.shape[1] - len(self.integrates)
        is_known = np.isfinite(blocks).mean(axis=0) >= np.where(is_output, ENOUGH_SAMPLES, 1)
        return np.where(is_known, series.mean(blocks), np.nan)

    def spans(self) -> Array:
        """Per output, the samples that a change is over, or 1 if its level is judged."""
        return np.where(self.integrates, float(CHANGE_OVER * self.stride), 1.0)

    def judged_values(self, moments: Array) -> Array:
        """Each output, or its change if it integrates: its level may be anywhere."""
        outputs = moments[:, -len(self.integrates) :]
        return np.where(self.integrates, _change(outputs, CHANGE_OVER), outputs)


def retimed(values: Array, timings: np.ndarray, n_inputs: int) -> Array:
    """All rows but the last, as if each message had come at its sample's time.

    Two topics keep another beat in each run, which would else look like another delay. An input
    becomes its mean until the next sample, and an output is carried on by its age:

        u(t) - phase(t + 1) (u(t + 1) - u(t)) + excess(t + 1)      y(t) + age(t) ẏ(t)
    """
    values = np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)
    m, ages = n_inputs, timings[:, n_inputs:, AGE]
    between = (1 + ages[:-1] - ages[1:]).clip(0.5)
    shares = np.hstack([-timings[1:, :m, PHASE], ages[:-1] / between])
    rows = values[:-1] + np.where(shares == 0, 0, shares * np.diff(values, axis=0))
    rows[:, :m] += timings[1:, :m, EXCESS]
    return rows


def spike_sizes(rows: Array, n_inputs: int) -> Array:
    """Per channel, how far a spike stands out. An input has none, since a pulse may be meant."""
    steps = np.abs(np.diff(series.despiked(rows), axis=0))
    sizes = SPIKE * series.percentile(np.where(steps > 0, steps, np.nan), 99)
    return np.where(np.arange(len(sizes)) < n_inputs, np.inf, sizes)


def without_spikes(rows: Array, sizes: Array) -> Array:
    """Hampel's filter, for all rows but the `REACH` at either end."""
    medians = series.running_median(rows)[2 * series.REACH :]
    rows = rows[series.REACH : -series.REACH]
    return np.where(np.abs(rows - medians) > sizes, medians, rows)


def find_pace(rows: Array, n_inputs: int) -> Pace:
    """Fit each output, and its change, as one lag of the inputs, and keep what fits best."""
    steps = np.abs(np.nan_to_num(np.diff(rows[:, :n_inputs], axis=0)))
    last_move = int(np.flatnonzero(steps.any(axis=1)).max(initial=0))
    inputs, outputs = np.hsplit(rows[max(last_move - MOST_SAMPLES, 0) :][:MOST_SAMPLES], [n_inputs])
    lags = 2 ** np.arange(0, math.log2(LONGEST_LAG * len(inputs)), 0.5)
    as_level, as_change = np.stack([_explained(inputs, outputs, lag) for lag in lags], axis=1)
    # A sum goes much further than it changes at a time, which an oscillation does not.
    wanders = series.spread(_change(outputs, CHANGE_OVER)) < series.spread(outputs)
    integrates = wanders & (as_change.max(axis=0) > as_level.max(axis=0))
    shares = np.where(integrates, as_change, as_level)
    lag = max(lags[shares.argmax(axis=0)][shares.max(axis=0) > EXPLAINED], default=1)
    # A move's time is the spread over the speed. Weighted by itself, as Σ step² / Σ step, that
    # speed is the one of the moves, however long the rests between them are.
    moves = series.spread(inputs) * steps.sum(axis=0) / (np.square(steps).sum(axis=0) + TINY)
    stride = max(lag / MOMENTS_PER_LAG, min(moves[moves > 0], default=0) / MOMENTS_PER_MOVE)
    return Pace(max(int(np.clip(len(rows) / AMPLE_MOMENTS, stride / 2, stride)), 1), integrates)


def _explained(inputs: Array, outputs: Array, lag: float) -> list[Array]:
    """The R² of each output's level, and of its change, on the inputs through this lag."""
    span = CHANGE_OVER * math.ceil(lag / MOMENTS_PER_LAG)
    answers = series.lagged(inputs - series.mean(inputs), lag)
    sums = _change(answers.cumsum(axis=0), span)
    rows = series.known_for(inputs, span + 1)
    if not rows.any():
        return [np.zeros(outputs.shape[1])] * 2
    changes = _change(outputs, span)
    return [_r_squared(answers[rows], outputs[rows]), _r_squared(sums[rows], changes[rows])]


def _change(values: Array, span: int) -> Array:
    return values - series.trailing(values, span + 1)[..., 0]


def _r_squared(columns: Array, targets: Array) -> Array:
    # A jump, as at a wrap, must not outweigh all the motion.
    targets = targets.clip(series.percentile(targets, 1), series.percentile(targets, 99))
    targets = np.nan_to_num(targets - series.mean(targets))
    columns = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + TINY)
    fitted = columns @ np.linalg.lstsq(columns, targets, rcond=None)[0]
    return np.square(fitted).sum(axis=0) / (np.square(targets).sum(axis=0) + TINY)
