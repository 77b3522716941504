"""The rows that a model is fitted on."""

from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import Array, Indices, Mask
from great_ros.core.history import History

# A gap is filled with at most this many rows. After more than the second, a new run begins.
LONGEST_GAP, SHORT_GAP = 100, 10
# Each run's initial state is fitted, which takes time, so only so many runs get one.
MOST_RUNS = 16
# In samples. The rows before a part are kept for as long, since their inputs may still act in it.
LONGEST_DEAD_TIME = 400


@dataclass(frozen=True)
class Dataset:
    """Evenly spaced rows of inputs and outputs. Only `usable` rows are evidence; others fill gaps.

    `times` has each row's time in samples.
    """

    inputs: Array
    outputs: Array
    usable: Mask
    times: Indices

    def __len__(self) -> int:
        return len(self.usable)

    @classmethod
    def whole(cls, inputs: Array, outputs: Array) -> "Dataset":
        """One run without gaps."""
        return cls(inputs, outputs, np.ones(len(inputs), dtype=bool), np.arange(len(inputs)))

    @classmethod
    def of(cls, history: History, n_inputs: int, latest: int | None = None) -> "Dataset":
        rows = np.flatnonzero(~history.spare[: history.count])[-(latest or 0) :]
        inputs, outputs = np.hsplit(history.values[rows], [n_inputs])
        sparse = cls(inputs, outputs, history.unbroken[rows] > 0, history.times[rows])
        return sparse.with_gaps_filled(after_gap=history.joined[rows] == 1)

    def with_gaps_filled(self, after_gap: Mask) -> "Dataset":
        """Repeat the row before each gap. One that the times do not show is taken to be long."""
        missed = np.diff(self.times, prepend=self.times[:1] - 1) - 1
        missed[1:][(after_gap & (missed == 0))[1:]] = LONGEST_GAP
        missed = missed.clip(0, LONGEST_GAP)
        if missed.sum() > max(len(self), MOST_RUNS * LONGEST_GAP):
            missed = missed.clip(0, SHORT_GAP + 1)
        # Each row is followed by as many copies as are missed before the next.
        filled = self.take(np.arange(len(self)).repeat(np.append(missed[1:], 0)[: len(self)] + 1))
        filled.usable[1:] &= np.diff(filled.times) != 0
        return filled

    def holding(self, wrong: Mask) -> "Dataset":
        """Hold each signal where it is wrong, inputs first, and make those rows unusable."""
        rows = np.arange(len(self))[:, np.newaxis]
        first_right = wrong.argmin(axis=0)
        sources = np.maximum.accumulate(np.where(wrong, first_right, rows), axis=0)
        values = np.take_along_axis(np.hstack([self.inputs, self.outputs]), sources, axis=0)
        inputs, outputs = np.hsplit(values, [self.inputs.shape[1]])
        return Dataset(inputs, outputs, self.usable & ~wrong.any(axis=1), self.times)

    def take(self, rows: Indices | Mask | slice) -> "Dataset":
        return Dataset(self.inputs[rows], self.outputs[rows], self.usable[rows], self.times[rows])

    def part(self, start: int, stop: int | None = None) -> "Dataset":
        """The evidence between these rows, with a lead-in."""
        usable = self.usable & (np.arange(len(self)) >= start)
        masked = Dataset(self.inputs, self.outputs, usable, self.times)
        return masked.take(slice(max(start - LONGEST_DEAD_TIME, 0), stop))

    def spreads(self) -> tuple[Array, Array]:
        """Of the inputs and of the outputs. Fits work on signals that are divided by these."""
        return spread(self.inputs), spread(self.outputs[self.usable])

    def restarts(self) -> Indices:
        """The rows at which a run begins after one of the longest gaps."""
        rows = np.flatnonzero(self.usable)
        gaps = np.diff(rows, prepend=-1) - 1
        longest = np.argsort(-gaps, kind="stable")[:MOST_RUNS]
        return np.sort(rows[longest[gaps[longest] > SHORT_GAP]])

    def unbroken(self, lags: int) -> Indices:
        """The usable rows that have so many rows of their own run before them."""
        usable = self.usable.copy()
        for start in (0, *self.restarts()):
            usable[start : start + lags] = False
        return np.flatnonzero(usable)

    def input_changes(self) -> Indices:
        """The usable rows at which an input has another value than in the row before."""
        changed = np.diff(self.inputs, axis=0, prepend=self.inputs[:1]).any(axis=1)
        return np.flatnonzero(changed & self.usable)


def spread(values: Array) -> Array:
    """The standard deviation per column, or 1 where it is constant."""
    deviations = (values - values[0]).std(axis=0)
    return np.where(deviations > 0, deviations, 1.0)
