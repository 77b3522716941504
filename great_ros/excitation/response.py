"""Whether any watched output answered a run's commands, by Granger's causality test."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc as f_survival

from great_ros.core.arrays import Array

SAMPLES_PER_TIME_SCALE, MOST_SAMPLES = 10, 2000
# The chance that outputs which ignore the commands pass for an answer.
FALSE_ALARM = 1e-3
# The past enters as averages over the lags 1, 2 to 3, 4 to 7 and so on, up to 63.
MOST_AVERAGES = 6
# With fewer samples, the test would miss even a clear answer.
FEWEST_SAMPLES = 30


class ResponseLog:
    """A run's latest commands and outputs, at a spacing that suits the robot's time scale."""

    def __init__(self, time_scale: float, command_rate: float) -> None:
        self._stride = max(round(time_scale * command_rate / SAMPLES_PER_TIME_SCALE), 1)
        self._next_step = 0
        self._samples: deque[tuple[Array, Mapping[str, float]]] = deque(maxlen=MOST_SAMPLES)

    def add(self, step: int, commands: Array, outputs: Mapping[str, float]) -> None:
        if step >= self._next_step:
            self._next_step = step + self._stride
            self._samples.append((commands, outputs))

    def shows_no_answer(self) -> bool:
        """False also if nothing was watched or moved, or if the run was too short to tell."""
        commands = np.array([commands for commands, _ in self._samples])
        names = {name for _, outputs in self._samples for name in outputs}
        if not names or not np.ptp(commands, axis=0).any():
            return False
        for name in names:
            reported = [name in outputs for _, outputs in self._samples]
            values = np.array([outputs[name] for _, outputs in self._samples if name in outputs])
            tests = len(names) * commands.shape[1]
            if any(_may_answer(u, values, FALSE_ALARM / tests) for u in commands[reported].T):
                return False
        return True


def _may_answer(u: Array, y: Array, significance: float) -> bool:
    """An F test of whether u and its past improve a prediction of y from y's own past:

        F = ((RSS₀ - RSS₁) / k) / (RSS₁ / n)

    RSS₀ and RSS₁ are the squared residuals without and with the k regressors from u, and n is the
    number of samples less that of all regressors.
    """
    # A few spikes would hide a clear answer.
    y = y.clip(*np.percentile(y, [1, 99]))
    if not (np.ptp(u) and np.ptp(y)):
        return False
    if len(y) < FEWEST_SAMPLES:
        return True
    # The longest lag is at most half the run.
    averages = min(int(np.log2(len(y) / 2)), MOST_AVERAGES)
    u, y = ((values - values[0]) / np.ptp(values) for values in (u, y))
    from_y = np.column_stack([np.ones(len(y)), _lag_averages(y, averages)])
    from_u = np.column_stack([u, _lag_averages(u, averages)])
    rss_0 = _squared_residuals(from_y, y)
    rss_1 = _squared_residuals(np.hstack([from_y, from_u]), y)
    k = from_u.shape[1]
    n = len(y) - from_y.shape[1] - k
    f = (max(rss_0 - rss_1, 0) / k) / (rss_1 / n)
    return bool(f_survival(k, n, f) < significance)


def _lag_averages(values: Array, count: int) -> Array:
    """Column i averages the lags from 2ⁱ to 2ⁱ⁺¹ - 1. Before the start, the values count as 0."""
    kernels = (np.r_[np.zeros(2**i), np.full(2**i, 1 / 2**i)] for i in range(count))
    return np.column_stack([np.convolve(values, kernel)[: len(values)] for kernel in kernels])


def _squared_residuals(regressors: Array, y: Array) -> float:
    """Never quite 0, since rounding would otherwise decide between two perfect fits."""
    residuals = y - regressors @ np.linalg.lstsq(regressors, y, rcond=None)[0]
    return float(residuals @ residuals) + 1e-12
