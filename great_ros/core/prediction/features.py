"""The columns that the regressions work on."""

from itertools import pairwise

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.layout import Layout
from great_ros.core.prediction.modes import Mode

# So many of the latest rows are seen one by one.
LAGS = 12
# Older rows are seen as averages from each of these lags up to the next. That smooths out noise.
AVERAGE_EDGES = (4, 6, 9, 13, 20, 32, 50)
# The inputs can also be seen one by one between these lags, which covers a dead time of 50 samples.
FIRST_DELAY, REACH = 4, 56
# The reach shrinks to stay near so many features, since their scatter grows with the square.
MOST_FEATURES = 2000


class Features:
    """Turns rows of the history into a training sample [x, targets], for a present time t.

        x = [the outputs' past, the inputs' past, the plan, 1]

    A channel w's past is its level w(t), its increments w(t-k) - w(t-k-1), and its lag averages
    less w(t). An input's also has its delayed values w(t-k) - w(t). For each step k ahead, the
    plan is u(t+k) - u(t), and the targets are the moves y(t+k) - y(t). So a regression with no
    data predicts no move, which is hold.

    For one input u and one output y, a sample is

        y(t), 11 increments, 6 averages | u(t), 11 increments, 6 averages, 52 delayed values |
        the plan, by step | 1 | the targets, by step

    With more channels, each entry becomes one for each.

    `levels` (the outputs'), `delayed`, `plan`, `constant` and `targets` are indices in a sample.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        m, p = layout.n_inputs, layout.n_outputs
        self.reach = max(min(REACH, MOST_FEATURES // layout.channels), layout.past)
        self._lags = max(min(LAGS, self.reach), layout.past)

        # A filter is a weighted sum of the latest rows, and lag[k] picks the row at t - k.
        lag = np.eye(self.reach)[::-1]
        increments = lag[: self._lags - 1] - lag[1 : self._lags]
        spans = [(low, high) for low, high in pairwise(AVERAGE_EDGES) if high <= self.reach]
        averages = [lag[low:high].mean(axis=0) for low, high in spans]
        self._filters = np.vstack([lag[0], increments, *averages])
        # The filters get each row less the level, so that a constant channel gives exactly 0. The
        # level itself stays in the row for t, and only the first filter picks it up.
        self._filters[1:, -1] = 0
        self._average_rows = self._lags + np.arange(len(averages))

        # Filtering gives a table with a row per filter and a column per channel. The delayed values
        # need no filter, and are cells of the latest rows.
        table = np.arange(len(self._filters) * layout.channels).reshape(-1, layout.channels)
        self._filtered_cells = np.concatenate([table[:, m:], table[:, :m]], axis=None)
        latest_first = np.arange(self.reach * layout.channels).reshape(self.reach, -1)[::-1]
        self._delayed_cells = latest_first[FIRST_DELAY:, :m].ravel()

        # Where the table's cells are in a sample, by filter and by channel.
        self._outputs = np.arange(len(table) * p).reshape(-1, p)
        self._inputs = self._outputs.size + np.arange(len(table) * m).reshape(-1, m)
        self.levels = self._outputs[0]
        self._first_delayed = table.size
        self.delayed = table.size + np.arange(len(self._delayed_cells))
        n_past = table.size + len(self.delayed)
        self.plan = n_past + np.arange(layout.horizon * m)
        self.constant = n_past + len(self.plan)
        self.x_size = self.constant + 1
        self.targets = self.x_size + np.arange(layout.unknown)
        self.size = self.x_size + layout.unknown

        # By mode, entry of x and target: 1 if that may depend on it. No input acts backwards.
        index, steps = np.arange(self.x_size)[:, None], np.arange(1, layout.horizon + 1).repeat(p)
        self.known = np.zeros((len(Mode), self.x_size, layout.unknown))
        self.known[Mode.OUTPUT_ONLY] = index < self._outputs.size
        self.known[Mode.FORECAST] = index < n_past
        self.known[Mode.PLANNED] = self.known[Mode.HELD] = index < n_past + steps * m
        # From the targets to each output's mean over the steps.
        self.mean_over_steps = np.tile(np.eye(p), layout.horizon).T / layout.horizon
        self._held_plan_and_one = np.append(np.zeros(len(self.plan)), 1.0)
        self._channel_of_target = m + np.arange(layout.unknown) % p

    def query(self, block: Array) -> Array:
        """The x of the latest `reach` rows, with the plan to hold the inputs."""
        level = block[-1]
        relative = block - level
        relative[-1] = level
        filtered = self._filters.dot(relative).take(self._filtered_cells)
        delayed = relative.take(self._delayed_cells)
        return np.concatenate((filtered, delayed, self._held_plan_and_one))

    def hold(self, block: Array) -> Array:
        """The last row's outputs once for each step, which is what the targets are added to."""
        return block[-1].take(self._channel_of_target)

    def samples(self, blocks: Array) -> Array:
        """A training sample for each block of reach + horizon rows."""
        count, m, reach = len(blocks), self.layout.n_inputs, self.reach
        levels = blocks[:, reach - 1]
        relative = blocks - levels[:, np.newaxis]
        relative[:, reach - 1] = levels
        past, future = relative[:, :reach], relative[:, reach:]
        filtered = (self._filters @ past).reshape(count, -1).take(self._filtered_cells, axis=1)
        delayed = relative.reshape(count, -1).take(self._delayed_cells, axis=1)
        plans, moves = future[..., :m].reshape(count, -1), future[..., m:].reshape(count, -1)
        return np.concatenate((filtered, delayed, plans, np.ones((count, 1)), moves), axis=1)

    def past(self, lags: int, *, averages: bool = False) -> Indices:
        """The indices of the features that cover so many lags, in rising order."""
        rows = np.arange(min(lags, self._lags))
        if averages:
            rows = np.concatenate([rows, self._average_rows])
        return np.concatenate([self._outputs[rows], self._inputs[rows]], axis=None)

    def picker_of_levels(self) -> Array:
        """The matrix that takes an x to each channel's level, inputs first."""
        return self._picker(np.hstack([self._inputs[:1], self._outputs[:1]]))

    def picker_of_changes(self, span: int) -> Array:
        """The same for w(t) - w(t - span), or for as many increments as there are."""
        rows = slice(1, min(span + 1, self._lags))
        return self._picker(np.hstack([self._inputs[rows], self._outputs[rows]]))

    def picker_of_plan(self, step: int) -> Array:
        """The same for each input's planned offset at this step."""
        return self._picker(self.plan.reshape(self.layout.horizon, -1)[step : step + 1])

    def beyond(self, delayed: Indices, lags: int) -> Indices:
        """Those of these delayed values that `past(lags)` does not cover already."""
        covered = max(min(lags, self._lags) - FIRST_DELAY, 0) * self.layout.n_inputs
        return delayed[delayed >= self._first_delayed + covered]

    def from_trajectory(self) -> Array:
        """The matrix that takes a trajectory to a sample. It is right for the lags within it."""
        layout = self.layout
        unit_blocks = np.zeros((layout.rows, self.reach + layout.horizon, layout.channels))
        unit_blocks[np.arange(layout.rows), layout.step - layout.span, layout.channel] = 1
        return self.samples(unit_blocks).T

    def _picker(self, indices: Indices) -> Array:
        """Its column j sums the entries of x that column j of `indices` names."""
        matrix = np.zeros((self.x_size, indices.shape[1]))
        matrix[indices, np.arange(indices.shape[1])] = 1
        return matrix
