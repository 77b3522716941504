"""Each measurement beside what was predicted for it, for the node and the replay alike."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.prediction.error_bars import NORMAL_95
from great_ros.core.results import Prediction

# The curves of one output, in the order in which `curves` gives them.
CURVES = ("measured", "predicted", "low", "high")


def curve_names(output_names: Sequence[str]) -> list[str]:
    """PlotJuggler splits names at a slash, so the curves of an output share a folder there."""
    return [f"{output}/{curve}" for output in output_names for curve in CURVES]


class PredictionQueue:
    """Keeps each prediction for `horizon` samples, until its last step has been measured."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._waiting: deque[Prediction | None] = deque()

    def restart(self) -> None:
        """Call after a gap, since counting samples then no longer tells which prediction is due."""
        self._waiting.clear()

    def step(self, prediction: Prediction | None) -> Prediction | None:
        """Call at every sample with its prediction, if any. Returns the one that is now due."""
        self._waiting.append(prediction)
        return self._waiting.popleft() if len(self._waiting) > self._horizon else None


def curves(measured: Sequence[float], due: Prediction) -> Array:
    """The values that go with `curve_names`."""
    predicted, half_width = due.outputs[-1], NORMAL_95 * due.stddev[-1]
    low, high = predicted - half_width, predicted + half_width
    return np.column_stack([measured, predicted, low, high]).ravel()
