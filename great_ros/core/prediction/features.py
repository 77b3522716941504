"""What the regressions see of a stretch of history."""

from itertools import pairwise

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.layout import Layout

# Lags seen one by one, and the edges of the boxes whose means stand for the older ones.
LAGS = 12
EDGES = (4, 6, 9, 13, 20, 32, 50)
# Inputs can be seen one by one this far back, which covers a dead time of 50 samples.
REACH = 56
# The scatter of the features grows with the square of their number.
MOST_FEATURES = 2000


class Features:
    """Each channel's present value, and its past and future as differences.

    A regression with no data then predicts no move, which is hold. The tables below have a
    column per channel and hold places in the vector that `describe` returns.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        m, horizon = layout.n_inputs, layout.horizon
        self.reach = reach = max(min(REACH, MOST_FEATURES // layout.channels), layout.past)
        unit = np.eye(reach + horizon)
        past, future = unit[reach - 1 :: -1], unit[reach - 1 :]
        lags = max(min(LAGS, reach), layout.past)
        boxes = [past[low:high].mean(axis=0) for low, high in pairwise(EDGES) if high <= reach]
        kinds = [
            np.vstack([past[:1], -np.diff(past[:lags], axis=0)]),
            np.reshape(boxes, (-1, len(unit))),
            past[EDGES[0] :],
            np.diff(future, axis=0),
            future[1:],
        ]
        self._weights = np.vstack(kinds)
        # The block is measured from the present row, which then stands for the level alone.
        self._weights[1:, reach - 1] = 0
        cells = np.arange(len(self._weights) * layout.channels).reshape(-1, layout.channels)
        near, boxed, far, steps, moves = np.split(cells, np.cumsum([len(k) for k in kinds[:-1]]))
        self._cells = np.concatenate([near, boxed, far[:, :m], steps[:, :m], moves[:, m:]], None)
        place = np.zeros(cells.size, dtype=np.int64)
        place[self._cells] = np.arange(len(self._cells))
        self.size = len(self._cells)
        self._near, self._boxes = place[near], place[boxed]
        self.far, self.plan = place[far[:, :m]].ravel(), place[steps[:, :m]].ravel()
        self.levels = self._near[0, m:]
        self.targets = place[moves[:, m:]].ravel()
        # From which stage on each feature is known: 0 with the outputs' past, 1 with the inputs'
        # past, and one more with each planned step.
        self.stage = (self._cells % layout.channels < m).astype(np.int64)
        self.stage[self.plan] = 2 + np.arange(horizon).repeat(m)

    def describe(self, blocks: Array) -> Array:
        """Turn (…, reach + horizon, channels) of history into features. A constant gives just 0."""
        present = blocks[..., self.reach - 1 : self.reach, :]
        relative = blocks - present
        relative[..., self.reach - 1 : self.reach, :] = present
        return (self._weights @ relative).reshape(*blocks.shape[:-2], -1).take(self._cells, -1)

    def past(self, lags: int, boxes: bool = False) -> Indices:
        """The places of so many lags: the outputs' first, then the inputs'."""
        places = np.vstack([self._near[:lags], self._boxes[: None if boxes else 0]])
        m = self.layout.n_inputs
        return np.concatenate([places[:, m:], places[:, :m]], axis=None)

    def from_sample(self, places: Indices) -> Array:
        """The matrix that takes a Hankel sample to these features."""
        layout, columns = self.layout, []
        for cell in layout.cell:
            block = np.zeros((self.reach + layout.horizon, layout.channels))
            block[-layout.span :].flat[cell] = 1
            columns.append(self.describe(block)[places])
        return np.array(columns).T
