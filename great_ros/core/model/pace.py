"""Whether the sample period suits the predictions."""

import math
from collections.abc import Sequence

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.candidates import FIRST_ORDER, INTEGRATING
from great_ros.core.model.cleaning import without_glitches
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.inputs import CONVINCING, without_inputs
from great_ros.core.model.model import Model
from great_ros.core.model.optimizer import Scan
from great_ros.core.model.problem import Problem
from great_ros.core.model.transfer import TransferFunction

# A response that takes this many horizons is slow, and a lag of this many samples is quick.
SLOW, QUICK = 8.0, 0.4
# A longer period is the present one times one of these.
FACTORS = (2, 5, 10, 20, 50, 100, 200)
# It must leave so many samples in all, and so many per cycle of the inputs' quickest motion. That
# is the frequency below which they have this share of their power.
FEWEST_SAMPLES, SAMPLES_PER_CYCLE, POWER_SHARE = 150, 4, 0.9
# A shorter period is about this many times shorter.
SHORTER = 5
# How to get a longer period, which is `factor` times the present one.
LONGER_PERIOD = "try sample_period {period:g}"


def period_advice(
    plants: Sequence[Dataset],
    model: Model | None,
    horizon: int,
    period: float,
    output_interval: float,
    cure: str = LONGER_PERIOD,
) -> str:
    """Name a better sample period that keeps the figures right, or return "".

    Without a model's figures, a quick scan of the data stands in for them.
    """
    functions = [path.function for path in model.paths_with_figures] if model else []
    functions = functions or [function for data in plants for function in _scanned(data)]
    lengths = [max(each.shape.dead_time, 0) + each.time_constant() for each in functions]
    if lengths and min(lengths) > SLOW * horizon:
        quickest = max(
            _bandwidth(values) for data in plants if len(data) for values in data.inputs.T
        )
        samples = max(int(data.usable.sum()) for data in plants)
        most = min(
            min(lengths) / horizon, samples / FEWEST_SAMPLES, 1 / (SAMPLES_PER_CYCLE * quickest)
        )
        if factors := [factor for factor in FACTORS if factor <= most]:
            return (
                f"the horizon covers only {horizon / min(lengths):.0%} of the time that the "
                "outputs take to answer; "
                + cure.format(period=period * factors[-1], factor=factors[-1])
            )
    if lengths and all(map(_is_quick, functions)) and round(period / output_interval) > 1:
        shorter = output_interval * math.ceil(round(period / output_interval) / SHORTER)
        return f"the response is over within a sample; try sample_period {shorter:.3g}"
    return ""


def _is_quick(function: TransferFunction) -> bool:
    shape = function.shape
    return shape.structure.settles and shape.dead_time < 1 and function.time_constant() < QUICK


def _scanned(data: Dataset) -> list[TransferFunction]:
    """Per output, the shape of its strongest answer to an input, if that is beyond doubt."""
    if data.usable.sum() < FEWEST_SAMPLES:
        return []
    data, functions = without_glitches(data), []
    for output in range(data.n_outputs):
        problem = Problem.of(data, output, closed_loop=True)
        noise, grid = without_inputs(problem).noise, FIRST_ORDER + INTEGRATING
        matches = [Scan(problem, index, noise).best(grid) for index in range(data.n_inputs)]
        shape, saving = max(matches, key=lambda match: match.saving)
        if saving > CONVINCING:
            functions.append(TransferFunction(shape, np.ones(1)))
    return functions


def _bandwidth(values: Array) -> float:
    """In cycles per sample."""
    power = np.square(np.abs(np.fft.rfft(values - values.mean()))).cumsum()
    return max(int(power.searchsorted(POWER_SHARE * power[-1])), 1) / len(values)
