"""Sets the latest one-step errors against those at earlier moments with similar commands."""

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.layout import Layout
from great_ros.core.similar import SimilarMoments

# In rows. The latest are judged by those before them.
KEPT_ERRORS, LATEST = 4096, 50
NEIGHBOURS = 20
# In rows: a moment is its inputs' levels, and their changes over these spans.
SPANS = (2, 6, 20)
# A squared distance below this is none, as between the moments of one constant command.
ROUNDING = 1e-12


class EarlierErrors:
    """A ring of rows, each with the inputs before an innovation and its square per output.

    Moments are compared by their inputs alone, since a changed robot's outputs are unlike any.
    """

    STATE = ("rows", "added")

    def __init__(self, layout: Layout) -> None:
        self._n_inputs = layout.n_inputs
        self.rows, self.added = np.zeros((KEPT_ERRORS, layout.channels)), 0

    def add(self, inputs: list[float], squares: list[float]) -> None:
        self.rows[self.added % KEPT_ERRORS] = inputs + squares
        self.added += 1

    def scores_of_latest(self) -> list[float]:
        """A score for each of the latest rows, or none while there are too few before them.

            score = familiarity × the largest e² / its neighbours' mean e² among the outputs
            familiarity = min(1, their scatter about their centre / |point - centre|²)²

        A moment that its neighbours surround is familiar. If it lies to one side of them all, they
        say little of how large its error should be.
        """
        rows = np.roll(self.rows[: self.added], -self.added, axis=0)
        if len(rows) < LATEST + 2 * NEIGHBOURS:
            return []
        points, squares = _points(rows[:, : self._n_inputs]), rows[:, self._n_inputs :]
        near = SimilarMoments(points[:-LATEST]).nearest(points[-LATEST:], NEIGHBOURS)

        centres = near.mean(points)
        scatters = np.square(points[near.slots] - centres[:, np.newaxis]).sum(axis=2)
        spreads = (near.weights * scatters).sum(axis=1) + ROUNDING
        offsets = np.square(points[-LATEST:] - centres).sum(axis=1)
        familiarity = np.square(spreads / np.maximum(offsets, spreads))
        ratios = squares[-LATEST:] / (near.mean(squares) + TINY)
        return (familiarity * ratios.max(axis=1)).tolist()


def _points(inputs: Array) -> Array:
    """In standard deviations. Before the first row, the inputs are taken to be as there."""
    inputs, now = inputs - inputs[0], np.arange(len(inputs))
    points = np.hstack([inputs, *(inputs - inputs[np.maximum(now - span, 0)] for span in SPANS)])
    return (points - points.mean(axis=0)) / (points.std(axis=0) + TINY)
