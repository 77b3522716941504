"""Tuned twins of plain numpy code. No mathematics is new here; read descent.py first.

Each docstring names what the function equals, and test_geometry.py checks it.

At these sizes the calls cost more than the arithmetic, so BLAS is called directly and by position:
dgemm(alpha, A, B, beta, C, transpose A, transpose B, overwrite C) = alpha A B + beta C. It works
in column order, and the transpose of a symmetric matrix is that order for free.
"""

import math
from bisect import bisect
from functools import cache

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dgemm, dger, dscal, dsyrk
from scipy.linalg.lapack import dgeqrf, dorgqr, dposv, dpotrf, dtrtri

from great_ros.core.arrays import TINY, Array
from great_ros.core.tracking.descent import DAMPING, LARGEST_ANGLE, MOST_HALVINGS, ROUNDING

# Taylor coefficients of cos(x) and sin(x)/x in x², and the x² up to which k terms are exact.
_SERIES = [
    np.array([[(-1) ** k / math.factorial(2 * k + odd) for k in range(terms)] for odd in (0, 1)])
    for terms in range(11)
]
_REACH = [(ROUNDING * math.factorial(2 * k)) ** (1 / k) for k in range(2, 10)]
# The normal equations square the condition number. Beyond this squared gain, the SVD takes over,
# and leaves out the singular values below the second.
LARGEST_SQUARED_GAIN, PINV_CUTOFF = 1e9, 1e-12


@cache
def identity(size: int) -> Array:
    """Return a shared identity matrix, not to be written to."""
    return np.eye(size)


def add_outer(scatter: Array, weight: float, sample: Array) -> None:
    """scatter += weight * np.outer(sample, sample), in place."""
    dger(weight, sample, sample, 1, 1, scatter.T, 1, 1, 1)


def add_scaled(vector: Array, weight: float, values: Array) -> None:
    """vector += weight * values, in place."""
    daxpy(values, vector, len(vector), weight)


def fade_and_add_product(scatter: Array, fading: float, left: Array, right: Array) -> None:
    """scatter = fading * scatter + left @ right, in place, where that product is symmetric."""
    dgemm(1.0, left, right, fading, scatter.T, 0, 0, 1)


def add_to_diagonal(scatter: Array, weight: float, values: Array) -> None:
    """scatter += weight * np.diag(values), in place."""
    daxpy(values, scatter.ravel("K"), len(values), weight, 0, 1, 0, len(values) + 1)


def line_search_steps(point: Array, scatter: Array, steps: int) -> Array:
    """`descent.line_search_step`, so many times."""
    size, scatter = point.shape[1], scatter.T
    both = np.empty((len(point), 2 * size), order="F")
    both[:, :size] = point
    point, direction = both[:, :size], both[:, size:]
    whole, skew = ddot(scatter, identity(len(scatter)).T), ROUNDING / 10
    for _ in range(steps):
        dgemm(1.0, scatter, point, 0.0, direction, 0, 0, 1)
        energy = dgemm(1.0, point, direction, 0.0, None, 1)
        dgemm(-1.0, point, energy, 1.0, direction, 0, 0, 1)
        slope = math.sqrt(ddot(direction, direction))
        if skew * whole >= 1e-8 * slope:
            # Rounding leaves so small a gradient too far from the tangent space.
            # D ← D - U (UᵀD)
            dgemm(-1.0, point, dgemm(1.0, point, direction, 0.0, None, 1), 1.0, direction, 0, 0, 1)
            slope = math.sqrt(ddot(direction, direction))
        else:
            skew += skew * whole / slope
        if slope <= ROUNDING * abs(whole):
            break
        bend = dgemm(-1.0, scatter, direction, 1.0, dgemm(1.0, direction, energy), 0, 0, 1)
        curvature = ddot(direction, bend) / slope**2
        angle = slope / curvature if curvature * LARGEST_ANGLE > slope else LARGEST_ANGLE
        dscal(angle / slope, direction)
        for _ in range(MOST_HALVINGS):
            trial = short_geodesic(both, angle)
            # Below this angle, the terms beyond the curvature cannot undo the descent.
            if whole * angle**3 < slope or np.vdot(trial, scatter.dot(trial)) >= energy.trace():
                point[:] = trial
                break
            direction /= 2
            angle /= 2
    return polish(point)


def short_geodesic(both: Array, angle: float) -> Array:
    """`geometry.exponential_map` by its series, for [point, tangent vector] of norm ≤ angle."""
    size, terms = both.shape[1] // 2, 2 + bisect(_REACH, angle * angle)
    tangent_vector = both[:, size:]
    powers = np.empty((terms, size, size))
    powers[0] = identity(size)
    power = gram = dgemm(1.0, tangent_vector, tangent_vector, 0.0, powers[1].T, 1, 0, 1).T
    for exponent in range(2, terms):
        power = power.dot(gram, powers[exponent])
    factors = _SERIES[terms].dot(powers.reshape(terms, -1)).reshape(2 * size, size)
    return dgemm(1.0, both, factors.T, 0.0, None, 0, 1)


def preconditioned_steps(point: Array, scatter: Array, steps: int) -> Array:
    """The span of `descent.preconditioned_step`, so many times. It is that of (C + damping) U."""
    for _ in range(steps):
        image = dgemm(1.0, scatter.T, point)
        image += (DAMPING * ddot(image, point) + TINY) * point
        reflectors, scales, _, _ = dgeqrf(image, overwrite_a=True)
        point = dorgqr(reflectors, scales, overwrite_a=True)[0]
    return point


def inverse_factor(matrix: Array) -> Array | None:
    """inv(cholesky(matrix)), or None unless it is positive definite. May overwrite it."""
    factor, failed = dpotrf(matrix, 1, 1, 1)
    return None if failed else dtrtri(factor, 1, 0, 1)[0]


def pseudoinverse_gain(basis: Array, known: int) -> Array:
    """basis[known:] @ np.linalg.pinv(basis[:known]), for an orthonormal basis."""
    head, tail = basis[:known], basis[known:].copy("F")
    # By orthonormality, tail (headᵀ head)⁻¹ = (I - tail tailᵀ)⁻¹ tail.
    complement = dgemm(-1.0, tail, tail, 1.0, identity(len(tail)).T, 0, 1)
    _, solved, failed = dposv(complement, tail, 0, 1, 0)
    if failed or not ddot(solved, solved) < LARGEST_SQUARED_GAIN:
        return tail.dot(np.linalg.pinv(head, PINV_CUTOFF))
    return dgemm(1.0, head, solved, 0.0, None, 0, 1).T


def singular_values_exceed(matrix: Array, floor: float) -> bool:
    """np.linalg.svd(matrix, compute_uv=False).min() > floor, for a wide matrix."""
    shifted_gram = dsyrk(1.0, matrix, -floor * floor, identity(len(matrix)).T, 0, 1)
    return not dpotrf(shifted_gram, 1, 0, 1)[1]


def polish(point: Array) -> Array:
    """`geometry.orthonormalize` for a nearly orthonormal basis, by one Newton-Schulz step."""
    return dgemm(-0.5, point, dgemm(1.0, point, point, 0.0, None, 1), 1.5, point)
