"""All that is worked out from a reference: its pace, what to expect, and each output's edge."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.health.alarm import FEWEST_MOMENTS, Edge
from great_ros.core.health.expected import Expectation
from great_ros.core.health.features import MEMORY
from great_ros.core.health.moments import Pace, despiked, find_pace, known_for
from great_ros.errors import UsageError

# The regression has about 20 columns for each.
MOST_INPUTS = 64
# Of a reference with more moments, so many are used, in evenly spread parts of this length.
MOST_MOMENTS, PART = 16_384, 1024
# A command is a glitch if it lies so many times its whole range beyond that range.
GLITCH = 3


class Yardstick:
    """An output has no edge if it moves too little to be judged. If none has, `shortage` says so."""

    def __init__(self, rows: Array, n_inputs: int) -> None:
        if n_inputs > MOST_INPUTS:
            raise UsageError(f"a reference may have {MOST_INPUTS} inputs, and not {n_inputs}")
        n_outputs = rows.shape[1] - n_inputs
        self.pace = Pace(1, np.zeros(n_outputs, dtype=bool))
        self.expectation: Expectation | None = None
        scores = [np.zeros(0)] * n_outputs
        if self._is_enough(rows[:, :n_inputs]):
            rows = _without_glitches(rows, n_inputs)
            self.pace = find_pace(rows, n_inputs)
        moments = _spread_parts(self.pace.moments(rows))
        if self._is_enough(moments[:, :n_inputs]):
            self.expectation = Expectation(moments, n_inputs, self.pace)
            own = self.expectation.own.scores(self.expectation.spread)
            scores = [column[np.isfinite(column)] for column in own.T]
        self.edges = [Edge.of(each) for each in scores]
        self._samples = int(np.isfinite(rows).any(axis=1).sum())

    @property
    def shortage(self) -> str:
        if any(self.edges):
            return ""
        needed = (FEWEST_MOMENTS + MEMORY) * self.pace.stride
        return (
            f"the reference is too short: it has {self._samples} samples, and needs at least "
            f"{needed} in which the commands move the outputs"
        )

    @staticmethod
    def _is_enough(inputs: Array) -> bool:
        return bool(known_for(inputs, MEMORY).sum() >= FEWEST_MOMENTS)


def _without_glitches(rows: Array, n_inputs: int) -> Array:
    inputs = rows[:, :n_inputs]
    usual = despiked(inputs)
    low, high = np.nanmin(usual, axis=0), np.nanmax(usual, axis=0)
    # An input that only pulses has no such range.
    is_glitch = (np.maximum(low - inputs, inputs - high) > GLITCH * (high - low)) & (high > low)
    return np.where(is_glitch.any(axis=1, keepdims=True), np.nan, rows)


def _spread_parts(moments: Array) -> Array:
    if len(moments) <= MOST_MOMENTS:
        return moments
    starts = np.linspace(0, len(moments) - PART, MOST_MOMENTS // PART).astype(np.int64)
    parts = moments[starts[:, None] + np.arange(PART)]
    parts[:, 0] = np.nan
    return np.vstack([*parts])
