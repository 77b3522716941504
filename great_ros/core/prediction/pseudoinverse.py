"""The paper's multi-step predictor."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.history import History
from great_ros.core.prediction.error_bars import (
    ErrorBars,
    Members,
    RecentErrors,
    spliced,
    variance_of_hold,
)
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.predictor import Flat
from great_ros.core.screening.influence import Influence
from great_ros.core.screening.innovations import Expectation
from great_ros.core.tracking import kernels
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace

# Trajectories are scored so many at a time, which costs little more than scoring one.
BATCH = 4
WHOLE_BATCH = Members(np.ones((len(Mode), BATCH), dtype=bool))
# The inputs' forecast changes slowly, and is refitted once in so many samples.
FORECAST_EVERY = 64
# This share of each row's variance is added to it, so that smooth inputs leave a solution.
FORECAST_RIDGE = 1e-9


@dataclass(slots=True)
class Gains:
    """For a trajectory's known rows q, which are its inputs and its past outputs:

    future outputs = gain q + bias,   unknown future inputs = q input_gain + input_bias
    """

    STATE = ("gain", "bias", "input_gain", "input_bias")

    gain: Array
    bias: Array
    input_gain: Array
    input_bias: Array


class AffineExpectation(NamedTuple):
    """An `Expectation` with no leverage to judge a step by."""

    outputs: Array
    slopes: Array
    inflation: float = 1.0

    def after(self, step: Array) -> Array:
        return self.outputs + self.slopes.dot(step)

    def is_ordinary(self, step: Array) -> bool:
        return True


class PseudoinversePredictor:
    """Predicts from the basis U alone, with the paper's gain M = U_unknown U_known⁺.

    Unknown inputs are forecast by least squares on the window.

    `earlier` has the gains at the end of each of the last batches. The oldest had seen none of
    the present batch's future outputs, so they are the ones to score.
    """

    STATE = ("gains", "earlier", "batch", "collected", "bars", "recent_errors")
    can_learn_later = False

    def __init__(self, history: History, subspace: Subspace) -> None:
        self._history, self._subspace = history, subspace
        self._layout = layout = subspace.layout
        kept = math.ceil((layout.horizon + BATCH - 1) / BATCH)
        self.gains = self._no_gains()
        self.earlier = deque((self._no_gains() for _ in range(kept)), maxlen=kept)
        self.batch = np.zeros((BATCH, layout.rows))
        self.collected = 0
        self.bars = ErrorBars(layout.unknown)
        self.recent_errors = self.uncorrected_errors = RecentErrors(layout.n_outputs)
        # There is no output-only model to compare with, so the influence stays unknown.
        self.influence = Influence(layout.n_outputs)

        # Among the known rows: the future inputs, and the rest.
        self._future = slice(layout.past * layout.n_inputs, layout.input_rows)
        self._past = np.delete(np.arange(layout.known), self._future)
        # The known rows with held inputs, as cells of a block and as rows of a trajectory.
        self._held_cells = layout.held_cell[: layout.known]
        self._held_rows = np.argsort(layout.cell)[self._held_cells]

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        query = self._held_query()
        query[self._future] = plan.ravel()
        return self._predict(query, planned_steps, Mode.HELD)

    def forecast(self, plan: Array) -> Flat:
        query = self._held_query()
        query[self._future] = query.dot(self.gains.input_gain) + self.gains.input_bias
        query[self._future][: plan.size] = plan.ravel()
        return self._predict(query, len(plan), Mode.FORECAST)

    def sensitivity(self) -> Array:
        return self.gains.gain[:, self._future].copy()

    def expect(self) -> Expectation:
        m, p = self._layout.n_inputs, self._layout.n_outputs
        outputs = self._predict(self._held_query(), 0, Mode.HELD).outputs[:p]
        # The gain is not causal, so the next input is taken to be held over the whole horizon.
        slopes = self.sensitivity()[:p].reshape(p, -1, m).sum(axis=1)
        return AffineExpectation(outputs, slopes)

    def learn(self, row: int, *, learning: bool) -> None:
        layout = self._layout
        if not self._subspace.started:
            return
        if not self.collected:
            self._start_error_bars()
        if learning:
            self.refit(with_forecast=self.collected % FORECAST_EVERY == 0)
        self.batch[self.collected % BATCH] = layout.stack(self._history.block(row, layout.span))
        self.collected += 1
        if self.collected % BATCH == 0:
            if self.collected > len(self.earlier) * BATCH:
                self._score(self.earlier[0])
            self.earlier.append(self.gains)

    def refit(self, *, with_forecast: bool) -> None:
        known, subspace, old = self._layout.known, self._subspace, self.gains
        gain, bias = kernels.pseudoinverse_gain(subspace.basis, known), old.bias
        if subspace.settings.normalize:
            # Back from the basis's centred and scaled rows to the signals' own units.
            scale, mean = subspace.scale, subspace.window.mean
            gain *= scale[known:, None] * np.where(scale[:known] > UNMOVED, 1 / scale[:known], 0)
            bias = mean[known:] - gain.dot(mean[:known])
        forecast = self._fit_forecast() if with_forecast else (old.input_gain, old.input_bias)
        self.gains = Gains(gain, bias, *forecast)

    def adapt(self, factor: float) -> None:
        """The window is all the memory there is."""

    def note_change(self) -> None:
        """The window is all the memory there is."""

    def forget(self) -> None:
        """The window is all the memory there is."""

    def recall(self) -> None:
        """The checkpoint has it all."""

    def resume(self) -> None:
        if not self.collected:
            self._start_error_bars()
        self.refit(with_forecast=True)

    def relearn(self) -> None:
        self.refit(with_forecast=True)

    def _start_error_bars(self) -> None:
        self.bars.variances[:] = variance_of_hold(self._subspace.window, self._layout)

    def _held_query(self) -> Array:
        return self._history.latest(self._layout.past).take(self._held_cells)

    def _predict(self, query: Array, planned_steps: int, otherwise: Mode) -> Flat:
        planned_targets = planned_steps * self._layout.n_outputs
        variances = spliced(self.bars.variances, planned_targets, otherwise)
        return Flat(self.gains.gain.dot(query) + self.gains.bias, variances)

    def _fit_forecast(self) -> tuple[Array, Array]:
        """Regress the window's future inputs on its past rows."""
        window, past = self._subspace.window, self._past
        S = window.scatter[np.ix_(past, past)]
        whitener = kernels.inverse_factor(S + np.diag(FORECAST_RIDGE * S.diagonal() + TINY))
        if whitener is None:
            return self.gains.input_gain, self.gains.input_bias
        gain = np.zeros_like(self.gains.input_gain)
        gain[past] = whitener.T.dot(whitener.dot(window.scatter[past, self._future]))
        return gain, window.mean[self._future] - window.mean[: len(gain)].dot(gain)

    def _score(self, gains: Gains) -> None:
        layout, batch = self._layout, self.batch
        held = batch.take(self._held_rows, axis=1)
        forecast = held.copy()
        forecast[:, self._future] = held.dot(gains.input_gain) + gains.input_bias
        truth = batch[:, layout.known :]
        queries = np.array([batch[:, : layout.known], held, forecast])
        errors = queries @ gains.gain.T + (gains.bias - truth)
        # There is no output-only model, so hold stands in for it.
        hold = batch.take(layout.last_output_rows, axis=1) - truth
        by_mode = np.concatenate((errors, hold[np.newaxis]))
        self.bars.observe(np.square(by_mode), WHOLE_BATCH)
        self.recent_errors.observe(by_mode, hold)

    def _no_gains(self) -> Gains:
        layout = self._layout
        planned = layout.horizon * layout.n_inputs
        return Gains(
            gain=np.zeros((layout.unknown, layout.known)),
            bias=np.zeros(layout.unknown),
            input_gain=np.zeros((layout.known, planned)),
            input_bias=np.zeros(planned),
        )
