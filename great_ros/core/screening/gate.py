"""Keeps spikes and missing values out of the history."""

from operator import le

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Mask, all_usable, largest_ratio
from great_ros.core.history import History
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
MEMORY, SETTLED = 50, 10


class Gate:
    """A doubtful value gets a stand-in, until the next ones show it to be a step or a spike."""

    def __init__(self, layout: Layout, history: History, screens: bool) -> None:
        self.layout, self.history, self.screens = layout, history, screens
        # The lowest and highest values so far, and after a break those from before it.
        self.range: Array | None = None
        self.former_range: Array | None = None
        self.doubted: list[Array] = []
        self.variance = np.zeros(layout.n_outputs)
        self.errors = self.blind = self.missing = 0
        self.samples = self.outliers = self.non_finite = 0

    def restart(self) -> None:
        self.history.cut()
        self.doubted, self.blind = [], 0

    def admit(
        self, row: Array, time: int, expected: Array | None, inflation: float
    ) -> tuple[int, Array | None]:
        """Append a sample, given its outputs' prediction and the inflation of their variance.

        Return how many of the last rows are now settled, and the squared one-step errors if they
        say anything of the plant.
        """
        self.samples += 1
        self.blind -= self.blind > 0
        self.missing = 0 if all_usable(row) else self.missing + 1
        if self.missing:
            self._admit_missing(row, time, expected)
            return 0, None
        errors = None
        if expected is not None and not self.blind:
            errors = np.square(row[self.layout.n_inputs :] - expected) / inflation
        if self.range is None or not self.history.length:
            self.history.append(row, time, real=True)
            if self.screens and self.history.length == self.layout.span:
                self._prime()
            return 1, errors

        doubtful = self._doubt(row, errors if inflation < NOVEL else None, inflation)
        if doubtful is not None and not self._has_lasted(row, doubtful):
            self.doubted.append(row)
            self.history.append(self._replace(row, doubtful, expected), time, real=False)
            return 0, None
        if self.doubted and (doubtful is not None or not self._has_come_back(row)):
            return self._believe(row, time), errors
        if self.doubted:
            self._dismiss()
        self._append(row, time)
        return 1, errors

    def learn_errors(self, squared: Array, at_rest: bool) -> bool:
        """Follow the usual one-step error. Return whether it is known by now."""
        if not at_rest or largest_ratio(squared, self.variance) > SUSPECT**2:
            self.errors += 1
            if self.errors > SETTLED and all(self.variance.tolist()):
                squared = np.minimum(squared, SUSPECT**2 * self.variance)
            self.variance += (squared - self.variance) / min(self.errors, MEMORY)
        return self.errors > SETTLED

    def adopt_new_level(self) -> bool:
        """Call at a complete sample. Return whether it is the first after a break."""
        if self.range is None or self.former_range is None:
            return False
        self.range = _extremes(np.vstack([self.range, self.former_range]))
        self.former_range = None
        return True

    def trusts_inputs(self, inputs: Array) -> bool:
        """Whether these inputs would enter the history as they are."""
        return all_usable(inputs) and (self._within_range(inputs) or not self._wild(inputs).any())

    def _within_range(self, values: Array) -> bool:
        """Whether the leading channels lie in the range covered so far, as they mostly do."""
        if self.range is None:
            return True
        listed, (low, high) = values.tolist(), self.range.tolist()
        return all(map(le, low, listed)) and all(map(le, listed, high))

    def _covered(self) -> Array:
        assert self.range is not None
        return self.range[1] - self.range[0]

    def _wild(self, values: Array) -> Mask:
        count = len(values)
        return np.abs(values - self.history.last[:count]) > WILD * self._covered()[:count]

    def _doubt(self, row: Array, errors: Array | None, inflation: float) -> Mask | None:
        if (
            self.errors < SETTLED
            or errors is None
            or largest_ratio(errors, self.variance) <= SUSPECT**2
        ):
            errors = None
        if errors is None and self._within_range(row):
            return None
        doubtful, outputs = self._wild(row), slice(self.layout.n_inputs, None)
        if errors is not None:
            jumps = np.square(row - self.history.last)[outputs] / inflation
            doubtful[outputs] |= np.minimum(errors, jumps) > SUSPECT**2 * self.variance
        return doubtful if doubtful.any() else None

    def _has_lasted(self, row: Array, doubtful: Mask) -> bool:
        if not self.doubted:
            return False
        outputs, history = slice(self.layout.n_inputs, None), self.history
        replaced = self.doubted[0] != history.values[history.count - len(self.doubted)]
        # Outputs that follow a doubted input vouch for it.
        answered = doubtful[outputs].any() and not replaced[outputs].any()
        wild = self._wild(row).any() or self._wild(self.doubted[0]).any()
        return answered or len(self.doubted) + 1 >= (WILD_PATIENCE if wild else SUSPECT_PATIENCE)

    def _has_come_back(self, row: Array) -> bool:
        """Whether the doubted value stands out from its neighbours, and is not on their way."""
        history, value = self.history, self.doubted[-1]
        before = history.values[history.count - len(self.doubted) - 1]
        beyond = np.maximum(value - np.maximum(before, row), np.minimum(before, row) - value)
        jumps = np.abs(value - history.last)
        return bool(((jumps > 0) & (beyond > jumps / 2)).any())

    def _believe(self, row: Array, time: int) -> int:
        """Put back what was doubted. Return the number of rows with this one."""
        rows, covered = [*self.doubted, row], self._covered()
        broken = (np.abs(rows[0] - self.history.last) > BREAK * covered) & (covered > 0)
        times = [*self.history.take_back(len(self.doubted)), time]
        if broken.any() and self.range is not None:
            # Learn on either side, not across. Until the new level has lasted, the range moves
            # along with it, so that the end of a burst of garbage is a break as well.
            self.history.cut()
            self.former_range = self.range if self.former_range is None else self.former_range
            self.range = np.where(broken, row + np.outer([-0.5, 0.5], covered), self.range)
        for values, moment in zip(rows, times, strict=True):
            self._append(values, moment)
        self.doubted, self.blind = [], 0
        return len(rows)

    def _dismiss(self) -> None:
        """What was doubted was a spike. But inputs that keep pulsing are meant to."""
        assert self.range is not None
        inputs = slice(self.layout.n_inputs)
        covered = self._covered()[inputs]
        jump = np.abs(np.array(self.doubted) - self.history.last)[:, inputs].max(axis=0)
        growth = np.where(covered > 0, covered, jump / (WILD - 1))
        self.range[1, inputs] += np.where(jump > WILD * covered, growth, 0)
        self.outliers += len(self.doubted)
        self.doubted = []

    def _append(self, row: Array, time: int) -> None:
        self.history.append(row, time, real=True)
        if self.range is not None and not self._within_range(row):
            self.range = _extremes(np.vstack([self.range, row]))

    def _admit_missing(self, row: Array, time: int, expected: Array | None) -> None:
        self.non_finite += 1
        if not self.history.length or self.missing > self.layout.span:
            self.restart()
            return
        wrong = ~(np.abs(row) < LARGEST_VALUE / len(row))
        if self.range is not None:
            wrong |= self._wild(np.where(wrong, self.history.last, row))
        # Nothing will decide on what was doubted before, so its stand-ins stay.
        self.doubted = []
        self.history.append(self._replace(row, wrong, expected), time, real=False)

    def _replace(self, row: Array, wrong: Mask, expected: Array | None) -> Array:
        """Put the last input, or the expected output, in place of each wrong value."""
        stand_in = self.history.last.copy()
        if expected is not None:
            stand_in[self.layout.n_inputs :] = expected
        if wrong[: self.layout.n_inputs].any():
            # The plant answers an input that is unknown here, so the outputs cannot be judged.
            self.blind = self.layout.past + 1
        return np.where(wrong, stand_in, row)

    def _prime(self) -> None:
        """The first samples had no range to be judged by, so judge them by each other."""
        if self.range is not None:
            return
        history, span = self.history, self.layout.span
        rows = history.block(history.count - 1, span).copy()
        if span > 4:
            ordered = np.sort(rows, axis=0)
            middle, spread = ordered[span // 2], ordered[-2] - ordered[1]
            odd = np.abs(rows - middle) > 4 * WILD * spread
            # Beside a constant, an odd value may as well be a step; it is left out uncounted.
            self.outliers += int((odd & (spread > 0)).any(axis=1).sum())
            rows = np.where(odd, middle, rows)
            real = ~odd.any(axis=1) & (history.unbroken[history.count - span : history.count] > 0)
            for values, time, flag in zip(rows, history.take_back(span), real, strict=True):
                history.append(values, time, bool(flag))
        self.range = _extremes(rows)


def _extremes(rows: Array) -> Array:
    return np.array([rows.min(axis=0), rows.max(axis=0)])
