"""The data of the charts that compare a replay with its reference."""

from typing import Any

import numpy as np

from great_ros.core.arrays import Array
from great_ros.offline.health_log import HealthLog, OutputLog

MOST_POINTS = 4000


def health_charts(health: HealthLog) -> list[dict[str, Any]]:
    """One for each output."""
    return [_of_output(health, log) for log in health.outputs]


def _of_output(health: HealthLog, log: OutputLog) -> dict[str, Any]:
    times = health.seconds(np.array(health.times))
    starts = np.arange(0, len(times), len(times) // MOST_POINTS + 1)
    edges = np.flatnonzero(np.diff([0, *log.differs, 0])).clip(max=len(times) - 1)
    chart = {
        "time": _listed(times[starts]),
        "deviation": _listed(np.fmax.reduceat(np.array(log.deviations), starts)),
        "alarms": times[edges].reshape(-1, 2).tolist(),
    }
    if log.excerpt and np.isfinite(log.deviations).any():
        excerpt = log.excerpt._replace(times=health.seconds(log.excerpt.times))
        chart["excerpt"] = {name: _listed(values) for name, values in excerpt._asdict().items()}
    return chart


def _listed(values: Array) -> list[Any]:
    """JSON has no NaN."""
    return [value if np.isfinite(value) else None for value in values.tolist()]
