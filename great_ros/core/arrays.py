"""Array types and checks."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from great_ros.errors import UsageError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Larger values count as not finite: products of their squares would overflow.
LARGEST_VALUE = 1e50
# Keeps a quotient finite where a variance is 0. It is below that of any real signal, in any unit.
TINY = 1e-150


def as_shape(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """Convert to floats. None allows any length, and a single channel's axis may be left out."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must hold numbers: {error}") from error
    if array.shape == shape:
        return array
    sizes = tuple(len(np.atleast_1d(array)) if size is None else size for size in shape)
    short = array.shape == sizes[:-1] and (sizes[-1] == 1 or not array.size)
    if array.shape == sizes or short:
        return array.reshape(sizes)
    wanted = str(shape).replace("None", "steps")
    raise UsageError(f"{name} must have shape {wanted}, not {array.shape}")


def all_usable(vector: Array) -> bool:
    """Whether every value is finite and of a workable size; faster than numpy on a few values."""
    return sum(map(abs, vector.tolist())) < LARGEST_VALUE


def column_sums(matrices: Array) -> Array:
    """matrices.sum(axis=-2), in a third of the time for small ones."""
    ones = _ones(matrices.shape[-2])
    return ones.dot(matrices) if matrices.ndim == 2 else ones @ matrices


def row_sums(matrix: Array) -> Array:
    """matrix.sum(axis=1, keepdims=True), likewise."""
    return matrix.dot(_ones(matrix.shape[1]))[:, np.newaxis]


@cache
def _ones(count: int) -> Array:
    return np.ones(count)
