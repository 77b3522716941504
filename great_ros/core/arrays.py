"""Array types and checks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from great_ros.errors import UsageError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Larger values count as not finite: products of their squares would overflow.
LARGEST_VALUE = 1e50


def as_shape(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Convert to floats. The axis of a single channel may be left out."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must hold numbers: {error}") from error
    if array.shape == shape:
        return array
    if shape[-1] == 1 and array.shape == shape[:-1]:
        return array.reshape(shape)
    raise UsageError(f"{name} must have shape {shape}, not {array.shape}")


def all_usable(vector: Array) -> bool:
    """Whether every value is finite and of a workable size; faster than numpy on a few values."""
    return sum(map(abs, vector.tolist())) < LARGEST_VALUE


def largest_ratio(squares: Array, variances: Array) -> float:
    """The largest of squares / variances, kept finite."""
    return min(max((squares / (variances + 1e-150)).tolist()), 1e12)
