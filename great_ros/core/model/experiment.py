"""What the inputs themselves say of an experiment, before anything is fitted."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset, spread
from great_ros.core.model.regression import past, residual_variance

FEWEST_SAMPLES = 30
# An input is told apart from other signals if they leave this share of its variance.
OWN_SHARE = 2e-3
# Below this share of a variance, what is left is rounding.
EXACT = 1e-9
# The signals' past is taken this far back.
LAGS = 4
# One frequency is all there is if its peak has this share of an input's power.
PEAK_SHARE = 0.98


def obstacle(data: Dataset, index: int) -> str:
    """Why no fit could tell this input's effect on any output, or ""."""
    if data.usable.sum() < FEWEST_SAMPLES:
        return "there are too few samples"
    if not np.ptp(data.inputs[:, index]):
        return "the input does not move"
    inputs = _standardized(data.inputs)[:, data.usable]
    if (
        residual_variance(np.delete(inputs, index, axis=0), inputs[index])
        < OWN_SHARE * inputs[index].var()
    ):
        return "the input moves together with other inputs"
    if _follows_the_outputs(data, index):
        return "the input follows from the outputs; add an independent signal to it"
    return ""


def is_closed_loop(data: Dataset) -> bool:
    """Granger's test: whether the outputs' past helps to predict an input, by twice BIC."""
    rows, coefficients = data.usable.sum(), LAGS * data.outputs.shape[1]
    for index in np.flatnonzero(np.ptp(data.inputs, axis=0)).tolist():
        without, with_outputs = _input_innovations(data, index, range(1, LAGS + 1))
        if rows * np.log((without + EXACT) / (with_outputs + EXACT)) > 2 * coefficients * np.log(
            rows
        ):
            return True
    return False


def has_one_frequency(values: Array) -> bool:
    """Whether a signal is a sine of more than a few periods."""
    power = np.square(np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))))
    peak = int(power.argmax())
    # Hann's window spreads a sine over two bins on either side.
    return bool(peak > 2 and power[peak - 2 : peak + 3].sum() > PEAK_SHARE * power.sum())


def _follows_the_outputs(data: Dataset, index: int) -> bool:
    """Whether a controller alone sets the input. A fit would then find the controller's inverse.

    A plant without dynamics ties its input to its output as well. But a controller's output changes
    with every sample, and it opposes the plant's output or follows it exactly.
    """
    inputs, outputs = _standardized(data.inputs)[index], _standardized(data.outputs)
    without, with_outputs = _input_innovations(data, index, range(LAGS))
    is_held = np.median(np.abs(np.diff(inputs[data.usable]))) == 0
    opposes = (np.diff(outputs) @ np.diff(inputs)).min() < 0
    share = OWN_SHARE if opposes else EXACT
    return not is_held and without > EXACT and with_outputs < share * without


def _input_innovations(data: Dataset, index: int, output_lags: range) -> tuple[float, float]:
    """The variance that an input's own past leaves of it, and what the outputs then leave."""
    rows = data.unbroken(LAGS)
    values = _standardized(data.inputs[:, [index]])[0]
    own = past(values, range(1, LAGS + 1))[:, rows]
    both = np.vstack([own, past(_standardized(data.outputs), output_lags)[:, rows]])
    return residual_variance(own, values[rows]), residual_variance(both, values[rows])


def _standardized(columns: Array) -> Array:
    """A row per signal."""
    return ((columns - columns[0]) / spread(columns)).T
