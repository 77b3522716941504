"""One step on the Grassmannian, in three variants, as plain numpy.

Each lowers the paper's cost (6), F(U) = ‖(I - UUᵀ) W‖², and needs only C = WWᵀ for it. The two
adaptive steps have tuned twins in kernels.py, which the tracker calls. To change a step, change
it here first; test_geometry.py then fails until its twin agrees.
"""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import exponential_map, gradient, orthonormalize

# Radians. Further out, the curvature at the start says little about the cost.
LARGEST_ANGLE = 0.5
MOST_HALVINGS = 20
# Below this share of the data's energy, a gradient is rounding error.
ROUNDING = 1e-14
# This share of the energy is added to every direction, so that those without data stay put.
DAMPING = 10 * ROUNDING


def cost(U: Array, C: Array) -> float:
    """Equation (6): F(U) = ‖(I - UUᵀ) W‖² = tr C - tr UᵀCU."""
    return float(np.trace(C) - np.trace(U.T @ C @ U))


def constant_step(U: Array, C: Array, alpha: float) -> Array:
    """Equation (8): U⁺ = Exp_U(-α grad F). Theorem 1 speaks of this step alone."""
    moved = exponential_map(U, -alpha * gradient(U, C))
    return orthonormalize(moved)  # Only sheds rounding errors.


def line_search_step(U: Array, C: Array) -> Array:
    """Equation (8), with α from Newton's method along the geodesic, and backtracking."""
    downhill = -gradient(U, C) / 2
    slope = float(np.linalg.norm(downhill))
    if slope <= ROUNDING * np.trace(C):
        return U
    D = downhill / slope

    # F(Exp_U(angle D)) ≈ F(U) - 2 slope angle + curvature angle²
    curvature = np.vdot(D, D @ (U.T @ C @ U) - C @ D)
    angle = slope / curvature if curvature * LARGEST_ANGLE > slope else LARGEST_ANGLE
    for _ in range(MOST_HALVINGS):
        moved = exponential_map(U, angle * D)
        if cost(moved, C) <= cost(U, C):
            return moved
        angle /= 2
    return U


def preconditioned_step(U: Array, C: Array) -> Array:
    """The default step: along the gradient (7) times (UᵀCU)⁻¹.

    Smooth commands give some directions a millionth of the energy of others, and (8) would never
    move those. With this factor, all converge alike. It is one step of subspace iteration, which
    never raises F and so needs no line search. The span of U + D lies on the geodesic whose
    angles are the arctangents of D's singular values.
    """
    energy = U.T @ C @ U
    damped = energy + DAMPING * np.trace(energy) * np.eye(len(energy))
    D = np.linalg.solve(damped, -gradient(U, C).T / 2).T
    return orthonormalize(U + D)
