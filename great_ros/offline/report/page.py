"""Fill the page's template. Names reach the page as escaped text only, never through plotly."""

import base64
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from great_ros.core.arrays import Array
from great_ros.core.prediction.error_bars import NORMAL_95
from great_ros.offline import health_words, own_fits
from great_ros.offline.events import counted_events
from great_ros.offline.health_log import HealthLog
from great_ros.offline.report.health_charts import health_charts
from great_ros.offline.report.model_charts import model_charts
from great_ros.offline.report.trace import Trace
from great_ros.offline.result import Result
from great_ros.offline.verdict import verdict
from great_ros.signals import figures

# About 8 MB as text, beside plotly's 5.
MOST_VALUES = 1_500_000
MOST_MODEL_POINTS = 5000
# The directions' radii have a row per column of the basis, so they get fewer.
MOST_RADII_POINTS = 1000
SCRIPTS = ("model.js", "charts.js")
COLOURS = ("#0b62b8", "#d9730d", "#2c8c5a", "#b0306a", "#7451b8", "#1d2430", "#1b9aaa", "#8a6d1b")


def thinned(table: Array, measured: slice) -> Array:
    """Fit the budget by keeping, of each stretch, the row that strays most from the others."""
    stride = -(-table.size // MOST_VALUES)
    if stride <= 1:
        return table
    whole = len(table) // stride * stride
    stretches = (
        np.nan_to_num(table[:whole, measured])
        .clip(-1e30, 1e30)
        .reshape(-1, stride, measured.stop - measured.start)
    )
    stray = np.abs(stretches - np.median(stretches, axis=1, keepdims=True))
    stray /= stray.mean(axis=(0, 1)) + 1e-300
    return table[np.arange(0, whole, stride) + stray.max(axis=2).argmax(axis=1)]


def _packed(values: Any, centred: bool = True) -> dict[str, Any]:
    """Single precision around the median, which keeps small moves on a large offset."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    known = values[~np.isnan(values)]
    centre = float(np.median(known)) if known.size and centred else 0.0
    return {
        "centre": centre,
        "data": base64.b64encode((values - centre).astype("<f4").tobytes()).decode(),
    }


def render(
    title: str,
    result: Result,
    trace: Trace,
    health: HealthLog | None,
    settings: dict[str, Any],
    warnings: list[str],
) -> str:
    n_inputs, n_outputs = len(result.inputs), len(result.outputs)
    unit, fitted = result.time_unit, result.model
    full = trace.table()
    table = thinned(full, slice(1 + n_inputs, 1 + n_inputs + n_outputs))
    outputs = table[:, 1 + n_inputs :].reshape(len(table), 5, n_outputs)
    stride = len(trace.states) // MOST_MODEL_POINTS + 1
    radii_stride = len(trace.states) // MOST_RADII_POINTS + 1
    names = ("measured", "recorded", "recordedStddev", "unplanned", "unplannedStddev")
    data = {
        "time": _packed(table[:, 0], centred=False),
        "inputs": [_packed(table[:, 1 + index]) for index in range(n_inputs)],
        "outputs": [
            {name: _packed(outputs[:, kind, index]) for kind, name in enumerate(names)}
            for index in range(n_outputs)
        ],
        "model": {
            name: _packed(np.array(values[::stride]), centred=False)
            for name, values in trace.model.items()
        },
        "directions": {
            "time": _packed(np.array(trace.model["time"][::radii_stride]), centred=False),
            "radii": [_packed(row, centred=False) for row in trace.direction_radii(radii_stride)],
        },
        "states": trace.states[::stride],
        "events": trace.events,
        "health": health_charts(health) if health else [],
        "band": NORMAL_95,
        "timeUnit": unit.value,
        "byStep": {
            name: {mode: score.error_to_hold_by_step for mode, score in scores.items()}
            for name, scores in result.methods.items()
        },
    }
    folder = files(__package__)
    loader = PackageLoader(__package__, ".")
    template = Environment(autoescape=True, loader=loader).get_template("page.html")
    return template.render(
        title=title,
        result=result,
        unit=unit,
        unplanned=result.unplanned_mode,
        verdict=verdict(result),
        events=counted_events(result.events),
        health_table=health_words.table(result),
        basis_sentence=health_words.basis_sentence(result),
        warnings=warnings,
        settings=settings,
        data=data,
        charts=fitted and model_charts(fitted, trace.period),
        colours=COLOURS,
        pairs=[pair for pair in result.pairs if pair.is_examined],
        figures=fitted and figures.table(result.pairs, unit),
        recordings=result.recordings and own_fits.table(result.recordings, unit),
        details=figures.details(result.pairs, unit),
        shown=len(table) / len(full),
        scripts=[
            Markup(get_plotlyjs()),
            *(Markup((folder / name).read_text("utf-8")) for name in SCRIPTS),
        ],
    )
