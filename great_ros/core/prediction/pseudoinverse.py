"""The paper's multi-step predictor."""

import numpy as np
from scipy.linalg.blas import ddot, dgemm
from scipy.linalg.lapack import dposv

from great_ros.core.arrays import Array, Indices
from great_ros.core.history import History
from great_ros.core.prediction.predictor import Lesson, Predictor
from great_ros.core.prediction.regression import regress
from great_ros.core.tracking.kernels import identity
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace

# Samples are scored this many at a time, which costs little more than scoring one.
BATCH = 4
# The normal equations square the condition number; beyond this gain, use the SVD.
LARGEST_SQUARED_GAIN = 1e9


def pseudoinverse_gain(basis: Array, known: int) -> Array:
    """The paper's M, which maps the first `known` rows of a sample to the others."""
    head, tail = basis[:known], basis[known:].copy("F")
    # By orthonormality, tail (headᵀ head)⁻¹ = (I - tail tailᵀ)⁻¹ tail.
    complement = dgemm(-1.0, tail, tail, 1.0, identity(len(tail)).T, 0, 1)
    _, solved, failed = dposv(complement, tail, 0, 1, 0)
    if failed or not ddot(solved, solved) < LARGEST_SQUARED_GAIN:
        return tail.dot(np.linalg.pinv(head, 1e-12))
    return dgemm(1.0, head, solved, 0.0, None, 0, 1).T


class PseudoinversePredictor(Predictor):
    """Predicts from the basis alone. Unknown inputs are forecast by least squares on the window."""

    defers = False

    def __init__(self, history: History, subspace: Subspace) -> None:
        layout = subspace.layout
        rows, known = layout.unknown, layout.known
        self._planned = slice(layout.past * layout.n_inputs, layout.input_rows)
        self._past = np.delete(np.arange(known), self._planned)
        self._past_first: Indices = np.r_[self._past, self._planned]
        count = layout.horizon * layout.n_inputs
        fields = [("gain", float, (rows, known)), ("bias", float, (rows,))]
        fields += [("forecast", float, (known, count)), ("forecast_bias", float, (count,))]
        # So many batches old, a model has seen none of a batch's future outputs.
        copies = -(-(layout.horizon + BATCH - 1) // BATCH)
        batch = np.zeros((BATCH, layout.rows))
        super().__init__(history, subspace, np.zeros((), fields), batch, copies)
        self._held = layout.held_cell[:known]
        starts = layout.rows * np.arange(BATCH)[:, None]
        held = starts + np.argsort(layout.cell)[self._held]
        self._queries = np.vstack([starts + np.arange(known), held, held])
        self._holds = starts + layout.last_output_rows
        self._truths = np.tile(starts + np.arange(known, layout.rows), (4, 1))

    def predict(self, plan: Array, case: int, band: Array) -> tuple[Array, Array]:
        model, history = self.model, self.history
        query = history.block(history.count - 1, self.layout.past).take(self._held)
        if len(plan) < self.layout.horizon:
            query[self._planned] = query.dot(model["forecast"]) + model["forecast_bias"]
        query[self._planned.start : self._planned.start + plan.size] = plan.ravel()
        return model["gain"].dot(query) + model["bias"], band

    def predict_next(self, inputs: Array, case: int) -> tuple[Array, float]:
        held = np.tile(inputs, (self.layout.horizon, 1))
        return self.predict(held, case, inputs)[0][: self.layout.n_outputs], 1.0

    def sensitivity(self, case: int) -> Array:
        return self.model["gain"][:, self._planned].copy()

    def learn(self, lesson: Lesson) -> None:
        if not self.subspace.started:
            return
        if not self.collected:
            self._start_bands()
        if lesson.learning:
            self.refit(forecast=self.collected % (16 * BATCH) == 0)
        sample = self.layout.stack(self.history.block(lesson.row, self.layout.span))
        if self._collect(sample, lesson):
            laps, slot = divmod(self.collected // BATCH - 1, len(self.earlier))
            if laps:
                self._score(self.earlier[slot])
            self.earlier[slot] = self.model

    def refit(self, forecast: bool) -> None:
        known, model, window = self.layout.known, self.model, self.subspace.window
        gain = pseudoinverse_gain(self.subspace.basis, known)
        if self.subspace.settings.normalize:
            scale = self.subspace.scale
            gain *= scale[known:, None] * np.where(scale[:known] > UNMOVED, 1 / scale[:known], 0)
            model["bias"] = window.mean[known:] - gain.dot(window.mean[:known])
        model["gain"] = gain
        if not forecast:
            return
        scatter = window.scatter.take(self._past_first, 0).take(self._past_first, 1)
        if fitted := regress(scatter, 1e-9 * scatter.diagonal()[: len(self._past)] + UNMOVED**2):
            model["forecast"][self._past] = fitted[0].T.dot(fitted[1])
            explained = window.mean[:known].dot(model["forecast"])
            model["forecast_bias"] = window.mean[self._planned] - explained

    def forget(self, factor: float) -> None:
        """The window is all the memory there is."""

    def _score(self, model: np.ndarray) -> None:
        queries = self.batch.take(self._queries)
        unplanned = queries[2 * BATCH :]
        unplanned[:, self._planned] = unplanned.dot(model["forecast"]) + model["forecast_bias"]
        outputs = queries.dot(model["gain"].T) + model["bias"]
        errors = np.concatenate((outputs, self.batch.take(self._holds)))
        self.calibration.observe(errors - self.batch.take(self._truths), 1.0, self.cases)
