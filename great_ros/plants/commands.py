"""Commands of the kinds that robots get, for driving the simulated plants.

Each function returns (samples, channels) with a spread of about 1.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from great_ros.core.arrays import Array


def white(random: Generator, samples: int, channels: int) -> Array:
    """A new value at each sample, as in the paper."""
    return random.normal(size=(samples, channels))


def smooth(random: Generator, samples: int, channels: int) -> Array:
    """White noise through two lags of 10 samples, like a planner's output."""
    lag = [1, -np.exp(-1 / 10)]
    values = lfilter([1], np.convolve(lag, lag), white(random, samples, channels), axis=0)
    return values / values.std(axis=0)


def stepwise(random: Generator, samples: int, channels: int) -> Array:
    """Each value is held for 30 samples on average, like a keyboard's."""
    jumps = np.cumsum(random.random((samples, channels)) < 1 / 30, axis=0, dtype=np.int64)
    return np.take_along_axis(white(random, samples + 1, channels), jumps, axis=0)


def idle(random: Generator, samples: int, channels: int) -> Array:
    """200 white samples, and then 300 at rest, over and over."""
    return white(random, samples, channels) * (np.arange(samples) % 500 < 200)[:, None]


def collinear(random: Generator, samples: int, channels: int) -> Array:
    """All inputs follow one white signal, like two wheels that only ever drive straight."""
    return white(random, samples, 1) * np.ones(channels)


COMMANDS: dict[str, Callable[[Generator, int, int], Array]] = {
    command.__name__: command for command in (white, smooth, stepwise, idle, collinear)
}
