"""Run an identifier over recorded arrays."""

import numpy as np
from hypothesis import Phase, settings
from scipy.signal import lfilter

from great_ros import Identifier
from great_ros.core.model.dataset import Dataset, Run
from great_ros.plants.airplane import relative_error

# A flight's stamps, in nanoseconds.
START, PERIOD = 1_700_000_000 * 10**9, 50_000_000


def draws(count):
    """For a property whose every example fits a model. Shrinking a failure would take minutes."""
    return settings(max_examples=count, phases=[Phase.explicit, Phase.generate])


def trained(u, y, settings=None):
    identifier = Identifier(u.shape[1], y.shape[1], settings)
    for inputs, outputs in zip(u, y, strict=True):
        identifier.update(inputs, outputs)
    return identifier


def in_runs(inputs, outputs):
    """A dataset with a run for each pair of arrays."""
    starts = np.cumsum([0, *(len(u) + 100 for u in inputs)]).tolist()
    runs = [
        Run(start, u.reshape(len(u), -1), y.reshape(len(y), -1), np.ones(len(u), bool))
        for start, u, y in zip(starts, inputs, outputs, strict=False)
    ]
    return Dataset(runs, runs[0].inputs.shape[1], runs[0].outputs.shape[1])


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


def steps(seed, samples, shortest=2, longest=10):
    random = np.random.default_rng([seed, 8])
    lengths = random.integers(shortest, longest + 1, samples)
    return np.repeat(random.uniform(-1, 1, samples), lengths)[:samples, None]


def planned_moves(seed, samples, joints):
    """Back and forth along one line in joint space, by minimum-jerk moves with rests between."""
    random = np.random.default_rng([seed, 9])
    progress = [0.0]
    while len(progress) < samples:
        start, goal = progress[-1], random.uniform(-1, 1)
        phase = np.linspace(0, 1, random.integers(40, 100))
        progress += list(start + (goal - start) * phase**3 * (10 - 15 * phase + 6 * phase**2))
        progress += [goal] * random.integers(10, 50)
    direction = random.uniform(0.3, 1, joints) * random.choice([-1, 1], joints)
    return np.outer(progress[:samples], direction)


def lag(u, time_constant, dead_time=0):
    pole = np.exp(-1 / time_constant)
    return lfilter(np.r_[np.zeros(dead_time + 1), 1 - pole], [1, -pole], u, axis=0)


def three_modes(u):
    """A plant that none of the model's structures describes."""
    modes = ([1, -1.9 * np.cos(angle), 0.9] for angle in (0.5, 1.2, 2.0))
    return sum(lfilter([0, 1], each, u, axis=0) for each in modes)


def stopped_robot(dead_time=0):
    """The commands go on, but do nothing from sample 500 to 900."""
    u = steps(0, 1300)
    acting = u.copy()
    acting[500:900] = 0
    return u, lag(acting, 6, dead_time) + 0.005 * white(0, 1300)


def share_of_hold(outputs, y, start, stop=None):
    truth = futures(y)[start:stop]
    return abs(outputs[start:stop] - truth).mean() / abs(y[:-5, None][start:stop] - truth).mean()


def forecasts(u, y, settings=None):
    """As `predictions`, but with no knowledge of the coming inputs."""
    identifier = Identifier(u.shape[1], y.shape[1], settings)
    outputs, stddev = np.full((2, len(u) - 5, 5, y.shape[1]), np.nan)
    for t in range(len(u) - 5):
        identifier.update(u[t], y[t])
        if prediction := identifier.forecast():
            outputs[t], stddev[t] = prediction.outputs, prediction.stddev
    return identifier, outputs, stddev
