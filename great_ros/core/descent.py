"""Steps on the Grassmannian that lower the projection error of W, given scatter = W Wᵀ."""

import math
from bisect import bisect
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from great_ros.core.arrays import Array
from great_ros.core.geometry import exponential_map, gradient, orthonormalize

LARGEST_ANGLE = 0.5
MOST_HALVINGS = 20
ROUNDING = 1e-14

# Taylor coefficients of cos(x) and sin(x)/x in x², and the x² up to which k terms are exact.
_TERMS = np.arange(10)
_SERIES = np.array([[(-1) ** k / math.factorial(2 * k + odd) for k in _TERMS] for odd in (0, 1)])
_EXPONENTS = 2.0 * _TERMS + np.array([[0], [1]])
_REACH = [(1e-16 * math.factorial(2 * k)) ** (1 / k) for k in range(2, 10)]


@cache
def identity(size: int) -> Array:
    """Return a shared identity matrix, not to be written to."""
    return np.eye(size)


def constant_steps(point: Array, scatter: Array, steps: int, step_size: float) -> Array:
    """The inner loop of the paper's Algorithm 1."""
    for _ in range(steps):
        point = exponential_map(point, -step_size * gradient(point, scatter))
    return polish(point)


def line_search_steps(point: Array, scatter: Array, steps: int) -> Array:
    """Steepest descent, with each step's length from the curvature along the geodesic."""
    image = scatter.dot(point)
    for _ in range(steps):
        energy = point.T.dot(image)
        captured = float(np.vdot(point, image))
        direction = image - point.dot(energy)
        direction -= point.dot(point.T.dot(direction))
        slope = float(np.vdot(direction, direction))
        if math.sqrt(slope) <= ROUNDING * abs(captured):
            break
        # Unit norm keeps the powers of the Gram matrix in range, whatever the data's units.
        direction *= slope**-0.5
        gram = direction.T.dot(direction)
        curvature = float(np.vdot(gram, energy)) - float(np.vdot(direction, scatter.dot(direction)))
        angle = min(math.sqrt(slope) / curvature, LARGEST_ANGLE) if curvature > 0 else LARGEST_ANGLE
        for _ in range(MOST_HALVINGS):
            trial = short_geodesic(point, direction, gram, angle)
            trial_image = scatter.dot(trial)
            if np.vdot(trial, trial_image) >= captured * (1 - ROUNDING):
                point, image = trial, trial_image
                break
            angle /= 2
    return point


def short_geodesic(point: Array, direction: Array, gram: Array, angle: float) -> Array:
    """The exponential map of angle · direction, for a direction of unit norm, without an SVD."""
    size, terms = len(gram), 2 + bisect(_REACH, angle * angle)
    powers = np.empty((terms, size, size))
    powers[0], powers[1] = identity(size), gram
    power = gram
    for exponent in range(2, terms):
        power = power.dot(gram, powers[exponent])
    coefficients = (_SERIES * angle**_EXPONENTS)[:, :terms]
    factors = coefficients.dot(powers.reshape(terms, -1)).reshape(2 * size, size)
    return np.concatenate((point, direction), axis=1).dot(factors)


def preconditioned_steps(point: Array, scatter: Array, steps: int) -> Array:
    """Descent along the gradient times (UᵀCU)⁻¹, so that weak directions converge like strong ones.

    The subspace spanned by U + D lies on the geodesic whose angles are the arctangents of D's
    singular values. For this direction that step never raises the cost, so it needs no search.
    """
    unit = identity(point.shape[1])
    for _ in range(steps):
        image = scatter.dot(point)
        energy = point.T.dot(image)
        # The damping leaves directions without data where they are.
        damping = 10 * ROUNDING * float(np.vdot(point, image))
        whitener = inverse_factor(energy + damping * unit)
        if whitener is None:
            break
        direction = (image - point.dot(energy)).dot(whitener.T).dot(whitener)
        moved = point + direction
        short = np.vdot(direction, direction) < 100
        straightener = inverse_factor(moved.T.dot(moved)) if short else None
        point = orthonormalize(moved) if straightener is None else moved.dot(straightener.T)
    return point


def inverse_factor(matrix: Array) -> Array | None:
    """Return L⁻¹ for matrix = L Lᵀ, or None unless it is positive definite. Spoils the matrix."""
    factor, failed = dpotrf(matrix.T, 1, 1, 1)
    return None if failed else dtrtri(factor, 1, 0, 1)[0]


def polish(point: Array) -> Array:
    """Remove rounding drift from a nearly orthonormal basis by one Newton-Schulz step."""
    return point.dot(1.5 * identity(point.shape[1]) - 0.5 * point.T.dot(point))
