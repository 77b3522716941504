"""The frozen data of the healthy robot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.geometry import chordal_distance, orthonormalize
from great_ros.core.health.moments import retimed
from great_ros.core.layout import Layout
from great_ros.core.recording import Recording


@dataclass(frozen=True, eq=False)
class Reference:
    """`rows` are `retimed` samples, with a row of NaN at each gap.

    The rest is the identifier's basis at their end. It has no columns if there was none.
    """

    rows: Array
    basis: Array
    scale: Array
    radius: float

    def entries(self) -> dict[str, np.ndarray]:
        return {each.name: np.asarray(getattr(self, each.name)) for each in fields(self)}

    @classmethod
    def from_entries(cls, entries: Mapping[str, np.ndarray], channels: int) -> "Reference":
        rows, basis, scale = (entries[name].astype(float) for name in ("rows", "basis", "scale"))
        if rows.shape[1:] != (channels,) or scale.shape != (channels,) or basis.ndim != 2:
            raise ValueError("the reference does not fit the signals")
        return cls(rows, basis, scale, float(entries["radius"]))

    def distance(self, basis: Array, scale: Array, layout: Layout) -> float | None:
        """The paper's chordal distance to this basis, in its `scale`, if their rows are alike."""
        if len(self.basis) != len(basis) or not self.basis.size:
            return None
        rescaled = self.basis * (self.scale / scale)[layout.channel, None]
        return chordal_distance(orthonormalize(rescaled), basis)

    def has_rows_of(self, other: "Reference") -> bool:
        return np.array_equal(self.rows, other.rows, equal_nan=True)


def remembered_rows(recordings: Sequence[Recording], n_inputs: int, start: int = 0) -> Array:
    """A robot's rows from the time `start` on, out of its one recording or one for each joint.

    Joints drop their rests and stops each on its own. There a joint keeps its last input, and its
    output is unknown.
    """
    n = len(recordings)
    times: Indices = reduce(np.union1d, [each.times[: each.count] for each in recordings])
    times = times[times >= start]
    values = np.full((len(times), n * recordings[0].values.shape[1]), np.nan)
    timings = np.zeros((*values.shape, recordings[0].timings.shape[2]))
    ends_run = np.diff(times, append=-1) != 1
    for j, joint in enumerate(recordings):
        last = joint.times[: joint.count].searchsorted(times, "right") - 1
        is_own = (last >= 0) & (joint.times[last] == times)
        values[last >= 0, j:n_inputs:n] = joint.values[last[last >= 0], : n_inputs // n]
        values[is_own, j::n] = joint.values[last[is_own]]
        timings[is_own, j::n] = joint.timings[last[is_own]]
        ends_run |= is_own & joint.ends_run[last]
    gaps = np.flatnonzero(ends_run) + 1
    return retimed(np.insert(values, gaps, np.nan, 0), np.insert(timings, gaps, 0, 0), n_inputs)
