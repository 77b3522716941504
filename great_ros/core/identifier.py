"""The identifier: one update and one prediction per sample."""

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.arrays import Array, all_usable, as_shape
from great_ros.core.history import LATEST, History
from great_ros.core.layout import Layout
from great_ros.core.model.dataset import Dataset
from great_ros.core.prediction.blend import BlendedPredictor
from great_ros.core.prediction.calibration import Mode
from great_ros.core.prediction.features import REACH
from great_ros.core.prediction.predictor import Lesson, Predictor
from great_ros.core.prediction.pseudoinverse import PseudoinversePredictor
from great_ros.core.results import Certificate, Prediction, Status
from great_ros.core.screening.activity import Activity
from great_ros.core.screening.change import ChangeDetector
from great_ros.core.screening.gate import Gate
from great_ros.core.screening.influence import Effect, Influence
from great_ros.core.settings import Settings
from great_ros.core.state.file import StateFile, snapshot
from great_ros.core.status import describe
from great_ros.core.tracking.certificate import Certifier
from great_ros.core.tracking.directions import Directions, assess
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace
from great_ros.declaration import Declaration
from great_ros.errors import UsageError

if TYPE_CHECKING:
    from great_ros.core.model.model import Model

MOST_ROWS = 1000
# The weight that data from before a change keeps.
AFTER_CHANGE = 0.05
# Rows of one standstill that are worth keeping.
LONGEST_REST = 1000


