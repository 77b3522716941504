"""Keeps a replay's samples as they came, for the model.

The identifier's own history is shorter, and leaves out what its predictions did not need.
"""

from array import array

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE
from great_ros.core.model.dataset import Dataset
from great_ros.signals.sample import Sample

# Beyond so many values, the older half is dropped, so that memory and the fit's time are bounded.
MOST_VALUES = 2_000_000


class Recording:
    def __init__(self, n_inputs: int, n_outputs: int) -> None:
        self._n_inputs = n_inputs
        # A row is the time in samples, whether time has restarted, the inputs and the outputs.
        self._width = 2 + n_inputs + n_outputs
        self._values = array("d")
        self._time = -1

    def add(self, sample: Sample) -> None:
        if len(self._values) > MOST_VALUES:
            del self._values[: len(self._values) // self._width // 2 * self._width]
        self._time += 1 + (sample.missed or 0)
        self._values.extend([self._time, sample.missed is None, *sample.inputs, *sample.outputs])

    def dataset(self) -> Dataset:
        table = np.array(self._values).reshape(-1, self._width)
        times, restarted, values = table[:, 0].astype(np.int64), table[:, 1] > 0, table[:, 2:]
        finite = np.abs(values) < LARGEST_VALUE
        inputs, outputs = np.hsplit(np.where(finite, values, 0), [self._n_inputs])
        data = Dataset(inputs, outputs, np.ones(len(times), dtype=bool), times)
        return data.holding(~finite).with_gaps_filled(after_gap=restarted)
