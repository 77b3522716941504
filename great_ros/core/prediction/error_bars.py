"""Error bars and recent errors, both from predictions of data that the model had not seen."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Mask, column_sums
from great_ros.core.layout import Layout
from great_ros.core.prediction.modes import Mode
from great_ros.core.tracking.window import Window

# In samples: how long errors are remembered, and how many it takes to replace the first guess.
MEMORY, SETTLED = 50, 10
# Users get standard deviations, and take ± NORMAL_95 of them for the 95% band, as the replay does.
# The variances are calibrated for that band, and another holds only as far as errors are normal.
NORMAL_95, MISS_RATE = 1.96, 0.05
# How far one miss of the band widens the variance's factor, in logarithms.
WIDENING = 0.1
# The factor stays between these. A long standstill without a miss would otherwise take it to 0.
NARROWEST, WIDEST = 0.5, 25.0


class Members:
    """Which of a batch's samples count, by mode and sample."""

    def __init__(self, mask: Mask) -> None:
        self.mask, self._rows = mask, mask[:, np.newaxis].astype(float)
        # A column, by mode.
        self.count = self._rows.sum(axis=2)

    def sum(self, values: Array) -> Array:
        """Sum over the samples that count. The last axes are by mode, sample and target."""
        return (self._rows @ values)[..., 0, :]


class ErrorBars:
    """`variances` by mode and target, such that ±1.96 standard deviations cover 95% of the errors.

    Real errors are not normal, so their mean square is corrected by online quantile tracking, as
    in adaptive conformal inference. Each miss widens the band, and nineteen hits undo that:

        variance = mean square × factor,   log factor += WIDENING (missed - 0.05)
    """

    STATE = ("variances", "mean_squares", "factors", "count")

    def __init__(self, n_targets: int, memory: int = MEMORY) -> None:
        shape, self._memory = (len(Mode), n_targets), memory
        self.variances, self.mean_squares = np.zeros(shape), np.zeros(shape)
        self.factors = np.ones(shape)
        self.count = np.zeros((len(Mode), 1))

    @property
    def settled(self) -> Mask:
        """A column, by mode."""
        return self.count >= SETTLED

    def observe(self, squared_errors: Array, members: Members) -> None:
        """Take in squared errors by mode, sample and target."""
        missed = squared_errors > NORMAL_95**2 * self.variances[:, np.newaxis]
        self.factors *= np.exp(WIDENING * members.sum(np.subtract(missed, MISS_RATE)))
        self.factors = np.minimum(np.maximum(self.factors, NARROWEST), WIDEST)
        self.count = np.minimum(self.count + members.count, self._memory)
        surplus = members.sum(squared_errors) - members.count * self.mean_squares
        self.mean_squares += surplus / np.maximum(self.count, 1)
        np.copyto(self.variances, self.mean_squares * self.factors + TINY, where=self.settled)


def spliced(by_mode: Array, planned_targets: int, otherwise: Mode) -> Array:
    """A plan's values for so many targets, and then those of the other mode."""
    if planned_targets >= by_mode.shape[1]:
        return by_mode[Mode.PLANNED]
    if not planned_targets:
        return by_mode[otherwise]
    planned, other = by_mode[Mode.PLANNED], by_mode[otherwise]
    return np.concatenate((planned[:planned_targets], other[planned_targets:]))


def variance_of_hold(window: Window, layout: Layout) -> Array:
    """Hold's mean squared error in the window. It is the first guess for every error bar."""
    samples = window.samples[: window.count]
    errors = samples[:, layout.known :] - samples[:, layout.last_output_rows]
    return np.square(errors).mean(axis=0) + TINY


class Errors(NamedTuple):
    """A value per output for each mode, and for hold."""

    planned: Array
    held: Array
    forecast: Array
    output_only: Array
    hold: Array


class RecentErrors:
    """The mean squared errors per output over the last MEMORY samples or so, for the status."""

    STATE = ("mean_squares", "count")

    def __init__(self, n_outputs: int) -> None:
        self.mean_squares = np.zeros((len(Errors._fields), n_outputs))
        self.count = 0

    def observe(self, by_mode: Array, of_hold: Array) -> Array:
        """Take in a batch's errors by sample and target. Return their mean squares, as `Errors`."""
        errors = np.concatenate((by_mode, of_hold[np.newaxis]))
        squares = np.square(errors).reshape(len(errors), -1, self.mean_squares.shape[1])
        means = column_sums(squares) / squares.shape[1]
        self.count = min(self.count + len(of_hold), MEMORY)
        self.mean_squares += len(of_hold) / self.count * (means - self.mean_squares)
        return means

    def root_mean_squares(self) -> Errors:
        return Errors(*np.sqrt(self.mean_squares))
