"""What the commands before a moment say of it.

No recent output is among the features, since an output that is steadily off would explain itself.
"""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.health.series import spread, trailing

# Each input's past is averaged from one of these ages to the next, in moments.
AGES = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 34, 48])
MEMORY = int(AGES[-1])
# Some of those means by their index. The changes between the first ones are over longer and longer
# spans. The second ones are of a short, a middling and a long time ago.
MILESTONES, SHORT_TO_LONG = [0, 2, 4, 6, 8, 11], [2, 5, 7]
# A smaller change or level than these shares of an input's spread has no clear sign.
CLEAR_CHANGE, CLEAR_LEVEL = 0.02, 0.05
# The regression's ridge is the same for all columns, so this makes it prefer the linear ones.
NONLINEAR_WEIGHT = 0.03
# In spreads. Any input beyond this is unseen, and its products must not overflow.
FURTHEST = 1e6
# With more inputs, each is multiplied only by its own motion.
MOST_COUPLED = 8


class Features(NamedTuple):
    """A row per moment. It has a NaN unless the inputs are known for all of `MEMORY`."""

    # For the regression.
    columns: Array
    # For the search for similar moments: each input's level and its changes over five spans.
    points: Array

    def at(self, rows: Indices) -> "Features":
        return Features(self.columns[rows], self.points[rows])


class Describer:
    def __init__(self, inputs: Array) -> None:
        self._centre = np.nanmean(inputs, axis=0)
        # Any move of an input that was constant makes a moment unlike all others.
        self._spread = np.maximum(spread(inputs), 1e-6 * np.abs(self._centre) + 1e-30)

    def features(self, inputs: Array, first: int = 0) -> Features:
        """Of the moments from the `first` on."""
        scaled = ((inputs - self._centre) / self._spread).clip(-FURTHEST, FURTHEST)
        past = trailing(scaled, MEMORY)[first:, :, ::-1]
        means = np.add.reduceat(past, AGES[:-1], axis=2) / np.diff(AGES)
        changes = np.diff(means[..., MILESTONES])
        from_zero = means[..., SHORT_TO_LONG] + (self._centre / self._spread)[:, None]
        # Dry friction goes by the sign of a position's change, or by that of a speed.
        signs = np.tanh(changes / CLEAR_CHANGE), np.tanh(from_zero / CLEAR_LEVEL)
        nonlinear = _side_by_side(*signs, _products(means))
        columns = _side_by_side(np.ones((len(means), 1)), means, NONLINEAR_WEIGHT * nonlinear)
        return Features(columns, _side_by_side(means[..., 2], changes))


def _products(means: Array) -> Array:
    """Each level times each level, speed and acceleration: a pose changes gravity and inertia."""
    # Differences of means that are 4 to 8 moments apart, scaled to about the size of a level.
    level, speed = means[..., 3], 2 * (means[..., 1] - means[..., 5])
    acceleration = 5 * (means[..., 0] - means[..., 4]) - 2.5 * (means[..., 4] - means[..., 7])
    motion = np.stack([level, speed, acceleration], axis=-1)
    if level.shape[1] > MOST_COUPLED:
        return level[..., None] * motion
    return level[..., None, None] * motion[:, None]


def _side_by_side(*parts: Array) -> Array:
    return np.hstack([part.reshape(len(part), np.prod(part.shape[1:])) for part in parts])
