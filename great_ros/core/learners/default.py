"""The default path."""

from typing import NamedTuple

from great_ros.core.arrays import Array, all_usable
from great_ros.core.history import LATEST
from great_ros.core.layout import Layout
from great_ros.core.learners.base import PlantLearner
from great_ros.core.learners.status import Verdict, status_of_plant
from great_ros.core.prediction.blended import BATCH, BlendedPredictor
from great_ros.core.prediction.pseudoinverse import PseudoinversePredictor
from great_ros.core.results import State, Status
from great_ros.core.screening.activity import Activity
from great_ros.core.screening.change import ChangeDetector, Jump
from great_ros.core.screening.earlier_errors import KEPT_ERRORS
from great_ros.core.screening.gate import Admission, Gate
from great_ros.core.screening.influence import Effect
from great_ros.core.screening.innovations import Expectation, Innovations
from great_ros.core.screening.late_effect import late_effect
from great_ros.core.screening.outliers import OutlierGate
from great_ros.core.settings import Settings
from great_ros.core.timing import Timings

# The weight that data from before a change keeps.
AFTER_CHANGE = 0.05
# Rows of one standstill that are worth keeping.
LONGEST_REST = 1000
# After this share of a window without a move, the window keeps the samples in which it moved.
IDLE_SHARE = 1 / 4


class Unlearned(NamedTuple):
    """The last update's row, which `work_ahead` has yet to learn from."""

    measured: Array
    timings: Timings
    admission: Admission
    learning: bool


