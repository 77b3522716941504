"""Linear regression, as the parts of the model share it. A signal is a row of an array."""

import numpy as np

from great_ros.core.arrays import Array

# Added to a scaled Gram matrix, so that regressors may depend on each other.
RIDGE = 1e-12


def solve(gram: Array, right: Array) -> Array:
    """Solve normal equations whose regressors may differ widely in size."""
    sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-100
    scaled = gram / sizes / sizes[:, None] + RIDGE * np.eye(len(sizes))
    return (np.linalg.solve(scaled, (right.T / sizes).T).T / sizes).T


def inverses(grams: Array) -> Array:
    """Of a stack of Gram matrices, with the same care as `solve`."""
    sizes = np.sqrt(grams.diagonal(axis1=1, axis2=2)) + 1e-100
    scales = sizes[:, :, None] * sizes[:, None, :]
    return np.linalg.inv(grams / scales + RIDGE * np.eye(sizes.shape[1])) / scales


def residual_variance(regressors: Array, target: Array) -> float:
    """What is left of the target's variance after a least-squares fit with a constant."""
    regressors = np.vstack([regressors, np.ones(len(target))])
    coefficients = solve(regressors @ regressors.T, regressors @ target)
    return float(np.var(target - coefficients @ regressors))


def past(signals: Array, lags: range) -> Array:
    """Each signal at each of these lags, with zeros before its start."""
    signals, longest = np.atleast_2d(signals), max(lags)
    padded = np.hstack([np.zeros((len(signals), longest)), signals])
    return np.vstack([padded[:, longest - lag : padded.shape[1] - lag] for lag in lags])
