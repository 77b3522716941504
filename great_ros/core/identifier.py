"""The identifier: one update and one prediction per sample."""

import os

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.arrays import Array, all_usable, as_shape
from great_ros.core.layout import Layout
from great_ros.core.learner import Learner
from great_ros.core.results import Certificate, Prediction, Status
from great_ros.core.screening.change import ChangeDetector
from great_ros.core.screening.gate import Gate
from great_ros.core.settings import Settings
from great_ros.core.status import describe
from great_ros.core.tracking.radius import estimate_radius
from great_ros.core.tracking.structure import UNMOVED
from great_ros.declaration import Declaration
from great_ros.errors import UsageError

MOST_ROWS = 1000


class Identifier:
    """Learns a plant from its inputs and outputs as they come, and predicts the outputs.

    Set `learning` to False to keep the model as it is; predictions go on.
    """

    SAVED = ("learning", "_time", "_gate", "_learner", "_detector")

    def __init__(self, n_inputs: int, n_outputs: int, settings: Settings | None = None) -> None:
        count = Declaration(0, "", low=1, high=MOST_ROWS)
        self.n_inputs: int = count.check("n_inputs", n_inputs)
        self.n_outputs: int = count.check("n_outputs", n_outputs)
        self.settings = settings = settings or Settings()
        rows = (self.n_inputs + self.n_outputs) * (settings.past + settings.horizon)
        if rows > MOST_ROWS:
            raise UsageError(f"(past + horizon) x channels is {rows}; the limit is {MOST_ROWS}")
        self._layout = layout = Layout(n_inputs, n_outputs, settings.past, settings.horizon)
        self._held_cells = layout.held_cell[: layout.known] + layout.horizon * layout.channels
        self._planned_rows = slice(layout.past * n_inputs, layout.input_rows)
        self.learning = True
        self.reset()

    def reset(self) -> None:
        """Forget the model and the history."""
        layout, settings = self._layout, self.settings
        self._time = 0
        self._gate = Gate(layout, settings.reject_outliers)
        self._learner = Learner(layout, settings)
        window = self._learner.subspaces.main.window
        self._detector = ChangeDetector(layout.n_outputs, window.length // 2)

    def restart_history(self, missed: int | None = None) -> None:
        """Mark a gap in the data and keep the model.

        Give the number of samples missed if it is known. Otherwise the plant may have drifted
        any distance, and no radius is certified until the window has been renewed.
        """
        self._gate.restart()
        if missed is None:
            self._learner.certifier.lose_track(self._time)
        self._time += missed or 0

    def update(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take in the outputs measured at this sample and the inputs that apply from it on."""
        inputs, outputs = as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,))
        gate, learner = self._gate, self._learner
        self.work_ahead()
        self._time += 1
        errors = self._screen(inputs, outputs)
        if (
            errors is not None
            and self.settings.detect_changes
            and self._detector.observe(errors, gate.variance)
        ):
            learner.adapt_faster(self.learning)
        if gate.complete:
            learner.take(gate, self._time, self.learning)

    def work_ahead(self) -> None:
        """Do now the learning that the next `update` would begin with.

        Optional: call it once this sample's predictions are out, and the next ones come sooner.
        """
        if self._learner.unfinished:
            self._learner.finish()

    def predict(
        self, future_u: ArrayLike | None = None, *, planned_steps: int | None = None
    ) -> Prediction | None:
        """Predict the next `horizon` outputs, or return None until ready.

        `future_u` holds the inputs for the same steps; without it the last input is held. If
        only its first `planned_steps` rows are a real plan, the later steps get the wider error
        bars of held inputs.
        """
        layout = self._layout
        plan = None
        if future_u is not None:
            plan = as_shape("future_u", future_u, (layout.horizon, layout.n_inputs)).ravel()
            if not all_usable(plan):
                raise UsageError(f"future_u must be finite, not {plan.tolist()}")
        if not self.ready:
            return None
        query = self._gate.history.take(self._held_cells)
        if plan is not None:
            query[self._planned_rows] = plan
        moving = self._learner.is_moving(query)
        variance = self._learner.calibration.band(moving, held=plan is None)
        if planned_steps is not None:
            first = max(planned_steps, 0) * layout.n_outputs
            variance = np.concatenate(
                (variance[:first], self._learner.calibration.band(moving, held=True)[first:])
            )
        outputs, variance = self._learner.predictor.predict(query, moving, variance)
        return Prediction(
            outputs.reshape(layout.horizon, -1), np.sqrt(variance).reshape(layout.horizon, -1)
        )

    @property
    def ready(self) -> bool:
        """Whether there is a model, and history enough to predict from."""
        return self._learner.modelled and self._gate.length >= self._layout.past

    @property
    def last_input(self) -> Array:
        """The input that `predict` holds: the last one that was not rejected."""
        return self._gate.history[-1, : self.n_inputs].copy()

    @property
    def basis(self) -> Array | None:
        """Orthonormal (n, d), spanning (w - offset) / scale; None while warming up."""
        return self._learner.track().main.basis.copy() if self._learner.modelled else None

    @property
    def order(self) -> int | None:
        """The number of states behind the basis; None while warming up."""
        return self._learner.track().order if self._learner.modelled else None

    @property
    def offset(self) -> Array:
        """Per channel, inputs first."""
        if self._learner.modelled and self.settings.normalize:
            return self._learner.track().offset()
        return np.zeros(self._layout.channels)

    @property
    def scale(self) -> Array:
        """Per channel, inputs first; 1 for a channel that has never moved."""
        scale = np.ones(self._layout.channels)
        scale[self._layout.channel] = self._learner.track().main.scale
        return np.where(scale > UNMOVED, scale, 1.0)

    @property
    def radius(self) -> float | None:
        """A 95% estimate of the chordal distance to the true behavior; None while warming up."""
        return (
            estimate_radius(self._learner.track().main, self._time)
            if self._learner.modelled
            else None
        )

    @property
    def certificate(self) -> Certificate:
        """The certified radius with its source, or the condition that fails."""
        self._learner.track()
        return self._learner.certifier.certify(self._time)

    @property
    def certified_radius(self) -> float | None:
        """A proven bound on the chordal distance, or None where none can be given."""
        return self.certificate.radius

    @property
    def status(self) -> Status:
        """Whether to trust the predictions, and why."""
        return describe(self._gate, self._learner, self._detector, self.learning)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state atomically. Only a like identifier's file is replaced."""
        from great_ros.state_file import StateFile, snapshot

        StateFile(path).save(snapshot(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Identifier":
        """Return an identifier that continues exactly as the saved one would have."""
        from great_ros.state_file import StateFile

        file = StateFile(path)
        return file.restore(file.read())

    def _screen(self, inputs: Array, outputs: Array) -> Array | None:
        """Put the sample in the history, judged against its one-step prediction."""
        row = np.concatenate((inputs, outputs))
        if not (self._learner.watches and self.ready):
            return self._gate.push(row, None, 1.0, adapt=False)
        query = self._gate.history.take(self._held_cells)
        if self._gate.trusts_inputs(inputs):
            query[self._planned_rows].reshape(-1, self.n_inputs)[:] = inputs
        expected, inflation = self._learner.predictor.predict_next(
            query, self._learner.is_moving(query)
        )
        return self._gate.push(row, expected, inflation, adapt=self._learner.activity.rest == 0)
