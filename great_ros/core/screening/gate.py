"""Lets rows into the history, and imputes the values that are missing."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Mask, all_usable
from great_ros.core.history import History
from great_ros.core.layout import Layout
from great_ros.core.screening.innovations import Expectation


class Admission(NamedTuple):
    """What became of a row."""

    # So many of the history's last rows have just been accepted as they were measured.
    accepted: int
    # Divided by the expectation's inflation. None if they say nothing of the plant.
    squared_innovations: list[float] | None = None


class Gate:
    """Believes every finite value. In place of another it imputes the last input, or the expected
    output. A row with an imputed value is predicted from, but not learned from.

    `missing` counts the rows in a run that were not finite. `unjudged` counts down the rows whose
    outputs answer an imputed input, and so cannot be judged.
    """

    STATE: tuple[str, ...] = ("missing", "unjudged")

    def __init__(self, layout: Layout, history: History) -> None:
        self._layout, self._history = layout, history
        # The measured values of the history's last rows, while it is open whether to believe them.
        # Only the subclass that rejects outliers has any.
        self.pending = np.zeros((0, layout.channels))
        self.missing = self.unjudged = 0
        self.samples = self.outliers = self.non_finite = 0

    def restart(self) -> None:
        self._history.cut()
        self.pending, self.unjudged = self.pending[:0], 0

    def admit(self, row: Array, time: int, expectation: Expectation | None = None) -> Admission:
        """Append a row of inputs and outputs to the history, as it is or in part imputed."""
        self.samples += 1
        self.unjudged = max(self.unjudged - 1, 0)
        if all_usable(row):
            self.missing = 0
            return self._admit_finite(row, time, expectation)
        self.missing += 1
        self.non_finite += 1
        if self._history.length and self.missing <= self._layout.span:
            self._admit_missing(row, time, expectation)
        else:
            self.restart()
        return Admission(accepted=0)

    def adopt_new_level(self) -> bool:
        """Call after a whole trajectory. Return whether it is the first after a break."""
        return False

    def _admit_finite(self, row: Array, time: int, expectation: Expectation | None) -> Admission:
        squared_innovations = self._squared_innovations(row, expectation)
        self._history.append(row, time, real=True)
        return Admission(1, squared_innovations)

    def _admit_missing(self, row: Array, time: int, expectation: Expectation | None) -> None:
        self._impute(row, ~usable_values(row), time, expectation)

    def _squared_innovations(
        self, row: Array, expectation: Expectation | None
    ) -> list[float] | None:
        if expectation is None or self.unjudged:
            return None
        innovations = row[self._layout.n_inputs :] - expectation.after(self._step(row))
        return [value * value / expectation.inflation for value in innovations.tolist()]

    def _step(self, row: Array) -> Array:
        """The inputs' change from the history's last row to this one."""
        return (row - self._history.last)[: self._layout.n_inputs]

    def _impute(self, row: Array, wrong: Mask, time: int, expectation: Expectation | None) -> None:
        m = self._layout.n_inputs
        imputed = np.where(wrong, self._history.last, row)
        if expectation is not None and expectation.is_ordinary(step := self._step(imputed)):
            imputed[m:] = np.where(wrong[m:], expectation.after(step), row[m:])
        if wrong[:m].any():
            self.unjudged = self._layout.past + 1
        self._history.append(imputed, time, real=False)


def usable_values(row: Array) -> Mask:
    """Which values are finite, and small enough for `all_usable` to hold for any row of such."""
    return np.abs(row) < LARGEST_VALUE / len(row)
