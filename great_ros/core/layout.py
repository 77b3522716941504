"""Where each channel and time step sits in a Hankel sample."""

import numpy as np

from great_ros.core.arrays import Array


class Layout:
    """A sample is all input rows, then all output rows, each oldest first.

    Everything that a prediction knows therefore comes first, and the future outputs last.
    """

    def __init__(self, n_inputs: int, n_outputs: int, past: int, horizon: int) -> None:
        self.n_inputs, self.n_outputs = n_inputs, n_outputs
        self.past, self.horizon = past, horizon
        self.channels = n_inputs + n_outputs
        self.span = past + horizon
        self.rows = self.channels * self.span
        self.input_rows = n_inputs * self.span
        self.unknown = n_outputs * horizon
        self.known = self.rows - self.unknown
        # More states than this cannot be told from `past` samples.
        self.largest_order = n_outputs * past

        cells = np.arange(self.rows).reshape(self.span, self.channels)
        self.cell = np.concatenate([cells[:, :n_inputs].ravel(), cells[:, n_inputs:].ravel()])
        self.step, self.channel = np.divmod(self.cell, self.channels)
        self.is_input = self.channel < n_inputs
        self.is_newest = self.step == self.span - 1
        # The cells of a query whose inputs stay at their last known value.
        self.held_cell = np.minimum(self.step, past - 1) * self.channels + self.channel
        # For each future output, the row that hold repeats.
        self.last_output_rows = self.known - n_outputs + np.arange(self.unknown) % n_outputs

    def stack(self, history: Array) -> Array:
        """Turn (span, channels) of history into one sample."""
        return history.take(self.cell)

    def per_channel(self, values: Array) -> Array:
        """Average one value per row over each channel's rows."""
        return np.bincount(self.channel, values) / self.span
