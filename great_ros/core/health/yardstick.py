"""All that is worked out from a reference: its pace, what to expect, and each output's edge."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.health.alarm import FEWEST_SCORES, Edge
from great_ros.core.health.expected import Expectation
from great_ros.core.health.features import MEMORY
from great_ros.core.health.moments import Pace, find_pace, spike_sizes, without_spikes
from great_ros.core.health.series import known_for, spread, without_glitches
from great_ros.errors import UsageError

# The regression has about 20 columns for each.
MOST_INPUTS = 64
# Of a reference with more moments, so many are used, in evenly spread parts of this length.
MOST_MOMENTS, PART = 16_384, 1024
# A long dead time or a ringing outlasts the lag that set the pace, so these multiples are tried.
SLOWER = (1, 2, 4)
# An output is not judged if its errors' spread is over this share of its own.
MOST_UNEXPLAINED = 0.7

TOO_SHORT = "the reference is too short, or has too few moves"
UNEXPLAINED = "the commands explain too little of the motion in the reference"


class Yardstick:
    """An output has an edge, or else `lacks` says why it cannot be judged."""

    def __init__(self, rows: Array, n_inputs: int) -> None:
        if n_inputs > MOST_INPUTS:
            raise UsageError(f"a reference may have {MOST_INPUTS} inputs, and not {n_inputs}")
        n_outputs = rows.shape[1] - n_inputs
        self.pace = Pace(1, np.zeros(n_outputs, dtype=bool))
        self.spike_sizes = spike_sizes(rows, n_inputs)
        self.expectation: Expectation | None = None
        self.edges: list[Edge | None] = [None] * n_outputs
        self.lacks = [TOO_SHORT] * n_outputs
        rows = without_glitches(without_spikes(rows, self.spike_sizes))
        if not _is_enough(rows[:, :n_inputs]):
            return
        self.pace = pace = find_pace(rows, n_inputs)
        for factor in SLOWER:
            slower = pace._replace(stride=factor * pace.stride)
            moments = _spread_parts(slower.moments(rows))
            if not _is_enough(moments[:, :n_inputs]):
                break
            self._measure(Expectation(moments, n_inputs, slower))
            if any(self.edges):
                break

    @property
    def shortage(self) -> str:
        """Why no output at all can be judged, or ""."""
        return "" if any(self.edges) else "; ".join(dict.fromkeys(self.lacks))

    def _measure(self, expectation: Expectation) -> None:
        self.expectation, self.pace = expectation, expectation.pace
        own = expectation.own
        is_explained = spread(own.measured - own.expected) < MOST_UNEXPLAINED * spread(own.measured)
        for output, scores in enumerate(own.scores(expectation.motion).T):
            edge = Edge.of(scores[np.isfinite(scores)])
            if edge and not is_explained[output]:
                self.lacks[output] = UNEXPLAINED
            elif edge:
                self.edges[output], self.lacks[output] = edge, ""


def _is_enough(inputs: Array) -> bool:
    return bool(known_for(inputs, MEMORY).sum() >= FEWEST_SCORES)


def _spread_parts(moments: Array) -> Array:
    if len(moments) <= MOST_MOMENTS:
        return moments
    starts = np.linspace(0, len(moments) - PART, MOST_MOMENTS // PART).astype(np.int64)
    parts = moments[starts[:, None] + np.arange(PART)]
    parts[:, 0] = np.nan
    return np.vstack([*parts])
