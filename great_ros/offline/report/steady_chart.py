"""The report's charts of steady output against input."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.nonlinear_part import Path, paths_of
from great_ros.offline.report.lists import listed

# The input's range is cut into so many bins. Each shows this share of its samples, and no more
# than so many: those that are closest to a steady state.
BINS, SHOWN_SHARE, MOST_PER_BIN = 30, 0.3, 30
CURVE_POINTS = 201
# A response has settled after so many time constants.
SETTLING = 4
# While it settles, a run loses at most one row per so many rows of the data.
ROWS_PER_SKIPPED = 20
# An integrating output's rate is averaged over so many samples, to calm its noise.
RATE_SAMPLES = 9


def steady_charts(model: Model, data: Dataset, period: float) -> list[dict[str, Any]]:
    """One per pair with figures, if its output or that one's rate has a steady state."""
    n_inputs, n_outputs = data.inputs.shape[1], data.outputs.shape[1]
    findings = [
        [model.finding(row, column) for column in range(n_outputs)] for row in range(n_inputs)
    ]
    all_paths, charts = paths_of(findings), []
    rows = _settled_rows(model, data)
    for output in range(n_outputs):
        paths = [path for path in all_paths if path.output == output]
        if not paths or any(findings[path.input][output].runs_away for path in paths):
            continue
        is_rate = not all(path.settles for path in paths)
        effects = [path.run(data.inputs[:, path.input]) for path in paths]
        signals = np.array([*effects, data.outputs[:, output] - sum(effects)])
        if is_rate:
            signals = uniform_filter1d(np.gradient(signals, axis=1), RATE_SAMPLES) / period
        *effects, errors = signals
        for path, effect in zip(paths, effects, strict=True):
            if path.settles != is_rate:
                # The other inputs count with their mean effects.
                others = (sum(effects) - effect)[rows].mean()
                # A sample shows the input of one dead time ago.
                inputs = data.inputs[(rows - path.delay).clip(0), path.input]
                scale = 1 / period if is_rate else 1
                chart = _chart(path, inputs, effect[rows], errors[rows] + others, scale)
                charts.append(chart | {"input": path.input, "output": output, "isRate": is_rate})
    return charts


def _settled_rows(model: Model, data: Dataset) -> Indices:
    """The paths start settled, and a run need not. So its first rows are left out."""
    times = [
        function.shape.dead_time + SETTLING * function.time_constant() for function in model.terms()
    ]
    skipped = min(max(times, default=0), data.usable.sum() / ROWS_PER_SKIPPED)
    return data.unbroken(math.ceil(skipped))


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
