"""The calibrated radius: a 95% estimate of the chordal distance to the true subspace."""

import math

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.tracking.tracker import Tracker

# Both were fitted on simulated plants; benchmarks/radius.py checks them on others. The first turns
# a typical distance into a 95% one, the second is how far a trend must exceed chance to count.
TO_95 = 1.65
CHANCE_MARGIN = 1.25


def estimate_radius(tracker: Tracker, now: int) -> float:
    """Add the scatter that noise causes to the lag that a trend in the residuals reveals."""
    window, basis = tracker.window, tracker.basis
    rows, dimension = basis.shape
    # No two subspaces are further apart.
    largest = math.sqrt(min(dimension, rows - dimension))
    weights = window.current_weights()
    effective = float(weights.sum() ** 2 / np.square(weights).sum())
    if effective <= dimension + 1:
        return largest
    weights = weights * (effective / weights.sum())
    samples = (window.samples[: window.count] - window.mean) / tracker.scale
    samples *= np.sqrt(weights)[:, None]
    inside = samples @ basis
    residual = samples - inside @ basis.T
    energies, directions = np.linalg.eigh(inside.T @ inside)
    if energies[0] <= 1e-15 * energies[-1]:
        # A direction without any data may be at a right angle to the truth.
        return largest

    noise = float(np.vdot(residual, residual)) / (effective - dimension)
    # Noise adds energy to every direction; only the rest holds a direction in place.
    signal = np.maximum(energies - noise * effective / (rows - dimension), 1e-3 * energies)
    tangents = noise * energies / np.square(signal)
    scatter = float((tangents / (1 + tangents)).sum())

    age = (now - window.times[: window.count]) / window.length
    centre = float(weights @ age) / effective
    white = inside @ (directions / np.sqrt(energies))
    lag = float((_lag(white, residual, age, centre, effective) / energies).sum())
    return min(TO_95 * math.sqrt(scatter + max(lag, 0.0)) + 1e-13, largest)


def _lag(white: Array, residual: Array, age: Array, centre: float, effective: float) -> Array:
    """Fit residual = (error now + age · drift) · white; return each squared error beyond chance."""
    unit = np.eye(white.shape[1])
    regressors = np.hstack([white, white * (age - centre)[:, None]])
    covariance = np.linalg.inv(regressors.T @ regressors + 1e-9 * np.eye(2 * len(unit)))
    correlation = regressors.T @ residual
    fit = covariance @ correlation
    unexplained = max(float(np.vdot(residual, residual) - np.vdot(correlation, fit)), 0.0)
    noise = unexplained / max(effective - 2 * len(unit), 1)
    to_now = np.hstack([unit, -centre * unit])
    by_chance = noise * np.maximum((to_now @ covariance @ to_now.T).diagonal() - 1, 0)
    return np.square(to_now @ fit).sum(axis=1) - CHANCE_MARGIN * by_chance
