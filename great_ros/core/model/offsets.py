"""A transfer function's numerator for an input that changes between the samples.

A step at any time has the same sampled poles, but a numerator that depends on where in a sample it
comes (the modified z-transform). So the numerators are tabulated for a few such times, and each
step is shared between the two nearest.
"""

import numpy as np

from great_ros.core.arrays import Array

# The table has a step at each of these times before a sample.
ELAPSED = np.arange(8)[::-1] / 8
# The first steps may come so many rows before the input's first row.
EARLY_ROWS = 2


def through_numerators(table: Array, inputs: Array, offsets: Array) -> Array:
    """The inputs through each numerator, from `EARLY_ROWS` before their first row on.

    The table is by numerator, tap and `ELAPSED`. The input takes each of its values in equal
    steps, and `offsets` has a row for each of those, with its time from that value's row on.
    """
    steps, length = np.diff(inputs, prepend=0) / len(offsets), EARLY_ROWS + len(inputs)
    rows, per_row = np.flatnonzero(steps), len(ELAPSED)
    # Row k has the cells for the times after k - 1, up to k. One more row takes what is later.
    times = EARLY_ROWS + rows + offsets[:, rows]
    places = np.clip(per_row * (times + 1) - 1, 0, per_row * length)
    cells, size = places.astype(int).ravel(), per_row * (length + 1)
    in_next_cell = places % 1 * steps[rows]
    shared = np.bincount(cells, (steps[rows] - in_next_cell).ravel(), size)
    shared += np.bincount(cells + 1, in_next_cell.ravel(), size)

    taps = table @ shared.reshape(-1, per_row).T
    changes = np.zeros((len(taps), length + taps.shape[1]))
    for tap in range(taps.shape[1]):
        changes[:, tap : tap + length] += taps[:, tap, :length]
    return changes[:, :length].cumsum(axis=1)
