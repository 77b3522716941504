"""The report's charts of steady output against input."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset, Run
from great_ros.core.model.model import Model
from great_ros.core.model.path import Path, filtered
from great_ros.core.model.simulation import WHITE, Simulation, settled_rows
from great_ros.offline.report.lists import listed

# The input's range is cut into so many bins. Each shows this share of its samples, and no more
# than so many: those that are closest to a steady state.
BINS, SHOWN_SHARE, MOST_PER_BIN = 30, 0.3, 30
CURVE_POINTS = 201
# An integrating output's rate is averaged over so many samples, to calm its noise.
RATE_SAMPLES = 9


def steady_charts(model: Model, data: Dataset, output: int, period: float) -> list[dict[str, Any]]:
    """One per input with figures, if the output or its rate has a steady state."""
    paths = [path for path in model.paths if path.output == output]
    growth = Simulation(paths, WHITE).growth
    shapes = [path.function.shape for path in paths]
    if not (paths and data.runs) or any(each.stabilizer or each.takes_loads for each in shapes):
        return []
    is_rate, rows = len(growth) > 1, settled_rows(data, paths)
    signals = np.hstack([_effects(paths, run, growth) for run in data.runs])
    if is_rate:
        signals = uniform_filter1d(signals, RATE_SAMPLES) / period
    *effects, measured = signals
    errors, charts = measured - sum(effects), []
    for path, effect in zip(paths, effects, strict=True):
        shape = path.function.shape
        if path in model.paths_with_figures and shape.structure.settles != is_rate:
            # The other inputs count with their mean effects.
            others = (sum(effects) - effect)[rows].mean()
            # A sample shows the input of one dead time ago.
            inputs = data.inputs[(rows - shape.sampled.delay).clip(0), path.input]
            scale = 1 / period if is_rate else 1
            chart = _chart(path, inputs, effect[rows], errors[rows] + others, scale)
            charts.append(chart | {"input": path.input, "output": output, "isRate": is_rate})
    return charts


def _effects(paths: list[Path], run: Run, growth: Array) -> Array:
    """A row for what each path adds to the output or its rate, and last the measured one."""
    measured = run.outputs[:, paths[0].output]
    effects = [path.answer(run.inputs, measured, growth) for path in paths]
    return np.array([*effects, filtered(growth, measured)])


def _chart(path: Path, inputs: Array, effect: Array, rest: Array, scale: float) -> dict[str, Any]:
    """The measured output is the path's `effect` plus the `rest`."""
    levels = np.linspace(inputs.min(), inputs.max(), CURVE_POINTS)
    curve = scale * np.array([path.steady(level) for level in levels])
    steady = np.interp(inputs, levels, curve)
    shown = _closest_in_each_bin(inputs, distances=np.abs(effect - steady))
    return {
        "inputs": listed(inputs[shown]),
        "outputs": listed((steady + rest)[shown]),
        "curveInputs": listed(levels),
        "curveOutputs": listed(curve + np.median(rest)),
    }


def _closest_in_each_bin(inputs: Array, distances: Array) -> list[int]:
    bins, shown = np.digitize(inputs, np.linspace(inputs.min(), inputs.max(), BINS + 1)[1:-1]), []
    for number in range(BINS):
        rows = np.flatnonzero(bins == number)
        count = min(int(np.ceil(SHOWN_SHARE * len(rows))), MOST_PER_BIN)
        shown += rows[np.argsort(distances[rows])[:count]].tolist()
    return shown