class DefaultLearner(PlantLearner):
    """The paper's path with the blended predictor and three guards. Each has a setting.

    `reject_outliers` keeps spikes out. `detect_changes` lets new data outweigh the old after a
    change of the plant. `keep_model` keeps a rest or an e-stop from wiping out the model.

    Under an e-stop, the subspace and the predictor's long memory stand still. Its short memory goes
    on learning and adapting, so that the predictions follow the outputs. Only the blended predictor
    can notice an e-stop.
    """

    STATE = ("gate", "innovations", "activity", "detector", "predictor")

    def __init__(self, layout: Layout, settings: Settings) -> None:
        super().__init__(layout, settings)
        history, subspace = self.history, self.subspace
        self.innovations = Innovations(layout.n_outputs)
        self.activity = Activity(layout)
        self.detector = ChangeDetector(layout, duration=subspace.window.length // 2)
        self.gate = (
            OutlierGate(layout, history, self.innovations)
            if settings.reject_outliers
            else Gate(layout, history)
        )
        self.predictor = (
            BlendedPredictor(history, subspace, self.activity)
            if settings.predictor == "blended"
            else PseudoinversePredictor(history, subspace)
        )
        self._unlearned: Unlearned | None = None
        self._expectation: Expectation | None = None

    def update(self, row: Array, timings: Timings, *, learning: bool) -> None:
        """Screen the row and note what moves, which is all that its prediction needs."""
        self.work_ahead()
        self.time += 1
        admission = self.gate.admit(row, self.time, self._expectation)
        history, span = self.history, self.layout.span
        if admission.accepted and history.ends_trajectory(history.count - 1, span):
            self.activity.observe(history.latest(span), self.innovations.variance)

        self._unlearned, self._expectation = Unlearned(row, timings, admission, learning), None
        if not (self.started and self.predictor.can_learn_later):
            self.work_ahead()

    def work_ahead(self) -> None:
        """Watch for a change, learn from the accepted rows, and predict the next row."""
        if self._unlearned is not None:
            measured, timings, (accepted, squared_innovations), learning = self._unlearned
            self._unlearned = None
            if learning and not self._is_stopped:
                spare = not all_usable(measured) or self._ends_long_rest(self.history.count - 1)
                self.recording.append(measured, self.time - 1, timings, spare=spare)
            if squared_innovations is not None and (jump := self._watch(squared_innovations)):
                self._adapt(jump, learning=learning)
            for row in range(self.history.count - accepted, self.history.count):
                self._learn(row, learning=learning)
        if self._expectation is None and self.ready:
            self._expectation = self.predictor.expect()

    def restart(self, missed: int | None) -> None:
        super().restart(missed)
        self._expectation = None

    def status(self, *, learning: bool) -> Status:
        return status_of_plant(self, self.activity.idle, learning=learning, alert=self._alert)

    @property
    def _is_stopped(self) -> bool:
        """Whether the inputs have lost their effect, as under an e-stop, and the model is kept."""
        return self.settings.keep_model and self.predictor.influence.is_lost

    @property
    def _is_resting(self) -> bool:
        """Whether a rest has had its share of the window, and the model is kept."""
        return self.settings.keep_model and self.activity.has_filled(self.subspace.window.length)

    def _watch(self, squared_innovations: list[float]) -> Jump | None:
        self.innovations.observe(squared_innovations, at_rest=self.activity.rest > 0)
        if not (self.settings.detect_changes and self.innovations.settled):
            return None
        return self.detector.observe(
            self.history.latest(2),
            squared_innovations,
            self.innovations.variance,
            is_long_rest=self.activity.has_filled(KEPT_ERRORS),
        )

    def _adapt(self, jump: Jump, *, learning: bool) -> None:
        """Let the short memory catch up. Only a change outdates the window and the precedents."""
        self.changes += jump is Jump.CHANGE
        is_outdated = learning and jump is Jump.CHANGE and not self._is_stopped
        if is_outdated:
            self.predictor.note_change()
        # Without moving inputs there would be nothing to replace the old model with.
        if learning and self.activity.moving:
            self.predictor.adapt(AFTER_CHANGE)
            if is_outdated:
                self.subspace.window.discount(AFTER_CHANGE)

    def _learn(self, row: int, *, learning: bool) -> None:
        was_stopped = self._is_stopped
        if not learning or was_stopped or self._ends_long_rest(row):
            self.history.spare[row] = True
        if not self.history.ends_trajectory(row, self.layout.span):
            return
        if self.gate.adopt_new_level() and learning:
            self.predictor.forget()
        if learning:
            self._track(row, is_stopped=was_stopped)
        self.predictor.learn(row, learning=learning)
        if learning and self._is_stopped and not was_stopped:
            self._roll_back()

    def _track(self, row: int, *, is_stopped: bool) -> None:
        time, window = self.history.times.item(row), self.subspace.window
        if not (is_stopped or (self._is_resting and self.started)):
            keeps = self.settings.keep_model
            keep = self.activity.idle_tag(IDLE_SHARE * window.length) if keeps else 0
            self.subspace.learn(self._trajectory(row), time, self.activity.moving_tag(), keep)
        self.certifier.follow(time)

    def _ends_long_rest(self, row: int) -> bool:
        """A slow ramp moves only over many rows, and is no rest."""
        if self.activity.rest <= LONGEST_REST:
            return False
        far_apart = self.history.values[[max(row - LATEST + 1, 0), row]]
        return not self.activity.tag_of(far_apart)

    def _roll_back(self) -> None:
        """Unlearn all since the inputs last had an effect, which is known only some time later."""
        history, span, subspace = self.history, self.layout.span, self.subspace
        # The batch that last showed the effect may already have held the first rows without.
        since = self.predictor.influence.shown_at - span - 2 * BATCH
        history.spare[: history.count] |= history.times[: history.count] > since
        self.recording.drop_after(since)
        rows = history.complete(span)
        if len(rows) < subspace.warm_up:
            return
        subspace.window.clear()
        for row in rows[-subspace.window.length :]:
            tag = self.activity.tag_of(history.block(row, span))
            subspace.window.add(self._trajectory(row), history.times.item(row), tag=tag)
        subspace.order = self.settings.order
        subspace.begin()
        self.predictor.relearn()

    def _alert(self) -> Verdict | None:
        """What the guards have to say of a plant that is ready."""
        effect, detector = self.predictor.influence.effect, self.detector
        if effect is Effect.ABSENT and (delay := late_effect(self.history, self.layout.n_inputs)):
            reason = (
                f"the outputs answer after {delay} samples, which is later than the predictions "
                "look back; raise sample_period"
            )
            return State.TRACKING, reason
        if effect in (Effect.ABSENT, Effect.LOST) and not self._is_resting:
            kept = "; model kept" if self._is_stopped else ""
            return State.NO_EFFECT, f"the inputs move, but the outputs do not answer{kept}"
        if detector.remaining:
            age = detector.duration - detector.remaining
            return (
                State.CHANGED,
                f"the errors jumped {age} samples ago, so the robot may have changed",
            )
        if self._is_resting:
            idle = min(self.activity.idle)
            return State.POORLY_EXCITED, f"no input has moved for {idle} samples; model kept"
        return None
