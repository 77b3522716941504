"""What the report shows of the model, as plain lists. Nothing here fits anything."""

from itertools import product
from typing import Any

import numpy as np
from scipy.signal import dstep, welch

from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.path import Path
from great_ros.core.model.pem import SHORT_RUN
from great_ros.core.model.response import INDEPENDENT
from great_ros.core.model.transfer import TransferFunction
from great_ros.offline.free_run import fitted_data, free_runs, settles
from great_ros.offline.report.lists import MOST_POINTS, listed
from great_ros.offline.report.steady_chart import steady_charts
from great_ros.offline.result import Fitted

# A frequency is excited where the input's power is within this factor of its peak.
EXCITED = 1e-3
# The free run is shown for so many last samples.
FREE_RUN = 3000


def model_charts(fitted: Fitted, period: float) -> dict[str, Any]:
    model = fitted.model
    m, p = map(len, model.operating_point)
    plants = fitted_data(model, fitted.data)
    by_input, by_output = (plants * (count // len(plants)) for count in (m, p))
    first_time = fitted.start - period * (model.span or (0, 0))[0]
    return {
        "steps": _steps(model, period),
        "bode": _bode(model, by_input, period),
        "steady": [
            chart
            for output, data in enumerate(by_output)
            for chart in steady_charts(model, data, output, period)
        ],
        "freeRuns": [
            _free_run(model, data, output, first_time, period)
            for output, data in enumerate(by_output)
        ],
    }


def _steps(model: Model, period: float) -> list[dict[str, Any] | None]:
    """By pair, the answer to a unit step: the figures' with its band, and any regression's."""
    paths = {(path.input, path.output): path for path in model.paths}
    durations = [_duration(path.function) for path in model.paths_with_figures]
    times = np.arange(round(min(max([30, *durations]), MOST_POINTS)) + 1.0)
    charts: list[dict[str, Any] | None] = []
    with np.errstate(over="ignore", invalid="ignore"):  # An unstable regression runs away.
        regressed = dstep(model.state_space(), n=len(times))[1] if model.regressed_outputs else []
    for index, output in product(*(range(len(each)) for each in model.operating_point)):
        response, chart = model.response(index, output), {"time": listed(times * period)}
        path = paths.get((index, output))
        if output in model.regressed_outputs:
            chart["regression"] = listed(regressed[index][:, output])
        if response.gain or output not in model.regressed_outputs:
            chart["figures"] = listed(path.function.step(times) if path else 0 * times)
        if path and response.gain:
            curves = [draw.step(times) for draw in _draws(path)]
            chart["low"], chart["high"] = map(listed, np.percentile(curves, [2.5, 97.5], axis=0))
        charts.append(None if response.reason == INDEPENDENT else chart)
    return charts


def _duration(function: TransferFunction) -> float:
    """The samples in which a step settles, or swings ten times, or has plainly run away."""
    shape = function.shape
    if shape.structure.unstable:
        return shape.dead_time + 2 * function.time_constant()
    rates = np.maximum(np.abs(shape.poles.real) / 5, np.abs(shape.poles.imag) / (20 * np.pi))
    return shape.dead_time + 1 / rates.min()


def _draws(path: Path) -> list[TransferFunction]:
    """Transfer functions that the data allows as well, within the bounds of their structure."""
    function, random = path.function, np.random.default_rng(0)
    draws = random.multivariate_normal(
        function.parameters, path.covariance, 200, check_valid="ignore"
    )
    bounded = slice(1, function.shape.size)
    draws[:, bounded] = draws[:, bounded].clip(*function.shape.structure.bounds(slowest=1e9))
    return [function.with_parameters(draw) for draw in draws]


def _bode(model: Model, by_input: list[Dataset], period: float) -> list[dict[str, Any]]:
    cycles = np.geomspace(1 / model.samples, 0.5, 120)
    gains, charts = model.frequency_response(cycles), []
    for index, data in enumerate(by_input):
        columns = [column if column.any() else column[:0] for column in gains[..., index].T]
        excited = _excited(data.inputs[data.usable, index]) / period
        charts.append(
            {
                "frequency": listed(cycles / period),
                "gain": [listed(np.abs(column)) for column in columns],
                "phase": [listed(np.degrees(np.unwrap(np.angle(column)))) for column in columns],
                "excited": listed(excited[[0, -1]]) if len(excited) else None,
            }
        )
    return charts


def _excited(values: Array) -> Array:
    """The frequencies that an input has, in cycles per sample."""
    if not len(values):
        return values
    frequencies, power = (each[1:] for each in welch(values, nperseg=max(len(values) // 3, 8)))
    return frequencies[power > EXCITED * power.max()]


def _free_run(
    model: Model, data: Dataset, output: int, first_time: float, period: float
) -> dict[str, Any]:
    """The last samples of each recording."""
    parts, columns = data.by_recording().values(), [np.zeros((3, 0))]
    for part in parts:
        shown = max(len(part) - FREE_RUN // len(parts), 0)
        simulated, measured = np.full(len(part), np.nan), part.outputs[:, output].copy()
        for ahead, values in free_runs(model, part, output, shown):
            simulated[ahead] = values
        rows = shown + np.flatnonzero(part.usable[shown:])
        # A run's first row is left blank, which breaks the line. So is a later recording's.
        measured[part.starts] = np.nan
        if len(columns) > 1:
            measured[rows[0]] = simulated[rows[0]] = np.nan
        columns.append(np.array([first_time + period * part.times, measured, simulated])[:, rows])
    chart = zip(("time", "measured", "simulated"), map(listed, np.hstack(columns)), strict=True)
    return {**dict(chart), "restartsEvery": None if settles(model, output) else SHORT_RUN}
