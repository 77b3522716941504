"""The default gate, which also keeps spikes out of the history."""

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.history import History
from great_ros.core.layout import Layout
from great_ros.core.screening.envelope import GROSS, Envelope
from great_ros.core.screening.gate import Admission, Gate, usable_values
from great_ros.core.screening.innovations import Expectation, Innovations

# An outlier is believed once it has lasted so many rows, so a spike is one row shorter at most.
PATIENCE = 2
# The same for a gross outlier.
GROSS_PATIENCE = 4
# So few rows show only a part of the range, so among the first ones a spike must be this gross.
GROSS_AT_FIRST = 4 * GROSS
# It takes so many rows to have a range without the lowest and the highest value.
FEWEST_FIRST_ROWS = 5


class OutlierGate(Gate):
    """An outlier is imputed and kept `pending`, until the next rows show a spike or a step.

    There are two tests. An output is an outlier if it is far from both its prediction and its
    last value, which is innovation gating as in a Kalman filter. Any channel is a gross outlier
    if it jumps by several times the whole range that it has covered, which needs no model.

    While rows are pending, the history ends with their imputed values. So `pending` less those
    rows is 0 in the channels that were believed, and `history.last` is what was expected.
    """

    STATE = (*Gate.STATE, "envelope")

    def __init__(self, layout: Layout, history: History, innovations: Innovations) -> None:
        super().__init__(layout, history)
        self._innovations = innovations
        self.envelope = Envelope(layout.channels)

    def adopt_new_level(self) -> bool:
        return self.envelope.adopt_new_level()

    def _admit_finite(self, row: Array, time: int, expectation: Expectation | None) -> Admission:
        if not (self.envelope.is_known and self._history.length):
            return self._admit_unscreened(row, time)
        squares = self._squared_innovations(row, expectation)
        is_surprising = squares is not None and any(self._innovations.outlying(squares))
        if self.envelope.contains(row) and not is_surprising and not len(self.pending):
            # Nearly every row ends here.
            self._history.append(row, time, real=True)
            return Admission(1, squares)

        outliers = self.envelope.is_gross(row - self._history.last)
        if squares is not None and expectation is not None and self._can_judge(row, expectation):
            outliers[self._layout.n_inputs :] |= self._outlying_outputs(row, squares, expectation)
        if outliers.any() and not self._has_lasted(row, outliers):
            self.pending = np.vstack([self.pending, row])
            self._impute(row, outliers, time, expectation)
            return Admission(accepted=0)

        if len(self.pending) and not outliers.any() and self._was_a_spike(row):
            self._dismiss_pending()
        accepted = len(self.pending) + 1
        if len(self.pending):
            self._believe_pending(row)
        self._history.append(row, time, real=True)
        self.envelope.extend(self._history.latest(accepted))
        return Admission(accepted, squares)

    def _admit_missing(self, row: Array, time: int, expectation: Expectation | None) -> None:
        last, wrong = self._history.last, ~usable_values(row)
        if self.envelope.is_known:
            wrong |= self.envelope.is_gross(np.where(wrong, last, row) - last)
        # No later row can decide on the pending ones now, so their imputed values stay.
        self.pending = self.pending[:0]
        self._impute(row, wrong, time, expectation)

    def _admit_unscreened(self, row: Array, time: int) -> Admission:
        """For a row with no range to be judged by, or no row before it."""
        self._history.append(row, time, real=True)
        if not self.envelope.is_known and self._history.length >= self._layout.span:
            self._screen_first_rows()
            self.envelope.extend(self._history.latest(self._layout.span))
        return Admission(accepted=1)

    def _can_judge(self, row: Array, expectation: Expectation) -> bool:
        """Whether the prediction is good enough to doubt a measurement by."""
        return self._innovations.settled and expectation.is_ordinary(self._step(row))

    def _outlying_outputs(self, row: Array, squares: list[float], expectation: Expectation) -> Mask:
        """Far from the prediction alone is not enough, since that may be what is wrong."""
        jumps = (row - self._history.last)[self._layout.n_inputs :]
        nearest = np.minimum(squares, np.square(jumps) / expectation.inflation)
        return np.array(self._innovations.outlying(nearest.tolist()))

    def _has_lasted(self, row: Array, outliers: Mask) -> bool:
        """Whether this row's outliers, with the pending ones, are a step and not a spike."""
        if not len(self.pending):
            return False
        m, last = self._layout.n_inputs, self._history.last
        imputed = self.pending[0] != self._history.latest(len(self.pending))[0]
        if outliers[m:].any() and not imputed[m:].any():
            # Outputs that answer a pending input vouch for it.
            return True
        is_gross = self.envelope.is_gross(np.array([self.pending[0], row]) - last).any()
        return len(self.pending) + 1 >= (GROSS_PATIENCE if is_gross else PATIENCE)

    def _was_a_spike(self, row: Array) -> bool:
        """Whether the last pending value stands out from its neighbours, and is not between."""
        before, value = self._history.latest(len(self.pending) + 1)[0], self.pending[-1]
        beyond = np.maximum(value - np.maximum(before, row), np.minimum(before, row) - value)
        jumps = np.abs(value - self._history.last)
        return bool(((jumps > 0) & (beyond > jumps / 2)).any())

    def _dismiss_pending(self) -> None:
        """Count them as outliers. But an input that keeps pulsing is meant to."""
        jumps = np.abs(self.pending - self._history.last).max(axis=0)
        jumps[self._layout.n_inputs :] = 0
        self.envelope.allow_for_pulses(jumps)
        self.outliers += len(self.pending)
        self.pending = self.pending[:0]

    def _believe_pending(self, row: Array) -> None:
        """Put the measured values back in place of the imputed ones."""
        history = self._history
        broken = self.envelope.is_break(self.pending[0] - history.last)
        times = history.take_back(len(self.pending))
        if broken.any():
            # Learn on either side of a break, and not across it.
            history.cut()
            self.envelope.move_to(row, broken)
        for values, time in zip(self.pending, times, strict=True):
            history.append(values, time, real=True)
        self.pending, self.unjudged = self.pending[:0], 0

    def _screen_first_rows(self) -> None:
        """The first rows had no range to be judged by, so judge them by their median (Hampel)."""
        history, count = self._history, self._layout.span
        if count < FEWEST_FIRST_ROWS:
            return
        rows = history.latest(count)
        ordered = np.sort(rows, axis=0)
        median, spread = ordered[count // 2], ordered[-2] - ordered[1]
        odd = np.abs(rows - median) > GROSS_AT_FIRST * spread
        # Beside a constant, an odd value may as well be a step; it is left out uncounted.
        self.outliers += int((odd & (spread > 0)).any(axis=1).sum())
        real = ~odd.any(axis=1) & (history.unbroken[history.count - count : history.count] > 0)
        screened = np.where(odd, median, rows)
        for values, time, is_real in zip(screened, history.take_back(count), real, strict=True):
            history.append(values, time, real=bool(is_real))
