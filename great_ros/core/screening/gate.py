"""The recent history, with spikes and missing values kept out of it."""

from operator import le

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Mask, all_usable, largest_ratio
from great_ros.core.layout import Layout

# An output is suspect this many one-step errors away from both its prediction and its last value.
SUSPECT = 8.0
# Any channel is wild when it jumps by this many times the whole range it has covered.
WILD = 5.0
# Suspect and wild values are believed once they have lasted this many samples.
SUSPECT_PATIENCE, WILD_PATIENCE = 2, 4
# A believed jump of this many ranges is a break in the signal, not dynamics.
BREAK = 100.0
# With its variance inflated this much, a prediction is no ground for doubt.
NOVEL = 5.0
MEMORY = 50
SETTLED = 10


class Gate:
    """Holds the last `span` samples. A doubtful value is replaced until the next ones decide."""

    SAVED = (
        "history", "doubted", "waiting", "wild", "length", "unbroken", "blind", "missing",
        "low", "high", "variance", "errors", "surprises", "primed", "outliers", "non_finite",
        "samples", "displaced", "former",
    )  # fmt: skip

    def __init__(self, layout: Layout, screens: bool) -> None:
        self.layout, self.screens = layout, screens
        self.history = np.zeros((layout.span, layout.channels))
        self.doubted = np.zeros((WILD_PATIENCE, layout.channels))
        self.low, self.high = np.zeros(layout.channels), np.zeros(layout.channels)
        self.variance = np.zeros(layout.n_outputs)
        self.surprises = np.zeros(layout.span)
        self.errors = self.missing = 0
        self.primed = self.displaced = False
        self.former = np.zeros((2, layout.channels))
        self.samples = self.outliers = self.non_finite = 0
        self.restart()

    def restart(self) -> None:
        """Forget the history, so that no sample spans what came between."""
        self.length = self.unbroken = self.blind = self.waiting = 0
        self.wild = False

    @property
    def complete(self) -> bool:
        """Whether the history holds nothing but real, consecutive samples."""
        return self.unbroken >= self.layout.span and not self.waiting

    @property
    def weight(self) -> float:
        """The history's weight as a sample: a believed jump counts no more than a suspect one."""
        return SUSPECT**2 / max(SUSPECT**2, *self.surprises.tolist()) if self.screens else 1.0

    def trusts_inputs(self, inputs: Array) -> bool:
        """Whether these inputs would enter the history as they are."""
        if not all_usable(inputs):
            return False
        if not self.screens or self._within_range(inputs):
            return True
        count = len(inputs)
        return bool(
            (
                np.abs(inputs - self.history[-1, :count]) <= WILD * (self.high - self.low)[:count]
            ).all()
        )

    def push(
        self, row: Array, expected: Array | None, inflation: float, adapt: bool
    ) -> Array | None:
        """Append a sample. Return its squared one-step errors, if they say anything of the plant.

        `expected` is the outputs' one-step prediction, and `inflation` widens its variance.
        """
        n_inputs = self.layout.n_inputs
        self.samples += 1
        self.missing = 0 if all_usable(row) else self.missing + 1
        self.blind -= self.blind > 0
        if self.missing:
            self.non_finite += 1
            if not self.length or self.missing > self.layout.span:
                self.restart()
                return None
            row = self._replace(row, ~(np.abs(row) < LARGEST_VALUE / len(row)), expected)

        if expected is None and not self.screens:
            self._append(row, row)
            return None
        squared = None
        if expected is not None and not self.blind:
            squared = np.square(row[n_inputs:] - expected) / inflation
        settled = self.errors >= SETTLED
        surprise = 0.0
        if squared is not None and settled and inflation < NOVEL:
            surprise = largest_ratio(squared, self.variance)
        doubtful = None
        if self.screens:
            self.surprises[self.samples % self.layout.span] = surprise
            if self.primed and self.length:
                doubtful = self._doubt(row, squared if surprise > SUSPECT**2 else None, inflation)
        self._append(row, row if doubtful is None else self._replace(row, doubtful, expected))

        if squared is None or self.missing or self.waiting:
            return None
        if adapt or surprise > SUSPECT**2:
            self._learn_error(squared)
        return squared if settled else None

    def _within_range(self, values: Array) -> bool:
        """Whether the leading channels lie in the range covered so far, as they mostly do."""
        listed = values.tolist()
        return all(map(le, self.low.tolist(), listed)) and all(map(le, listed, self.high.tolist()))

    def _replace(self, row: Array, wrong: Mask, expected: Array | None) -> Array:
        """Put the last input, or the expected output, in place of each wrong value."""
        stand_in = self.history[-1].copy()
        if expected is not None:
            stand_in[self.layout.n_inputs :] = expected
        if wrong[: self.layout.n_inputs].any():
            # The plant answers an input that is unknown here, so the outputs cannot be judged.
            self.blind = self.layout.past + 1
        return np.where(wrong, stand_in, row)

    def _doubt(self, row: Array, large_errors: Array | None, inflation: float) -> Mask | None:
        if large_errors is None and self._within_range(row):
            return None
        jump = np.abs(row - self.history[-1])
        doubtful = jump > WILD * (self.high - self.low)
        wild = any(doubtful.tolist())
        self.wild |= wild
        if large_errors is None:
            return doubtful if wild else None
        outputs = slice(self.layout.n_inputs, None)
        nearest = np.minimum(large_errors, np.square(jump[outputs]) / inflation)
        doubtful[outputs] |= nearest > SUSPECT**2 * self.variance
        return doubtful if doubtful.any() else None

    def _append(self, row: Array, believed: Array) -> None:
        self.history[:-1] = self.history[1:]
        self.history[-1] = believed
        self.length += 1
        self.unbroken = 0 if self.missing else self.unbroken + 1
        if believed is not row:
            self.doubted[self.waiting] = row
            self.waiting += 1
            if self.waiting >= (WILD_PATIENCE if self.wild else SUSPECT_PATIENCE):
                self._believe()
        elif self.waiting:
            self._dismiss()
        if self.screens:
            self._extend_range()

    def _believe(self) -> None:
        """What was doubted has lasted, so put it back."""
        rows = self.doubted[max(self.waiting - self.layout.span, 0) : self.waiting]
        covered = self.high - self.low
        broken = (np.abs(rows[0] - self.history[-1]) > BREAK * covered) & (covered > 0)
        if broken.any():
            # Learn on either side, not across. Until the new level has lasted, the range moves
            # along with it, so that the end of a burst of garbage is a break as well.
            self.unbroken = min(self.unbroken, self.waiting)
            if not self.displaced:
                self.displaced, self.former = True, np.array([self.low, self.high])
            self.low = np.where(broken, rows[-1] - covered / 2, self.low)
            self.high = np.where(broken, rows[-1] + covered / 2, self.high)
        self.history[-len(rows) :] = rows
        self.low = np.minimum(self.low, rows.min(axis=0))
        self.high = np.maximum(self.high, rows.max(axis=0))
        self.waiting, self.wild = 0, False

    def _dismiss(self) -> None:
        """The signal is back on its path, so what was doubted was a spike."""
        self.outliers += self.waiting
        self.unbroken = min(self.unbroken, 1)
        # Inputs that keep pulsing are meant to: let the range grow until the pulses pass.
        inputs = slice(self.layout.n_inputs)
        covered = (self.high - self.low)[inputs]
        jump = np.abs(self.doubted[: self.waiting, inputs] - self.history[-1, inputs]).max(axis=0)
        growth = np.where(covered > 0, covered, jump / (WILD - 1))
        self.high[inputs] += np.where(jump > WILD * covered, growth, 0)
        self.waiting, self.wild = 0, False

    def _learn_error(self, squared: Array) -> None:
        self.errors += 1
        if self.errors > SETTLED and all(self.variance.tolist()):
            squared = np.minimum(squared, SUSPECT**2 * self.variance)
        self.variance += (squared - self.variance) / min(self.errors, MEMORY)

    def _extend_range(self) -> None:
        if self.displaced and self.complete:
            self.displaced = False
            self.low, self.high = (
                np.minimum(self.low, self.former[0]),
                np.maximum(self.high, self.former[1]),
            )
        if self.primed:
            if not self._within_range(self.history[-1]):
                self.low = np.minimum(self.low, self.history[-1])
                self.high = np.maximum(self.high, self.history[-1])
        elif self.length >= self.layout.span:
            self._prime()

    def _prime(self) -> None:
        """The first samples had no range to be judged by, so judge them by each other."""
        history = self.history
        if len(history) > 4:
            ordered = np.sort(history, axis=0)
            middle = ordered[len(history) // 2]
            spikes = np.abs(history - middle) > 4 * WILD * (ordered[-2] - ordered[1])
            if spikes.any():
                steps = np.flatnonzero(spikes.any(axis=1))
                self.outliers += len(steps)
                self.unbroken = min(self.unbroken, len(history) - 1 - int(steps[-1]))
                history[:] = np.where(spikes, middle, history)
        self.low, self.high, self.primed = history.min(axis=0), history.max(axis=0), True
