"""Geometry of the Grassmann manifold. A point is a matrix with orthonormal columns."""

import numpy as np

from great_ros.core.arrays import Array


def orthonormalize(matrix: Array) -> Array:
    """Return an orthonormal basis of the columns' span, keeping each column's orientation."""
    basis, triangle = np.linalg.qr(matrix)
    return basis * np.where(triangle.diagonal() < 0, -1.0, 1.0)


def project_out(point: Array, matrix: Array) -> Array:
    """Return the part of the matrix that is orthogonal to the subspace."""
    return matrix - point.dot(point.T.dot(matrix))


def principal_angles(point: Array, other: Array) -> Array:
    """Return the angles in ascending order."""
    # Cosines alone lose half the digits near 0, and sines alone near a right angle.
    cosines = np.linalg.svd(point.T @ other, compute_uv=False)
    sines = np.linalg.svd(project_out(point, other), compute_uv=False)[::-1]
    return np.arctan2(sines[: len(cosines)], cosines)


def chordal_distance(point: Array, other: Array) -> float:
    """The paper's d₂: the root of the summed squared sines. A surplus dimension counts 1."""
    if point.shape[1] > other.shape[1]:
        point, other = other, point
    return float(np.linalg.norm(project_out(point, other)))


def gap_distance(point: Array, other: Array) -> float:
    """Return the sine of the largest principal angle."""
    return float(np.linalg.norm(project_out(point, other), 2))


def gradient(point: Array, scatter: Array) -> Array:
    """The paper's equation (7): grad F = -2 (I - UUᵀ) W Wᵀ U, for scatter = W Wᵀ."""
    # Projecting twice keeps it tangent even when it is no larger than the rounding error.
    return -2 * project_out(point, project_out(point, scatter @ point))


def exponential_map(point: Array, tangent_vector: Array) -> Array:
    """Exp_U(V) of the paper's equation (8): follow the geodesic along V for unit time."""
    left, angles, right = np.linalg.svd(tangent_vector, full_matrices=False)
    return (point @ right.T * np.cos(angles) + left * np.sin(angles)) @ right


def dominant_subspace(scatter: Array, dimension: int) -> Array:
    """Return the leading left singular vectors of W, for scatter = W Wᵀ."""
    return np.linalg.eigh(scatter)[1][:, : -dimension - 1 : -1].copy()
