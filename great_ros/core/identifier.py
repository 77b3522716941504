"""The identifier: one update and one prediction per sample."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.arrays import Array, as_shape
from great_ros.core.health.monitor import Monitor
from great_ros.core.health.reference import Reference, remembered_rows
from great_ros.core.layout import Layout
from great_ros.core.learners import MOST_ROWS, make_learner
from great_ros.core.learners.interface import Learner
from great_ros.core.learners.joints import can_use
from great_ros.core.model.dataset import Dataset
from great_ros.core.prediction.predictor import Flat
from great_ros.core.recording import KEPT, Recording
from great_ros.core.results import BasisDistance, Certificate, Health, Prediction, Status
from great_ros.core.settings import Settings
from great_ros.core.state.file import StateFile, snapshot
from great_ros.core.timing import Timings
from great_ros.declaration import Declaration
from great_ros.errors import UsageError

if TYPE_CHECKING:
    from great_ros.core.model.model import Model


class Identifier:
    """Learns a plant from its inputs and outputs as they come, and predicts the outputs.

    Set `learning` to False to keep the model as it is; predictions go on. `model` rests on the
    last `kept_samples`.

    This class checks the arguments. The work is done by a learner, which learners/ describes.
    """

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        settings: Settings | None = None,
        *,
        kept_samples: int = KEPT,
    ) -> None:
        count = Declaration(0, "", low=1, high=MOST_ROWS)
        self.n_inputs: int = count.check("n_inputs", n_inputs)
        self.n_outputs: int = count.check("n_outputs", n_outputs)
        self.settings = settings or Settings()
        self.kept_samples: int = Declaration(0, "", low=KEPT).check("kept_samples", kept_samples)
        self.learning = True
        # What a loaded file says of its signals and their period. Its next file says the same.
        self.signals: dict[str, Any] = {}
        self.monitor: Monitor | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the model and the history. A reference stays, and so do its alarms."""
        if self.monitor:
            self.monitor.restart_time(self.time)
        self._learner = make_learner(self.n_inputs, self.n_outputs, self.settings)
        for plant in self._learner.plants:
            plant.recording = Recording(plant.layout.channels, self.kept_samples)

    def update(self, u: ArrayLike, y: ArrayLike, timings: Timings = ()) -> None:
        """Take in the outputs measured at this sample and the inputs that apply from it on.

        The node and the replay add their messages' own times, which the predictions do not use.
        """
        inputs, outputs = as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,))
        row = np.concatenate((inputs, outputs))
        if self.monitor:
            self.monitor.add(row, timings, self.time)
        self._learner.update(row, timings, learning=self.learning)

    def work_ahead(self) -> None:
        """Do now the learning that the next `update` would begin with. It changes no result.

        Optional: call it once this sample's predictions are out, and the next ones come sooner.
        """
        self._learner.work_ahead()
        if self.monitor:
            self.monitor.work_ahead()

    def restart_history(self, missed: int | None = None, *, ends_run: bool = False) -> None:
        """Mark a gap in the data and keep the model.

        Give the number of samples missed if it is known. Otherwise the plant may have drifted
        any distance, and no radius is certified until the window has been renewed.

        `model` bridges a short gap with the last inputs. Set `ends_run` if something else moved
        the plant meanwhile.
        """
        if missed is not None and missed < 0:
            raise UsageError(f"missed must be 0 or more, not {missed}")
        self._caught_up().restart(missed)
        if self.monitor:
            self.monitor.note_gap(self.time)
        if ends_run:
            for plant in self._learner.plants:
                plant.recording.end_run()

    def predict(
        self, future_u: ArrayLike | None = None, *, planned_steps: int | None = None
    ) -> Prediction | None:
        """Predict the next `horizon` outputs, or return None until ready.

        `future_u` holds the inputs for the same steps; without it the last input is held. If
        only its first `planned_steps` rows are a real plan, the later steps get the wider error
        bars of held inputs.

        An `independent` joint gets NaN if its signals have failed, or if its plan is not finite.
        """
        horizon = self.settings.horizon
        if future_u is None:
            plan, steps = self.last_input[np.newaxis].repeat(horizon, axis=0), 0
        else:
            plan = self._plan("future_u", future_u, horizon)
            steps = horizon if planned_steps is None else max(planned_steps, 0)
        return self._prediction(self._learner.predict(plan, steps)) if self.ready else None

    def forecast(self, planned_u: ArrayLike | None = None) -> Prediction | None:
        """Predict with no knowledge of the coming inputs, or of the first few rows of them.

        The others are expected to go on as the past suggests, which is seldom to stay as they are.
        """
        plan = np.zeros((0, self.n_inputs))
        if planned_u is not None:
            plan = self._plan("planned_u", planned_u, None)
        return self._prediction(self._learner.forecast(plan)) if self.ready else None

    @property
    def sensitivity(self) -> Array | None:
        """d outputs / d planned inputs, each by step and then by channel; None until ready."""
        return self._learner.sensitivity() if self.ready else None

    @property
    def ready(self) -> bool:
        """Whether there is a model, and history enough to predict from; failed joints aside."""
        return self._learner.ready

    @property
    def time(self) -> int:
        """The number of the next sample, counted from 0 and with the missed ones."""
        return self._learner.plants[0].time

    @property
    def last_input(self) -> Array:
        """The input that `predict` holds: the last one that was not rejected."""
        return self._learner.last_input

    def model(self, progress: Callable[[str], None] = lambda _: None) -> "Model | None":
        """Fit what the robot is to the recent samples, which takes a moment; None until ready.

        `progress` is called with a few words at each step of the fit.
        """
        # scipy.signal takes longer to import than all the rest.
        from great_ros.core.model.fit import fit_model

        model = fit_model(*self.stretch(), progress=progress) if self._learner.started else None
        return model and replace(model, signals=dict(self.signals))

    def stretch(self) -> list[Dataset]:
        """A copy of what `model` is fitted on: one dataset, or one for each independent joint."""
        plants = self._caught_up().plants
        return [Dataset.of(plant.recording, plant.layout.n_inputs) for plant in plants]

    def screened(self, count: int) -> tuple[Array, bool]:
        """Up to `count` latest rows of inputs and outputs since the last gap, as they are believed.

        Also return whether the last of them is as it was measured.
        """
        return self._learner.screened(count)

    @property
    def basis(self) -> Array | None:
        """Orthonormal (n, d), spanning (w - offset) / scale; None while warming up.

        The columns run from the best known to the least.
        """
        return self._caught_up().directions().basis.copy() if self._learner.started else None

    @property
    def direction_radii(self) -> Array | None:
        """Per column, a 95% bound on the sine of its angle to the true behavior; 1 if unknown."""
        return self._caught_up().directions().radii.copy() if self._learner.started else None

    @property
    def direction_weights(self) -> Array | None:
        """Per column, its variance over the noise's. A prediction from the basis needs these."""
        return self._caught_up().directions().weights.copy() if self._learner.started else None

    @property
    def order(self) -> int | None:
        """The number of states behind the basis; None while warming up."""
        return self._caught_up().order() if self._learner.started else None

    @property
    def offset(self) -> Array:
        """Per channel, inputs first."""
        return self._caught_up().offset()

    @property
    def scale(self) -> Array:
        """Per channel, inputs first; 1 for a channel that has never moved."""
        return self._caught_up().scale()

    @property
    def radius(self) -> float | None:
        """A 95% estimate of the chordal distance to the true behavior; None while warming up."""
        return self._caught_up().directions().radius if self._learner.started else None

    @property
    def certificate(self) -> Certificate:
        """The certified radius with its source, or the condition that fails."""
        return self._caught_up().certificate()

    @property
    def certified_radius(self) -> float | None:
        """A proven bound on the chordal distance, or None where none can be given."""
        return self.certificate.radius

    @property
    def status(self) -> Status:
        """Whether to trust the predictions, and why."""
        return self._caught_up().status(learning=self.learning)

    def set_reference(self) -> None:
        """Take what is remembered as the healthy robot, and compare all that follows with it.

        If that is too little, raise `UsageError` and keep any earlier reference.
        """
        monitor = Monitor(self.remembered(), self.n_inputs, self._changed_at)
        if shortage := monitor.yardstick.shortage:
            raise UsageError(shortage)
        self.monitor = monitor

    def remembered(self) -> Reference:
        """The robot as it is now, so nothing from before an alarm's start or end."""
        recordings = [plant.recording for plant in self._caught_up().plants]
        rows, basis = remembered_rows(recordings, self.n_inputs, self._changed_at), self.basis
        basis = np.zeros((0, 0)) if basis is None else basis
        return Reference(rows, basis, self.scale, self.radius or 0.0)

    def compare_with(self, reference: Reference) -> None:
        """If it is the present reference, its alarms stay."""
        if not (self.monitor and self.monitor.reference.has_rows_of(reference)):
            self.monitor = Monitor(reference, self.n_inputs, self._changed_at)

    @property
    def health(self) -> list[Health] | None:
        """Whether each output is still as in the reference; None without one."""
        return self.monitor.health() if self.monitor else None

    @property
    def basis_distance(self) -> BasisDistance | None:
        """None unless the basis and the reference's both exist, and have the same rows."""
        if not self.monitor or (basis := self.basis) is None:
            return None
        reference, settings = self.monitor.reference, self.settings
        layout = Layout(self.n_inputs, self.n_outputs, settings.past, settings.horizon)
        if (distance := reference.distance(basis, self.scale, layout)) is None:
            return None
        return BasisDistance(distance, self._learner.directions().radius, reference.radius)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state atomically. Only a like identifier's file is replaced."""
        StateFile(path).save(snapshot(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Identifier":
        """Return an identifier that continues exactly as the saved one would have."""
        file = StateFile(path)
        return file.restore(file.read(), Identifier)

    @property
    def _changed_at(self) -> int:
        return self.monitor.changed_at if self.monitor else 0

    def _caught_up(self) -> Learner:
        """The learner, once it has learned from the last sample."""
        self._learner.work_ahead()
        return self._learner

    def _plan(self, name: str, values: ArrayLike, rows: int | None) -> Array:
        plan = as_shape(name, values, (rows, self.n_inputs))
        if len(plan) > self.settings.horizon:
            raise UsageError(f"{name} has {len(plan)} rows; the horizon is {self.settings.horizon}")
        if not can_use(plan, independent=self.settings.independent):
            raise UsageError(f"{name} must be finite, not {plan.ravel().tolist()}")
        return plan

    def _prediction(self, flat: Flat) -> Prediction:
        shape = self.settings.horizon, self.n_outputs
        return Prediction(flat.outputs.reshape(shape), np.sqrt(flat.variances).reshape(shape))
