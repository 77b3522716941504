"""The rows that a model is fitted on."""

from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import Array, Indices, Mask
from great_ros.core.history import History

# A gap is bridged by at most this many held rows, and rest is kept for this long after a move.
LONGEST_BRIDGE, LONGEST_REST = 100, 1000
# Rows before a stretch that only set the plant's state.
LEAD_IN = 200


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced inputs and outputs. Only `usable` rows are evidence; the rest fill in."""

    inputs: Array
    outputs: Array
    usable: Mask

    def __len__(self) -> int:
        return len(self.usable)

    @classmethod
    def of(cls, history: History, n_inputs: int, latest: int | None = None) -> "Stretch":
        rows = np.flatnonzero(~history.spare[: history.count])[-(latest or 0) :]
        # After a gap of unknown length, the times run on.
        missed = np.diff(history.times[rows], prepend=history.times[rows[:1]] - 1) - 1
        missed[(missed == 0) & (history.joined[rows] == 1) & (rows > 0)] = LONGEST_BRIDGE
        missed = missed.clip(0, LONGEST_BRIDGE)
        if missed.sum() > len(rows):
            missed = np.ceil(missed * len(rows) / missed.sum()).astype(np.int64)
        values = history.values[rows].repeat(missed + 1, axis=0)
        place = np.cumsum(missed + 1) - 1
        usable = np.zeros(len(values), dtype=bool)
        usable[place] = history.unbroken[rows] > 0
        # What the inputs did in a gap shows for a while after it.
        for first, count in zip(place[missed > 0], missed[missed > 0], strict=True):
            usable[first : first + min(5 + count, 30)] = False
        return cls(values[:, :n_inputs], values[:, n_inputs:], usable)

    def part(self, start: int, stop: int | None = None) -> "Stretch":
        """The evidence between these rows, with a lead-in."""
        rows = slice(max(start - LEAD_IN, 0), stop)
        usable = self.usable & (np.arange(len(self)) >= start)
        return Stretch(self.inputs[rows], self.outputs[rows], usable[rows])

    def scaled(self) -> tuple["Stretch", list[Array], list[Array]]:
        """With zero mean and unit spread; and the inputs' and outputs' means, and their spreads."""
        signals = self.inputs, self.outputs
        means = [each[0] + (each - each[0])[self.usable].mean(axis=0) for each in signals]
        spreads = [spread(each) for each in signals]
        inputs, outputs = (
            (x - mean) / size for x, mean, size in zip(signals, means, spreads, strict=True)
        )
        return Stretch(inputs, outputs, self.usable), means, spreads

    def moves(self) -> Mask:
        """Per row and input, whether it has gone a twentieth of its range since it last did."""
        span = np.ptp(self.inputs, axis=0)
        levels = (self.inputs - np.median(self.inputs, axis=0)) / np.where(span > 0, span, 1)
        return np.diff(np.round(20 * levels), axis=0, prepend=np.round(20 * levels[:1])) != 0

    def active(self, reach: int, inputs: slice | int = slice(None)) -> Indices:
        """The usable rows within reach of a move."""
        rows, moved = np.arange(len(self)), self.moves()[:, inputs].reshape(len(self), -1).any(1)
        last = np.maximum.accumulate(np.where(moved, rows, -reach - 1))
        return np.flatnonzero(self.usable & (rows - last <= reach))

    def without_long_rests(self) -> "Stretch":
        """Rest shows the noise alone, and much of it would pass for what the plant is like."""
        rows = self.active(LONGEST_REST)
        if not len(rows):
            return self
        rest = self.usable.copy()
        rest[rows], rest[max(rows[0] - 50, 0) : rows[0]] = False, False
        trimmed = Stretch(self.inputs, self.outputs, self.usable & ~rest)
        return trimmed.part(max(int(rows[0]) - 50, 0), int(rows[-1]) + 1)


def spread(values: Array) -> Array:
    """The standard deviation per column, or 1 where it is constant."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def lagged(values: np.ndarray, rows: Indices, lags: Indices | range) -> Array:
    """(rows, lags, …) of earlier values. Before the first row, that one stands in."""
    return values[np.maximum(rows[:, None] - np.asarray(lags, dtype=np.int64), 0)]


def unexplained(causes: Array, effect: Array) -> float:
    """The variance that a linear fit leaves."""
    causes, effect = (causes - causes.mean(axis=0)) / spread(causes), effect - effect.mean()
    if causes.size:
        effect = (
            effect - causes @ np.linalg.lstsq(causes.T @ causes, causes.T @ effect, rcond=1e-13)[0]
        )
    return float(effect.var())
