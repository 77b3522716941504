"""The identifier: one update and one prediction per sample."""

import os

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.activity import Activity
from great_ros.core.arrays import Array, all_usable, as_shape
from great_ros.core.blend import BlendedPredictor
from great_ros.core.calibration import Calibration
from great_ros.core.certificate import Certifier
from great_ros.core.change import ChangeDetector
from great_ros.core.gate import Gate
from great_ros.core.layout import Layout
from great_ros.core.pseudoinverse import PseudoinversePredictor
from great_ros.core.radius import estimate_radius
from great_ros.core.results import Certificate, Prediction, State, Status
from great_ros.core.scoring import Scoring
from great_ros.core.settings import Settings
from great_ros.core.structure import UNMOVED, input_richness
from great_ros.core.subspaces import Subspaces
from great_ros.declaration import Declaration
from great_ros.errors import UsageError

MOST_ROWS = 1000
POOR_EXCITATION = 0.01
# The weight that data from before a change keeps.
AFTER_CHANGE = 0.05


class Identifier:
    """Learns a plant from its inputs and outputs as they come, and predicts the outputs.

    Set `learning` to False to keep the model as it is; predictions go on.
    """

    SAVED = (
        "learning", "_time", "_modelled", "_gate", "_activity", "_subspaces", "_predictor",
        "_calibration", "_scoring", "_detector", "_certifier",
    )  # fmt: skip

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
        self._watches = settings.reject_outliers or settings.detect_changes or settings.keep_model
        self._has_regimes = self._watches or settings.predictor == "blended"
        self.learning = True
        self.reset()

    def reset(self) -> None:
        """Forget the model and the history."""
        layout, settings = self._layout, self.settings
        self._time = 0
        self._modelled = False
        self._gate = Gate(layout, settings.reject_outliers)
        self._activity = Activity(layout)
        self._subspaces = Subspaces(layout, settings)
        kind = BlendedPredictor if settings.predictor == "blended" else PseudoinversePredictor
        self._predictor = kind(layout, self._subspaces)
        self._calibration = Calibration(layout)
        self._scoring = Scoring(layout, self._predictor, self._calibration)
        self._detector = ChangeDetector(layout.n_outputs, self._subspaces.main.window.length // 2)
        self._certifier = Certifier(self._subspaces.main)

    def restart_history(self, missed: int | None = None) -> None:
        """Mark a gap in the data and keep the model.

        Give the number of samples missed if it is known. Otherwise the plant may have drifted
        any distance, and no radius is certified until the window has been renewed.
        """
        self._gate.restart()
        if missed is None:
            self._certifier.lose_track(self._time)
        self._time += missed or 0

    def update(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take in the outputs measured at this sample and the inputs that apply from it on."""
        inputs, outputs = as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,))
        gate, layout = self._gate, self._layout
        self._time += 1
        errors = self._screen(inputs, outputs)
        if errors is not None and self.settings.detect_changes:
            self._watch_for_change(errors)

        if not gate.complete:
            return
        sample, tag = layout.stack(gate.history), 1
        if self._has_regimes:
            tag = self._activity.observe(sample, gate.variance)
        if self.learning:
            self._learn(sample, tag)
        if self._modelled:
            held_moving = tag > 0 and self._is_moving(sample[: self._planned_rows.start])
            self._scoring.collect(sample, tag > 0, held_moving)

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
        moving = self._is_moving(query)
        variance = self._calibration.band(moving, held=plan is None)
        if planned_steps is not None:
            first = max(planned_steps, 0) * layout.n_outputs
            variance = np.concatenate(
                (variance[:first], self._calibration.band(moving, held=True)[first:])
            )
        outputs, variance = self._predictor.predict(query, moving, variance)
        return Prediction(
            outputs.reshape(layout.horizon, -1), np.sqrt(variance).reshape(layout.horizon, -1)
        )

    @property
    def ready(self) -> bool:
        """Whether there is a model, and history enough to predict from."""
        return self._modelled and self._gate.length >= self._layout.past

    @property
    def last_input(self) -> Array:
        """The input that `predict` holds: the last one that was not rejected."""
        return self._gate.history[-1, : self.n_inputs].copy()

    @property
    def basis(self) -> Array | None:
        """Orthonormal (n, d), spanning (w - offset) / scale; None while warming up."""
        return self._subspaces.main.basis.copy() if self._modelled else None

    @property
    def order(self) -> int | None:
        """The number of states behind the basis; None while warming up."""
        return self._subspaces.order if self._modelled else None

    @property
    def offset(self) -> Array:
        """Per channel, inputs first."""
        if self._modelled and self.settings.normalize:
            return self._subspaces.offset()
        return np.zeros(self._layout.channels)

    @property
    def scale(self) -> Array:
        """Per channel, inputs first; 1 for a channel that has never moved."""
        scale = np.ones(self._layout.channels)
        scale[self._layout.channel] = self._subspaces.main.scale
        return np.where(scale > UNMOVED, scale, 1.0)

    @property
    def radius(self) -> float | None:
        """A 95% estimate of the chordal distance to the true behavior; None while warming up."""
        return estimate_radius(self._subspaces.main, self._time) if self._modelled else None

    @property
    def certificate(self) -> Certificate:
        """The certified radius with its source, or the condition that fails."""
        return self._certifier.certify(self._time)

    @property
    def certified_radius(self) -> float | None:
        """A proven bound on the chordal distance, or None where none can be given."""
        return self.certificate.radius

    @property
    def status(self) -> Status:
        """Whether to trust the predictions, and why."""
        window = self._subspaces.main.window
        stillness = min(int(self._activity.idle.max()) / window.length, 1)
        excitation = input_richness(window, self._layout) * (1 - stillness)
        recent = self._calibration.recent
        error, held_input_error, hold_error = np.sqrt(
            recent.reshape(3, -1, self.n_outputs).mean(axis=1)
        )
        return Status(
            *self._state(excitation),
            excitation,
            error,
            held_input_error,
            hold_error,
            samples=self._gate.samples,
            outliers=self._gate.outliers,
            non_finite=self._gate.non_finite,
            changes=self._detector.changes,
        )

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
        if not (self._watches and self.ready):
            return self._gate.push(row, None, 1.0, adapt=False)
        query = self._gate.history.take(self._held_cells)
        if self._gate.trusts_inputs(inputs):
            query[self._planned_rows].reshape(-1, self.n_inputs)[:] = inputs
        expected, inflation = self._predictor.predict_next(query, self._is_moving(query))
        return self._gate.push(row, expected, inflation, adapt=self._activity.rest == 0)

    def _is_moving(self, query: Array) -> bool:
        return not self._has_regimes or self._activity.is_moving(query[: self._layout.input_rows])

    def _learn(self, sample: Array, tag: int) -> None:
        due = self._subspaces.learn(sample, self._time, self._gate.weight, tag, self._activity)
        for index in due:
            self._predictor.refit(index)
        if due and not self._modelled:
            self._calibration.start(self._hold_variance())
            self._modelled = True
        if self._certifier.follows_theorem and self._modelled:
            self._certifier.follow(self._time)

    def _watch_for_change(self, squared_errors: Array) -> None:
        if not self._detector.observe(squared_errors, self._gate.variance):
            return
        # Without moving inputs there would be nothing to replace the old model with.
        if self.learning and min(self._activity.idle) == 0:
            self._subspaces.main.window.discount(AFTER_CHANGE)
        self._predictor.forget(AFTER_CHANGE)

    def _hold_variance(self) -> Array:
        window, layout = self._subspaces.main.window, self._layout
        samples = window.samples[: window.count]
        return np.square(samples[:, layout.known :] - samples[:, layout.last_output_rows]).mean(
            axis=0
        )

    def _state(self, excitation: float) -> tuple[State, str]:
        subspaces, idle = self._subspaces, self._activity.idle
        if not self.learning:
            return State.PAUSED, "learning is off"
        if not self._gate.samples:
            return State.WAITING, "no sample yet"
        if self._gate.missing >= self._layout.span:
            return State.STALE, f"the last {self._gate.missing} samples were not finite"
        if not self._modelled:
            return State.WARMING_UP, f"{subspaces.learned} of {subspaces.warm_up} samples"
        if not self.ready:
            return (
                State.WARMING_UP,
                f"{self._gate.length} of {self._layout.past} samples after a gap",
            )
        if self._detector.remaining:
            ago = self._detector.duration - self._detector.remaining
            return State.CHANGED, f"the errors jumped {ago} samples ago; adapting"
        if subspaces.is_resting(subspaces.main, self._activity):
            return State.POORLY_EXCITED, f"no input has moved for {idle.min()} samples; model kept"
        if excitation >= POOR_EXCITATION:
            return State.TRACKING, f"order {subspaces.order}, excitation {excitation:.2g}"
        if idle.max() >= self._layout.span:
            return (
                State.POORLY_EXCITED,
                f"input {idle.argmax() + 1} has not moved for {idle.max()} samples",
            )
        return State.POORLY_EXCITED, "the inputs are too smooth or move together"
