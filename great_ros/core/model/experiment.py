"""What the inputs themselves say of an experiment, whatever is fitted to it."""

import numpy as np
from scipy.optimize import minimize_scalar

from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset, spread
from great_ros.core.model.regression import residual_variance
from great_ros.core.model.response import MOVES_TOGETHER
from great_ros.core.timing import STANDING, Standing

FEWEST_SAMPLES = 30
# An input is told apart from other signals if they leave this share of its variance.
OWN_SHARE = 2e-3
# Below this share of a variance, what is left is rounding.
ROUNDING = 1e-9
# The outputs' past is taken this far back. An input's own is taken further, or else a smooth output
# would seem to help predict a smooth input, merely by averaging out its jitter.
LAGS, OWN_LAGS = 4, 16
# So many rows, spread evenly, are enough for that.
MOST_ROWS = 30_000
# A signal is white if its correlation with its last value is below this.
WHITE = 0.15
# An input is a sine if that leaves less than this share of its variance. A robot that is not linear
# answers with so many harmonics.
BEYOND_SINE, HARMONICS = 0.02, 5


def obstacle(data: Dataset, index: int) -> str:
    """Why no fit could tell this input's effect on any output, or ""."""
    if data.usable.sum() < FEWEST_SAMPLES:
        return "there are too few samples"
    if (data.timing(index, STANDING) == Standing.DOUBTED).any():
        return (
            "the controller may have read the trajectories otherwise; take the reference of its "
            "controller_state as the input"
        )
    if not np.ptp(data.inputs[:, index]):
        return "the input does not move"
    inputs = _standardized(data.inputs)[:, data.usable]
    if (
        residual_variance(np.delete(inputs, index, axis=0), inputs[index])
        < OWN_SHARE * inputs[index].var()
    ):
        return MOVES_TOGETHER
    if _follows_the_outputs(data, index):
        return "the input follows from the outputs; add an independent signal to it"
    return ""


def is_closed_loop(data: Dataset) -> bool:
    """Granger's test: whether the outputs help to predict an input, by twice BIC."""
    rows, coefficients = min(data.usable.sum(), MOST_ROWS), LAGS * data.outputs.shape[1]
    shares = [_own_share(data, index) for index in range(data.inputs.shape[1])]
    return bool(-rows * np.log(min(shares)) > 2 * coefficients * np.log(rows))


def is_steady_sine(inputs: Array, output: Array, noise: float) -> bool:
    """Whether the input is one sine, and the output repeats with it up to this variance.

    That shows one amplitude and one phase. Any lag fits those, given a gain and a dead time to
    match, and so does a gain of either sign.
    """
    times, size = np.arange(len(inputs)), 8 * len(inputs)

    def left(signal: Array, cycles: float, harmonics: int = 1) -> float:
        angles = 2 * np.pi * cycles * np.outer(np.arange(1, harmonics + 1), times)
        return residual_variance(np.vstack([np.sin(angles), np.cos(angles)]), signal)

    peak = int(np.abs(np.fft.rfft(inputs - inputs.mean(), size)).argmax())
    near = (max(peak - 2, 1) / size, (peak + 2) / size)
    best = minimize_scalar(
        lambda cycles: left(inputs, cycles), bounds=near, method="bounded", options={"xatol": 1e-9}
    )
    # Within a single period, harmonics could add up to any motion.
    harmonics = int(np.clip(best.x * len(inputs), 1, HARMONICS))
    return bool(best.fun < BEYOND_SINE * inputs.var() and left(output, best.x, harmonics) < noise)


def _follows_the_outputs(data: Dataset, index: int) -> bool:
    """Whether a controller alone sets the input. A fit would then find the controller's inverse."""
    return not _is_test_signal(data, index) and _own_share(data, index) < OWN_SHARE


def _own_share(data: Dataset, index: int) -> float:
    """Of what an input's own past leaves unexplained, the share that the outputs leave too."""
    lags = OWN_LAGS if len(data.unbroken(OWN_LAGS)) > 10 * OWN_LAGS else LAGS
    rows, values = data.unbroken(lags), _standardized(data.inputs)[index]
    # A controller would answer the outputs of its own sample, but a test signal does not.
    output_lags = range(1, LAGS + 1) if _is_test_signal(data, index) else range(LAGS)
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    own = values[rows - np.arange(1, lags + 1)[:, np.newaxis]]
    outputs = _standardized(data.outputs)
    both = np.vstack([own, *(outputs[:, rows - lag] for lag in output_lags)])
    without, with_outputs = (residual_variance(each, values[rows]) for each in (own, both))
    return (with_outputs + ROUNDING) / (without + ROUNDING)


def _is_test_signal(data: Dataset, index: int) -> bool:
    """Whether the input mostly keeps its value, or is white noise while no output is.

    A controller's changes with every sample, and is about as smooth as the output that it answers.
    """
    signals = np.column_stack([data.inputs[:, index], data.outputs])[data.usable]
    changes = np.diff(signals, axis=0)
    # Each one's correlation with its last value.
    own, *of_outputs = np.abs(1 - changes.var(axis=0) / (2 * spread(signals) ** 2))
    return bool(np.median(np.abs(changes[:, 0])) == 0 or own < WHITE < min(of_outputs))


def _standardized(columns: Array) -> Array:
    """A row per signal."""
    return ((columns - columns[0]) / spread(columns)).T