class Identifier:
    """Learns a plant from its inputs and outputs as they come, and predicts the outputs.

    Set `learning` to False to keep the model as it is; predictions go on.
    """

    def __init__(self, n_inputs: int, n_outputs: int, settings: Settings | None = None) -> None:
        count = Declaration(0, "", low=1, high=MOST_ROWS)
        self.n_inputs: int = count.check("n_inputs", n_inputs)
        self.n_outputs: int = count.check("n_outputs", n_outputs)
        self.settings = settings = settings or Settings()
        rows = (self.n_inputs + self.n_outputs) * (settings.past + settings.horizon)
        if rows > MOST_ROWS:
            raise UsageError(f"(past + horizon) x channels is {rows}; the limit is {MOST_ROWS}")
        self._layout = Layout(n_inputs, n_outputs, settings.past, settings.horizon)
        self._watches = settings.reject_outliers or settings.detect_changes or settings.keep_model
        self._has_regimes = self._watches or settings.predictor == "blended"
        self.learning = True
        self.reset()

    def reset(self) -> None:
        """Forget the model and the history."""
        layout, settings = self._layout, self.settings
        self._time = 0
        self._subspace = subspace = Subspace(layout, settings)
        self._certifier = Certifier(subspace)
        self._history = history = History(layout.channels)
        self._gate = Gate(layout, history, settings.reject_outliers)
        self._activity = Activity(layout)
        self._detector = ChangeDetector(layout.n_outputs, subspace.window.length // 2)
        self._influence = Influence(layout.n_outputs)
        self._predictor: Predictor = (
            BlendedPredictor(history, subspace, self._activity)
            if settings.predictor == "blended"
            else PseudoinversePredictor(history, subspace)
        )
        self._lesson: Lesson | None = None
        self._assessed: Directions | None = None

    def update(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take in the outputs measured at this sample and the inputs that apply from it on."""
        inputs, outputs = as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,))
        gate, history = self._gate, self._history
        self.work_ahead()
        self._time += 1
        self._assessed = None

        # Screen the sample against its one-step prediction, and remember it.
        expected, inflation = self._expect(inputs)
        row = np.concatenate((inputs, outputs))
        settled, errors = gate.admit(row, self._time, expected, inflation)
        if errors is not None and self._has_changed(errors):
            self._adapt_faster()

        # Track each sample that is now complete. Refitting and scoring can wait.
        for end in range(history.count - settled, history.count):
            if not self.learning or self._protected or self._has_rested(end):
                history.spare[end] = True
            if history.unbroken.item(end) >= self._layout.span:
                self.work_ahead()
                was_started = self._subspace.started
                self._lesson = self._track(end)
                if not (self._predictor.defers and was_started):
                    self.work_ahead()

    def work_ahead(self) -> None:
        """Do now the learning that the next `update` would begin with.

        Optional: call it once this sample's predictions are out, and the next ones come sooner.
        """
        if self._lesson is None:
            return
        lesson, self._lesson = self._lesson, None
        errors = self._predictor.learn(lesson)
        # An input may take as long as the longest dead time to show.
        if errors is not None and self._activity.usual.any() and self._activity.idle.min() < REACH:
            self._influence.observe(errors[0], errors[-1], self._time, self._mirrored)
            if self._protected and lesson.learning and not lesson.protected:
                self._roll_back()

    def restart_history(self, missed: int | None = None) -> None:
        """Mark a gap in the data and keep the model.

        Give the number of samples missed if it is known. Otherwise the plant may have drifted
        any distance, and no radius is certified until the window has been renewed.
        """
        self._gate.restart()
        if missed is None:
            self._certifier.lose_track(self._time)
        self._time += missed or 0
        self._assessed = None

    def predict(
        self, future_u: ArrayLike | None = None, *, planned_steps: int | None = None
    ) -> Prediction | None:
        """Predict the next `horizon` outputs, or return None until ready.

        `future_u` holds the inputs for the same steps; without it the last input is held. If
        only its first `planned_steps` rows are a real plan, the later steps get the wider error
        bars of held inputs.
        """
        horizon = self._layout.horizon
        if future_u is None:
            plan, steps = self._history.last[None, : self.n_inputs].repeat(horizon, 0), 0
        else:
            plan = self._plan("future_u", future_u, horizon)
            steps = horizon if planned_steps is None else max(planned_steps, 0)
        return self._predict(plan, steps, Mode.HELD)

    def forecast(self, planned_u: ArrayLike | None = None) -> Prediction | None:
        """Predict with no knowledge of the coming inputs, or of the first few rows of them.

        The others are expected to go on as the past suggests, which is seldom to stay as they are.
        """
        plan = np.zeros((0, self.n_inputs))
        if planned_u is not None:
            plan = self._plan("planned_u", planned_u, None)
        return self._predict(plan, len(plan), Mode.FORECAST)

    @property
    def sensitivity(self) -> Array | None:
        """d outputs / d planned inputs, each by step and then by channel; None until ready."""
        return self._predictor.sensitivity(int(self._acts)) if self.ready else None

    @property
    def ready(self) -> bool:
        """Whether there is a model, and history enough to predict from."""
        return self._subspace.started and self._history.length >= self._layout.past

    @property
    def last_input(self) -> Array:
        """The input that `predict` holds: the last one that was not rejected."""
        return self._history.last[: self.n_inputs].copy()

    def model(self) -> "Model | None":
        """Fit what the robot is to the recent history, which takes a moment; None until ready."""
        # scipy.signal takes longer to import than all the rest.
        from great_ros.core.model.fit import fit_model

        return fit_model(self.stretch()) if self._subspace.started else None

    def stretch(self, latest: int | None = None) -> Dataset:
        """A copy of what `model` is fitted on, for a fit in another process."""
        return Dataset.of(self._history, self.n_inputs, latest)

    def screened(self, count: int) -> tuple[Array, bool]:
        """Up to `count` latest rows of inputs and outputs since the last gap, as they are believed.

        Also return whether the last of them is as it was measured.
        """
        history = self._history
        # A state file of 0.2.0 may count rows in `length` that the history has since dropped.
        count = min(count, history.length, history.count)
        rows = history.values[history.count - count : history.count]
        return rows.copy(), bool(len(rows) and history.unbroken[history.count - 1])

    @property
    def basis(self) -> Array | None:
        """Orthonormal (n, d), spanning (w - offset) / scale; None while warming up.

        The columns run from the best known to the least.
        """
        return self._directions.basis.copy() if self._subspace.started else None

    @property
    def direction_radii(self) -> Array | None:
        """Per column, a 95% bound on the sine of its angle to the true behavior; 1 if unknown."""
        return self._directions.radii.copy() if self._subspace.started else None

    @property
    def direction_weights(self) -> Array | None:
        """Per column, its variance over the noise's. A prediction from the basis needs these."""
        return self._directions.weights.copy() if self._subspace.started else None

    @property
    def order(self) -> int | None:
        """The number of states behind the basis; None while warming up."""
        return self._subspace.order if self._subspace.started else None

    @property
    def offset(self) -> Array:
        """Per channel, inputs first."""
        if self._subspace.started and self.settings.normalize:
            return self._subspace.offset()
        return np.zeros(self._layout.channels)

    @property
    def scale(self) -> Array:
        """Per channel, inputs first; 1 for a channel that has never moved."""
        scale = np.ones(self._layout.channels)
        scale[self._layout.channel] = self._subspace.scale
        return np.where(scale > UNMOVED, scale, 1.0)

    @property
    def radius(self) -> float | None:
        """A 95% estimate of the chordal distance to the true behavior; None while warming up."""
        return self._directions.radius if self._subspace.started else None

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
        watchers = self._gate, self._activity, self._detector, self._influence.effect
        return describe(*watchers, self._subspace, self._predictor.calibration, self.learning)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state atomically. Only a like identifier's file is replaced."""
        StateFile(path).save(snapshot(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Identifier":
        """Return an identifier that continues exactly as the saved one would have."""
        file = StateFile(path)
        return file.restore(file.read(), Identifier)

    @property
    def _directions(self) -> Directions:
        """Worked out when first asked for, and kept until the next sample."""
        if self._assessed is None:
            self._assessed = assess(self._subspace, self._time)
        return self._assessed

    @property
    def _acts(self) -> bool:
        return self._influence.effect != Effect.LOST

    @property
    def _protected(self) -> bool:
        """Whether the inputs have lost their effect, as under an e-stop, and the model is kept."""
        return self.settings.keep_model and not self._acts

    def _has_rested(self, end: int) -> bool:
        """Whether this row ends a long rest. A slow ramp moves only over many rows, and is none."""
        if self._activity.rest <= LONGEST_REST:
            return False
        return not self._activity.tag(self._history.values[[max(end - LATEST + 1, 0), end]])

    def _mirrored(self) -> bool:
        return isinstance(self._predictor, BlendedPredictor) and self._predictor.experts.mirrored()

    def _moving(self, plan: Array) -> bool:
        """Whether the inputs have moved lately, or will with this plan, and to some effect."""
        if not self._has_regimes:
            return True
        lately = self._activity.moving
        return self._acts and (lately or self._activity.tag(np.vstack([self.last_input, plan])) > 0)

    def _expect(self, inputs: Array) -> tuple[Array | None, float]:
        """The outputs that should come with these inputs, and the inflation of their variance."""
        if not (self._watches and self.ready):
            return None, 1.0
        inputs = inputs if self._gate.trusts_inputs(inputs) else self.last_input
        return self._predictor.predict_next(inputs, int(self._moving(inputs)))

    def _track(self, end: int) -> Lesson:
        """Move the window and the subspace on to the sample that ends at this row."""
        layout, subspace, activity = self._layout, self._subspace, self._activity
        block, time = self._history.block(end, layout.span), self._history.times.item(end)
        if not self._has_regimes:
            lesson, tag, keep, resting = Lesson(end, True, True, self.learning, False), 1, 0, False
        else:
            if self._gate.adopt_new_level() and self.learning:
                self._predictor.forget(0)
            tag = activity.observe(block, self._gate.variance)
            before = activity.tag(self._history.block(end - layout.horizon, layout.span))
            acts = self._acts
            lesson = Lesson(
                end, acts and tag > 0, acts and before > 0, self.learning, self._protected
            )
            keeps, length = self.settings.keep_model, subspace.window.length
            keep = activity.idle_tag(length // 4) if keeps else 0
            resting = keeps and subspace.started and activity.has_filled(length)
        if self.learning and not (lesson.protected or resting):
            subspace.learn(layout.stack(block), time, tag, keep)
        if self.learning and self._certifier.follows_theorem and subspace.started:
            self._certifier.follow(time)
        return lesson

    def _has_changed(self, errors: Array) -> bool:
        gate, history = self._gate, self._history
        known = gate.learn_errors(errors, at_rest=self._activity.rest > 0)
        moves = (history.last - history.values[history.count - 2])[self.n_inputs :]
        watches = known and self.settings.detect_changes
        return watches and self._detector.observe(errors, gate.variance, moves)

    def _adapt_faster(self) -> None:
        """Let what comes after a change outweigh what came before."""
        # Without moving inputs there would be nothing to replace the old model with.
        if self.learning and self._activity.idle.min() == 0:
            self._predictor.forget(AFTER_CHANGE)
            if not self._protected:
                self._subspace.window.discount(AFTER_CHANGE)

    def _roll_back(self) -> None:
        """Unlearn all since the inputs last had an effect, which is known only some time later."""
        history, layout, window = self._history, self._layout, self._subspace.window
        since = self._influence.confirmed_at - layout.span - 2 * len(self._predictor.batch)
        history.spare[: history.count] |= history.times[: history.count] > since
        ends = history.complete(layout.span)
        if len(ends) < self._subspace.warm_up or not isinstance(self._predictor, BlendedPredictor):
            return
        window.clear()
        for end in ends[-window.length :]:
            block = history.block(end, layout.span)
            window.add(layout.stack(block), history.times.item(end), 1.0, self._activity.tag(block))
        self._subspace.order = self.settings.order
        self._subspace.begin()
        self._assessed = None
        self._predictor.relearn(ends)

    def _plan(self, name: str, values: ArrayLike, rows: int | None) -> Array:
        plan = as_shape(name, values, (rows, self.n_inputs))
        if len(plan) > self._layout.horizon:
            raise UsageError(f"{name} has {len(plan)} rows; the horizon is {self._layout.horizon}")
        if not all_usable(plan.ravel()):
            raise UsageError(f"{name} must be finite, not {plan.ravel().tolist()}")
        return plan

    def _predict(self, plan: Array, planned_steps: int, otherwise: Mode) -> Prediction | None:
        """The first steps get the error bars of a plan, and the others those of that mode."""
        if not self.ready:
            return None
        moving = int(self._moving(plan))
        bands, horizon = self._predictor.calibration.bands, self._layout.horizon
        band = bands[moving]
        if planned_steps < horizon:
            first = planned_steps * self.n_outputs
            band = np.concatenate((band[:first], bands[2 * otherwise + moving, first:]))
        outputs, variance = self._predictor.predict(plan, moving, band)
        return Prediction(outputs.reshape(horizon, -1), np.sqrt(variance).reshape(horizon, -1))
