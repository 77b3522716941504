"""Keeps a replay's samples as they came, for the model.

The identifier's own history is shorter, and leaves out what its predictions did not need.
"""

from array import array
from collections.abc import Sequence

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Mask
from great_ros.core.model.dataset import Dataset
from great_ros.offline.slow_inputs import InputMessages
from great_ros.signals.sample import Sample

# Beyond so many values, the older half is dropped, so that memory and the fit's time are bounded.
MOST_VALUES = 2_000_000


class Recording:
    def __init__(self, n_inputs: int, n_outputs: int, *, independent: bool = False) -> None:
        self._n_inputs, self._independent = n_inputs, independent
        # A row is the time in samples, whether time has restarted, the inputs and the outputs.
        self._width = 2 + n_inputs + n_outputs
        self._values = array("d")
        # For each row, the inputs' ages in nanoseconds.
        self._ages = array("f")
        self._time = -1

    def add(self, sample: Sample) -> None:
        if len(self._values) > MOST_VALUES:
            dropped = len(self._values) // self._width // 2
            del self._values[: dropped * self._width], self._ages[: dropped * self._n_inputs]
        self._time += 1 + (sample.missed or 0)
        self._values.extend([self._time, sample.missed is None, *sample.inputs, *sample.outputs])
        self._ages.extend(sample.input_ages or [0] * self._n_inputs)

    def input_messages(self, period: int) -> list[InputMessages]:
        times, _, values = self._columns()
        ages = np.array(self._ages, float).reshape(-1, self._n_inputs) / period
        return [
            InputMessages.behind(times, values[:, index], ages[:, index])
            for index in range(self._n_inputs)
        ]

    def dataset(self, interpolating: Sequence[InputMessages] = ()) -> Dataset:
        """The inputs are held, unless their messages are given to interpolate between."""
        times, restarted, values = self._columns()
        for index, messages in enumerate(interpolating):
            values[:, index] = messages.interpolated(times, values[:, index])
        missing = np.isnan(values)
        inputs, outputs = np.hsplit(np.where(missing, 0, values), [self._n_inputs])
        usable = np.ones(len(times), dtype=bool)
        by_joint = np.ones(inputs.shape, dtype=bool) if self._independent else None
        data = Dataset(inputs, outputs, usable, times.astype(np.int64), by_joint)
        return data.holding(missing).with_gaps_filled(after_gap=restarted)

    def _columns(self) -> tuple[Array, Mask, Array]:
        """The times, where they restart, and the values with NaN for those that are unusable."""
        table = np.array(self._values).reshape(-1, self._width)
        values = table[:, 2:]
        values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
        return table[:, 0], table[:, 1] > 0, values
