"""What the report shows of the model, as plain lists."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from scipy.signal import welch

from great_ros.core.arrays import Array
from great_ros.core.model import fit
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.realization import System
from great_ros.core.model.response import INDEPENDENT
from great_ros.core.model.transfer import TransferFunction
from great_ros.offline.progress import progress
from great_ros.offline.report.lists import MOST_POINTS, listed
from great_ros.offline.report.steady_chart import steady_charts

UNSEEN_SHARE = 0.3
# A frequency is excited where the input's power is within this factor of its peak.
EXCITED = 1e-3


def model_charts(
    model: Model, data: Dataset, earlier: list[tuple[float, Dataset]], end: float, period: float
) -> dict[str, Any]:
    """The model rests on a part of `data` up to `end`. `earlier` has the history at some times."""
    first, last = data.times.searchsorted(model.span or (0, len(data)))
    part = data.part(first, last + 1)
    times = [*(time for time, _ in earlier), end]
    models = [
        *(_fitted(history) for _, history in progress(earlier, "fitting", len(earlier))),
        model,
    ]
    order = np.argsort(times).tolist()
    return {
        "steps": _steps(model, period),
        "bode": _bode(model, part.inputs[part.usable], period),
        "steady": steady_charts(model, part, period),
        "freeRun": _free_run(part, model, period),
        "overTime": {
            "time": sorted(times),
            "figures": _over_time([models[index] for index in order], model, period),
        },
    }


def _fitted(data: Dataset, linear: bool = False) -> Model | None:
    try:
        return fit.fit_model(data, linear)
    except Exception:  # A chart can do without one of its points.
        return None


def _pairs(model: Model) -> Iterable[tuple[int, int]]:
    return product(
        range(len(model.operating_point.inputs)), range(len(model.operating_point.outputs))
    )


def _steps(model: Model, period: float) -> list[dict[str, Any] | None]:
    """The state space's answer to a unit step, and the band of the transfer function's."""
    count = round(min(max([30, *map(_duration, model.terms())]), MOST_POINTS))
    times, system = np.arange(count + 1.0), model.state_space()
    runs = System(system.A, system.B, system.C, system.D).pulse_response(count + 1).cumsum(axis=0)
    charts: list[dict[str, Any] | None] = []
    random = np.random.default_rng(0)
    for index, output in _pairs(model):
        if model.response(index, output).reason == INDEPENDENT:
            charts.append(None)
            continue
        chart = {
            "time": listed(times * period),
            "model": listed(runs[:, output, index]),
        }
        fit_result = model.finding(index, output)
        if (function := fit_result.transfer_function) and fit_result.covariance is not None:
            curves = [draw.step(times) for draw in _draws(function, fit_result.covariance, random)]
            low, middle, high = np.percentile(curves, [2.5, 50, 97.5], axis=0)
            chart |= {"low": listed(low), "form": listed(middle), "high": listed(high)}
        charts.append(chart)
    return charts


def _duration(function: TransferFunction) -> float:
    """The samples in which a step settles, or swings ten times, or has plainly run away."""
    shape = function.shape
    if shape.structure.unstable:
        return shape.dead_time + 2 * function.time_constant()
    rates = np.maximum(np.abs(shape.poles.real) / 5, np.abs(shape.poles.imag) / (20 * np.pi))
    return shape.dead_time + 1 / rates.min()


def _draws(
    function: TransferFunction, covariance: Array, random: np.random.Generator
) -> list[TransferFunction]:
    """Transfer functions that the data allows as well, within the bounds of their structure."""
    draws = random.multivariate_normal(function.parameters, covariance, 200, check_valid="ignore")
    bounded = slice(1, function.shape.size)
    draws[:, bounded] = draws[:, bounded].clip(*function.shape.structure.bounds(slowest=1e9))
    return [function.with_parameters(draw) for draw in draws]


def _bode(model: Model, inputs: Array, period: float) -> list[dict[str, Any]]:
    system, charts = model.state_space(), []
    cycles = np.geomspace(1 / len(inputs), 0.5, 120)
    unit = np.eye(len(system.A))
    gains = np.array(
        [
            system.C @ np.linalg.solve(z * unit - system.A, system.B) + system.D
            for z in np.exp(2j * np.pi * cycles)
        ]
    )
    for index, values in enumerate(inputs.T):
        frequencies, power = (
            spectrum[1:] for spectrum in welch(values, nperseg=max(len(values) // 3, 8))
        )
        excited = frequencies[power > EXCITED * power.max()] / period
        shown = [
            model.response(index, output).kind != "no effect" for output in range(gains.shape[1])
        ]
        columns = list(zip(gains[..., index].T, shown, strict=True))
        charts.append(
            {
                "frequency": listed(cycles / period),
                "gain": [listed(np.abs(column)) if show else [] for column, show in columns],
                "phase": [
                    listed(np.degrees(np.unwrap(np.angle(column)))) if show else []
                    for column, show in columns
                ],
                "excited": listed(excited[[0, -1]]) if len(excited) else None,
            }
        )
    return charts


def _free_run(data: Dataset, last: Model, period: float) -> dict[str, Any] | None:
    """An earlier model, run through the end of the last one's samples on the inputs alone.

    If it has elements, the best model without any is run beside it.
    """
    split = len(data) - round(UNSEEN_SHARE * last.samples)
    model, counted = _fitted(data.part(0, split)), data.usable[split:]
    if model is None or counted.sum() < 2:
        return None
    truth = data.outputs[split:]
    shown = slice(None, None, len(truth) // MOST_POINTS + 1)

    def run_of(model: Model) -> dict[str, Any]:
        run = model.simulate(data.inputs[:split], data.outputs[:split], data.inputs[split:])
        errors, sizes = (
            np.linalg.norm(np.nan_to_num(errors[counted], nan=1e99).clip(-1e99, 1e99), axis=0)
            for errors in (run - truth, truth - truth[counted].mean(axis=0))
        )
        return {
            "simulated": [listed(column) for column in run[shown].T],
            "fit": [
                100 * (1 - error / size) if size else None
                for error, size in zip(errors, sizes, strict=True)
            ],
        }

    has_elements = any(function.shape.links for function in model.terms())
    linear = _fitted(data.part(0, split), linear=True) if has_elements else None
    measured: Array = np.where(counted[:, None], truth, np.nan)
    return run_of(model) | {
        "time": listed(np.arange(len(truth))[shown] * period),
        "measured": [listed(column) for column in measured[shown].T],
        "linear": linear and run_of(linear),
    }


def _over_time(models: list[Model | None], last: Model, period: float) -> list[dict[str, Any]]:
    """Per pair and figure, [value, low, high] or None at each time."""
    charts = []
    for pair in _pairs(last):
        found = [
            fitted.response(*pair).in_seconds(period).figures() if fitted else {}
            for fitted in models
        ]
        charts.append(
            {
                name: [
                    (at := figures.get(name)) and listed((at.value, at.low, at.high))
                    for figures in found
                ]
                for name in ("gain", "time_constant", "dead_time")
            }
        )
    return charts
