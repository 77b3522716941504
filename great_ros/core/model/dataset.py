"""The rows that a model is fitted on."""

from dataclasses import dataclass, replace

import numpy as np

from great_ros.core.arrays import Array, Indices, Mask
from great_ros.core.history import KEPT, History

# A gap is filled with at most this many rows. After more than the second, a new run begins.
LONGEST_GAP, SHORT_GAP = 100, 10
# Each run's initial state is fitted, which takes time, so only so many runs get one.
MOST_RUNS = 16
# In samples. The rows before a part are kept for as long, since their inputs may still act in it.
LONGEST_DEAD_TIME = 400
# Joints that moved at different times have different rows. So many of them all are kept.
MOST_JOINT_ROWS = 4 * KEPT


@dataclass(frozen=True)
class Dataset:
    """Evenly spaced rows of inputs and outputs. Only `usable` rows are evidence; others fill gaps.

    `times` has each row's time in samples. If input i acts on output i alone, `by_joint` says per
    row and joint whether a usable row is evidence for that joint. Otherwise it is None.
    """

    inputs: Array
    outputs: Array
    usable: Mask
    times: Indices
    by_joint: Mask | None = None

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

    @classmethod
    def of_joints(cls, histories: list[History], latest: int | None = None) -> "Dataset":
        """The times that any joint has kept. A joint that lacks one holds its row from before."""
        kept = [np.flatnonzero(~history.spare[: history.count]) for history in histories]
        own_times = [history.times[rows] for history, rows in zip(histories, kept, strict=True)]
        times = np.unique(np.concatenate(own_times))[-(latest or MOST_JOINT_ROWS) :]
        values = np.zeros((len(times), 2, len(histories)))
        by_joint = np.zeros((len(times), len(histories)), dtype=bool)
        after_gap = np.zeros(len(times), dtype=bool)
        for joint, history in enumerate(histories):
            if len(kept[joint]):
                rows = kept[joint][(own_times[joint].searchsorted(times, "right") - 1).clip(0)]
                is_own = history.times[rows] == times
                values[..., joint] = history.values[rows]
                by_joint[:, joint] = is_own & (history.unbroken[rows] > 0)
                after_gap |= is_own & (history.joined[rows] == 1)
        sparse = cls(values[:, 0], values[:, 1], by_joint.sum(axis=1) > 0, times, by_joint)
        return sparse.with_gaps_filled(after_gap)

    def joints(self) -> list["Dataset"]:
        """A dataset for each joint, or none if the inputs are not independent."""
        if self.by_joint is None:
            return []
        return [
            Dataset(self.inputs[:, [j]], self.outputs[:, [j]], self.usable & usable, self.times)
            for j, usable in enumerate(self.by_joint.T)
        ]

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
        if self.by_joint is None:
            return Dataset(inputs, outputs, self.usable & ~wrong.any(axis=1), self.times)
        by_joint = self.by_joint & ~np.logical_or(*np.hsplit(wrong, 2))
        return Dataset(inputs, outputs, self.usable & by_joint.any(axis=1), self.times, by_joint)

    def take(self, rows: Indices | Mask | slice) -> "Dataset":
        by_joint = None if self.by_joint is None else self.by_joint[rows]
        inputs, outputs = self.inputs[rows], self.outputs[rows]
        return Dataset(inputs, outputs, self.usable[rows], self.times[rows], by_joint)

    def part(self, start: int, stop: int | None = None) -> "Dataset":
        """The evidence between these rows, with a lead-in."""
        usable = self.usable & (np.arange(len(self)) >= start)
        return replace(self, usable=usable).take(slice(max(start - LONGEST_DEAD_TIME, 0), stop))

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
