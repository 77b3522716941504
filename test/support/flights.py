"""Run an identifier over recorded arrays."""

import numpy as np

from great_ros import Identifier
from great_ros.plants.airplane import relative_error


def trained(u, y, settings=None):
    identifier = Identifier(u.shape[1], y.shape[1], settings)
    for inputs, outputs in zip(u, y, strict=True):
        identifier.update(inputs, outputs)
    return identifier


def predictions(u, y, settings=None, plan=None, held=False):
    """Return the identifier, and the outputs and stddev by sample; NaN until ready."""
    identifier = Identifier(u.shape[1], y.shape[1], settings)
    horizon = identifier.settings.horizon
    plan = u if plan is None else plan
    outputs, stddev = np.full((2, len(u) - horizon, horizon, y.shape[1]), np.nan)
    for t in range(len(u) - horizon):
        identifier.update(u[t], y[t])
        if prediction := identifier.predict(None if held else plan[t + 1 : t + 1 + horizon]):
            outputs[t], stddev[t] = prediction.outputs, prediction.stddev
    return identifier, outputs, stddev


def futures(y, horizon=5):
    return np.array([y[t + 1 : t + 1 + horizon] for t in range(len(y) - horizon)])


def mean_error(outputs, y, start, stop=None):
    pairs = zip(outputs[start:stop], futures(y)[start:stop], strict=True)
    return np.mean([relative_error(*pair) for pair in pairs])


def white(seed, samples, channels=1):
    return np.random.default_rng([seed, 7]).normal(size=(samples, channels))
