"""Notices a signal that wraps around, as angles, counters and unsigned numbers do."""

import math

# The periods to look for: a turn in turns, radians and degrees, and the ranges of counters.
PERIODS = sorted([1.0, math.tau, 360.0, *(2.0**bits for bits in range(8, 33))])
# As shares of the period: how far a signal may move in the sample in which it wraps, and in others.
WRAP_STEP, CALM_STEP = 0.11, 0.32
# It may be this share outside its range, by rounding.
ROUNDING = 0.002
# It must move calmly so many times per wrap. A command that switches between two values does not.
CALM_MOVES = 5


class WrapWatch:
    """A signal that wraps stays within 0 to P, or within ±P / 2, and jumps only by about P."""

    def __init__(self) -> None:
        self._last = math.nan
        self._low, self._high = math.inf, -math.inf
        # The shortest period that the signal's range allows, and its moves as judged by that.
        self._period, self._wraps, self._calm = PERIODS[0], 0, 0

    @property
    def period(self) -> float | None:
        """The one with which it wraps, if it does."""
        return self._period if 0 < CALM_MOVES * self._wraps <= self._calm else None

    def add(self, value: float) -> None:
        if not math.isfinite(value):
            return
        if not self._low <= value <= self._high:
            self._widen(value)
        step, self._last = abs(value - self._last) / self._period, value
        if step > 1 - WRAP_STEP:
            self._wraps += 1
        elif step > CALM_STEP:
            # Nothing that wraps would move so.
            self._wraps -= 1
        elif step > 0:
            self._calm += 1

    def _widen(self, value: float) -> None:
        self._low, self._high = min(self._low, value), max(self._high, value)
        period = next((each for each in PERIODS if self._lies_within(each)), math.inf)
        if period != self._period:
            self._period, self._wraps = period, 0

    def _lies_within(self, period: float) -> bool:
        low, high = self._low / period + ROUNDING, self._high / period - ROUNDING
        return (low >= 0 and high <= 1) or (low >= -0.5 and high <= 0.5)
