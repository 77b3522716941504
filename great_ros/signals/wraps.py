"""Notices a signal that wraps around, as angles, counters and unsigned numbers do."""

import math

# The usual periods: a turn in radians or degrees, and the ranges of integers.
PERIODS = [math.tau, 360.0, 2.0**16, 2.0**32]
# A command may well step across these, as a throttle does, so only an output wraps with them.
OUTPUT_PERIODS = [*PERIODS, 1.0, *(2.0**bits for bits in (*range(8, 16), 24))]
# As shares of the signal's range, a wrap is at least the first and any other move below the second.
WRAP_STEP, CALM_STEP = 0.85, 0.32
# It may be this share of a period outside 0 to P, or outside ±P / 2, by rounding.
ROUNDING = 0.002
# It must move calmly so many times per wrap. A command that switches between two values does not.
CALM_MOVES = 5
# With another period than the usual ones, it must have gone around so many times, and in so many
# moves each. Its range then tells the period.
TURNS, MOVES_PER_TURN = 3, 20


class WrapWatch:
    """A signal that wraps jumps from one end of its range to the other, and is otherwise calm."""

    def __init__(self, name: str, is_output: bool) -> None:
        self._name, self._is_output = name, is_output
        self._last, self._low, self._high = math.nan, math.inf, -math.inf
        # The wraps, less the moves that nothing which wraps would make. The count begins anew when
        # the signal outgrows the range by which they were judged.
        self._wraps, self._judged_range = 0, 0.0
        # The number of calm moves, their sum since the last wrap, and how often that was a turn.
        self._calm, self._since_wrap, self._turns = 0, 0.0, 0

    def add(self, value: float) -> None:
        if not math.isfinite(value):
            return
        if not self._low <= value <= self._high:
            self._low, self._high = min(self._low, value), max(self._high, value)
            if self._judged_range < WRAP_STEP * (self._high - self._low):
                self._wraps, self._turns, self._judged_range = 0, 0, self._high - self._low
        move, size, self._last = value - self._last, self._high - self._low, value
        if abs(move) > WRAP_STEP * size:
            self._wraps += 1
            self._turns += abs(self._since_wrap) > size / 2
            self._since_wrap = 0.0
        elif abs(move) > CALM_STEP * size:
            self._wraps -= 1
        elif abs(move) > 0:
            self._calm, self._since_wrap = self._calm + 1, self._since_wrap + move

    def remark(self) -> str:
        """The advice to unwrap the signal, or ""."""
        if not 0 < CALM_MOVES * self._wraps <= self._calm:
            return ""
        name, size = self._name, self._high - self._low
        periods = OUTPUT_PERIODS if self._is_output else PERIODS
        if period := next(filter(self._fills, periods), None):
            arguments = name if period == math.tau else f"{name}, {period:.0f}"
            return f"{name} keeps wrapping; use unwrap({arguments})"
        # A command may be a sawtooth.
        if self._is_output and TURNS <= self._turns <= self._calm / MOVES_PER_TURN:
            return f"{name} keeps wrapping; use unwrap({name}, P), with P near {size:.5g}"
        return ""

    def _fills(self, period: float) -> bool:
        low, high = self._low / period + ROUNDING, self._high / period - ROUNDING
        return high - low > WRAP_STEP and ((low >= 0 and high <= 1) or -0.5 <= low <= high <= 0.5)
