"""Finds the earlier moments that were most like a given one: a k-nearest-neighbour search."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, Mask

# Queries per matrix of distances, which then stays in the processor's cache.
CHUNK = 64


class Neighbours(NamedTuple):
    """Each has a row per query, and a column per neighbour. A row's weights add up to 1."""

    slots: Indices
    distances: Array
    weights: Array

    def mean(self, values: Array) -> Array:
        """The weighted mean of `values`, which has a row per slot."""
        return np.einsum("qk,qk...->q...", self.weights, values[self.slots])


class SimilarMoments:
    """Each row of `points` describes a moment, and its number is that moment's slot.

    The caller scales the points' features, and keeps what happened at each moment by its slot.
    """

    def __init__(self, points: Array) -> None:
        self.points = points

    def nearest(self, queries: Array, count: int, among: Mask | None = None) -> Neighbours:
        """The `count` nearest moments to each query, of all or of the slots marked in `among`."""
        allowed = np.arange(len(self.points)) if among is None else np.flatnonzero(among)
        points = self.points if among is None else self.points[allowed]
        count = min(count, len(points))
        # |p - q|² = |p|² - 2 p·q + |q|², and the last term is the same for every p.
        halves = np.einsum("ij,ij->i", points, points) / 2
        found = np.zeros((len(queries), count), dtype=np.int64)
        for start in range(0, len(queries), CHUNK):
            rows = slice(start, start + CHUNK)
            found[rows] = (halves - queries[rows] @ points.T).argpartition(count - 1)[:, :count]
        return self._neighbours(queries, allowed[found])

    def _neighbours(self, queries: Array, slots: Indices) -> Neighbours:
        squares = np.square(self.points[slots] - queries[:, None]).sum(axis=2)
        # Inverse distance weighting, softened so that no single moment decides.
        weights = 1 / (squares + squares.mean(axis=1, keepdims=True) / slots.shape[1] + TINY)
        weights /= weights.sum(axis=1, keepdims=True)
        return Neighbours(slots, np.sqrt(squares), weights)


class QuickSimilarMoments(SimilarMoments):
    """Takes in new moments, and has an approximate search that is quick enough for every sample.

    The slots are dealt into `count` lanes as cards are, and the search takes the nearest moment of
    each lane, which needs no sorting. Consecutive moments are alike and lie in different lanes, so
    it misses few of the nearest. The capacity must be a multiple of `count`.
    """

    def __init__(self, n_features: int, capacity: int, count: int) -> None:
        super().__init__(np.zeros((capacity, n_features)))
        self._lanes, self._depth = np.arange(count), capacity // count
        # By feature, lane and depth. Single precision is twice as quick, and enough to rank by.
        self._table = np.zeros((n_features, count, self._depth), dtype=np.float32)
        self._halves = np.zeros((count, self._depth), dtype=np.float32)

    def put(self, slots: Indices, points: Array) -> None:
        self.points[slots] = points
        depths, lanes = np.divmod(slots, len(self._lanes))
        self._table[:, lanes, depths] = points.T
        self._halves[lanes, depths] = np.einsum("ij,ij->i", points, points) / 2

    def nearly_nearest(self, queries: Array, barriers: Array) -> Neighbours:
        """A neighbour from each lane, among the slots that `barriers` leave open."""
        table = self._table.reshape(len(self._table), -1)
        ranks = queries.astype(np.float32).dot(table).reshape(-1, *self._halves.shape)
        np.subtract(self._halves + barriers, ranks, out=ranks)
        return self._neighbours(queries, ranks.argmin(axis=2) * len(self._lanes) + self._lanes)


def barriers_around(among: Mask, count: int) -> Array | None:
    """For `nearly_nearest` to search the slots marked in `among`. None if a lane has none."""
    by_lane = np.ascontiguousarray(among.reshape(-1, count).T)
    if not by_lane.any(axis=1).all():
        return None
    return np.where(by_lane, np.float32(0), np.float32(np.inf))
