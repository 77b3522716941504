"""The range that each channel has covered, and the jumps that are large against it."""

from operator import le

import numpy as np

from great_ros.core.arrays import Array, Mask

# A jump of this many whole ranges is gross.
GROSS = 5.0
# One of this many ranges is no dynamics at all, but a break in the signal.
BREAK = 100.0


class Envelope:
    """`limits` has the lowest and the highest value of each channel, or no rows until known.

    After a break, the limits move to the new level, so that the end of a burst of garbage is a
    break as well. `former_limits` keeps the old ones until the new level has lasted.
    """

    STATE = ("limits", "former_limits")

    def __init__(self, channels: int) -> None:
        self.limits, self.former_limits = np.zeros((0, channels)), np.zeros((0, channels))

    @property
    def is_known(self) -> bool:
        return len(self.limits) > 0

    @property
    def ranges(self) -> Array:
        return self.limits[1] - self.limits[0]

    def contains(self, row: Array) -> bool:
        values, (low, high) = row.tolist(), self.limits.tolist()
        return all(map(le, low, values)) and all(map(le, values, high))

    def extend(self, rows: Array) -> None:
        both = np.vstack([self.limits, rows])
        self.limits = np.array([both.min(axis=0), both.max(axis=0)])

    def is_gross(self, jumps: Array) -> Mask:
        return np.abs(jumps) > GROSS * self.ranges

    def is_break(self, jumps: Array) -> Mask:
        """A channel that has never moved has no scale, so its first move is no break."""
        return (np.abs(jumps) > BREAK * self.ranges) & (self.ranges > 0)

    def allow_for_pulses(self, jumps: Array) -> None:
        """Widen the channels with these gross jumps, so that a few more such are let in."""
        growth = np.where(self.ranges > 0, self.ranges, np.abs(jumps) / (GROSS - 1))
        self.limits[1] += np.where(self.is_gross(jumps), growth, 0)

    def move_to(self, row: Array, broken: Mask) -> None:
        if not len(self.former_limits):
            self.former_limits = self.limits
        around_row = np.array([row - self.ranges / 2, row + self.ranges / 2])
        self.limits = np.where(broken, around_row, self.limits)

    def adopt_new_level(self) -> bool:
        """Cover both levels of a break from now on. Return whether there was one."""
        if not len(self.former_limits):
            return False
        self.extend(self.former_limits)
        self.former_limits = self.former_limits[:0]
        return True
