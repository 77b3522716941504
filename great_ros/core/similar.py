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
    """A ring of points, each of which describes a moment. The newest `capacity` are kept.

    The caller scales the points' features, and keeps what happened at each moment by its slot.
    """

    def __init__(self, n_features: int, capacity: int) -> None:
        self.points = np.zeros((capacity, n_features))
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, len(self.points))

    def add(self, points: Array) -> Indices:
        """Returns their slots."""
        slots = (self.added + np.arange(len(points))) % len(self.points)
        self.points[slots] = points
        self.added += len(points)
        return slots

    def nearest(self, queries: Array, count: int, among: Mask | None = None) -> Neighbours:
        """The `count` nearest moments to each query, of all or of the slots marked in `among`."""
        allowed = np.arange(len(self)) if among is None else np.flatnonzero(among)
        points = self.points[: len(self)] if among is None else self.points[allowed]
        count = min(count, len(points))
        # |p - q|² = |p|² - 2 p·q + |q|², and the last term is the same for every p.
        halves = np.einsum("ij,ij->i", points, points) / 2
        found = np.zeros((len(queries), count), dtype=np.int64)
        for start in range(0, len(queries), CHUNK):
            rows = slice(start, start + CHUNK)
            found[rows] = (halves - queries[rows] @ points.T).argpartition(count - 1)[:, :count]
        squares = np.square(points[found] - queries[:, None]).sum(axis=2)
        # Inverse distance weighting, softened so that no single moment decides.
        weights = 1 / (squares + squares.mean(axis=1, keepdims=True) / count + TINY)
        weights /= weights.sum(axis=1, keepdims=True)
        return Neighbours(allowed[found], np.sqrt(squares), weights)
