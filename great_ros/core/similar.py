"""Finds the earlier moments that were most like a given one: a k-nearest-neighbour search."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, Mask, row_sums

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
        offsets = self.points.take(slots, axis=0) - queries[:, np.newaxis]
        squares = row_sums(np.square(offsets).reshape(-1, queries.shape[1])).reshape(slots.shape)
        # Inverse distance weighting, softened so that no single moment decides.
        weights = np.reciprocal(squares + (row_sums(squares) / slots.shape[1] ** 2 + TINY))
        return Neighbours(slots, np.sqrt(squares), weights / row_sums(weights))


class QuickSimilarMoments(SimilarMoments):
    """Takes in new moments, and has an approximate search that is quick enough for every sample.

    The slots are dealt into `count` lanes as cards are, and the search takes the nearest moment of
    each lane, which needs no sorting. Consecutive moments are alike and lie in different lanes, so
    it misses few of the nearest. The capacity must be a multiple of `count`.
    """

    def __init__(self, n_features: int, capacity: int, count: int) -> None:
        super().__init__(np.zeros((capacity, n_features)))
        self._lanes, depth = np.arange(count), capacity // count
        # By feature, lane and depth. Single precision is twice as quick, and enough to rank by.
        self._table = np.zeros((n_features, count, depth), dtype=np.float32)
        self._halves = np.zeros((count, depth), dtype=np.float32)

    def put(self, slots: Indices, points: Array) -> None:
        self.points[slots] = points
        depths, lanes = np.divmod(slots, len(self._lanes))
        self._table[:, lanes, depths] = points.T
        self._halves[lanes, depths] = np.einsum("ij,ij->i", points, points) / 2

    def handicaps(self, among: Mask) -> Array:
        """|p|² / 2 for the slots marked in `among`, and infinity for the others."""
        by_lane = among.reshape(-1, len(self._lanes)).T.copy()
        return np.where(by_lane, self._halves, np.float32(np.inf))

    def nearly_nearest(self, queries: Array, handicaps: Array) -> Neighbours:
        """A neighbour from each lane. Each lane must have a slot with a finite handicap."""
        # As in `nearest`, the moments rank by |p|² / 2 - p·q.
        table = self._table.reshape(len(self._table), -1)
        ranks = queries.astype(np.float32).dot(table).reshape(-1, *handicaps.shape)
        depths = np.subtract(handicaps, ranks, out=ranks).argmin(axis=2)
        return self._neighbours(queries, depths * len(self._lanes) + self._lanes)
