"""Takes out the rows in which a joint lies on an end stop, which then bears its weight."""

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.model.dataset import SHORTEST_RUN, Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES, is_closed_loop
from great_ros.core.model.problem import Problem
from great_ros.core.model.selection import as_loaded_joint

# An angle is at an end within this share of its range, or of a turn if that is less.
AT_THE_END = 0.01
# A stop has so many times as many rows as the band beside it. Where a joint just turns, it is 2.4.
CROWDED = 5


def without_stops(data: Dataset) -> Dataset:
    """Any output may rest at its extreme, so this is done only if the rest shows a joint."""
    for output in range(data.n_outputs):
        stopped = _at_stops(data.outputs[:, output], data.usable)
        if stopped.any():
            # The joint loses its speed there, so even a touch must leave a gap that ends the run.
            gap = data.longest_gap + 1
            free = data.keeping(np.convolve(stopped, np.ones(gap))[gap - 1 :] == 0)
            is_enough = free.usable.sum() >= FEWEST_SAMPLES
            if is_enough and as_loaded_joint(Problem.of(free, output, is_closed_loop(free))):
                data = free
    return data


def _at_stops(angles: Array, usable: Mask) -> Mask:
    stopped = np.zeros(len(angles), dtype=bool)
    band = AT_THE_END * min(np.ptp(angles[usable]), 2 * np.pi)
    for distances in (angles - angles[usable].min(), angles[usable].max() - angles):
        there, beside = (usable & (distances // (band or 1) == number) for number in (0, 1))
        if there.sum() >= max(CROWDED * beside.sum(), SHORTEST_RUN):
            stopped |= there
    return stopped
