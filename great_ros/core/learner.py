"""Everything that is learned from complete samples."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.prediction.blend import BlendedPredictor
from great_ros.core.prediction.calibration import Calibration
from great_ros.core.prediction.pseudoinverse import PseudoinversePredictor
from great_ros.core.scoring import Scoring
from great_ros.core.screening.activity import Activity
from great_ros.core.screening.gate import Gate
from great_ros.core.settings import Settings
from great_ros.core.subspaces import Subspaces
from great_ros.core.tracking.certificate import Certifier

# The weight that data from before a change keeps.
AFTER_CHANGE = 0.05


class Learner:
    """Learns in two stages: `track` moves the subspaces, and `finish` renews the predictor.

    With the blended predictor both wait until they are asked for, so that a prediction can go
    out first. Only `finish` changes predictions, so looking at the subspaces never does.
    """

    SAVED = (
        "activity", "subspaces", "predictor", "calibration", "scoring", "certifier", "modelled",
        "sample", "time", "weight", "tag", "untracked", "unfinished", "due",
    )  # fmt: skip

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout = layout
        self._defers = settings.predictor == "blended"
        self.watches = settings.reject_outliers or settings.detect_changes or settings.keep_model
        self._has_regimes = self.watches or self._defers
        self.activity = Activity(layout)
        self.subspaces = Subspaces(layout, settings)
        kind = BlendedPredictor if self._defers else PseudoinversePredictor
        self.predictor = kind(layout, self.subspaces)
        self.calibration = Calibration(layout)
        self.scoring = Scoring(layout, self.predictor, self.calibration)
        self.certifier = Certifier(self.subspaces.main)
        self.modelled = self.untracked = self.unfinished = False
        self.sample = np.zeros(layout.rows)
        self.time, self.weight, self.tag = 0, 1.0, 1
        self.due: tuple[int, ...] = ()

    def is_moving(self, rows: Array) -> bool:
        """Whether the inputs move in these leading rows of a sample."""
        return not self._has_regimes or self.activity.is_moving(rows[: self.layout.input_rows])

    def take(self, gate: Gate, time: int, learning: bool) -> None:
        """Take the gate's history as the next sample. Without learning it is only scored."""
        self.sample, self.time, self.weight = self.layout.stack(gate.history), time, gate.weight
        if self._has_regimes:
            self.tag = self.activity.observe(self.sample, gate.variance)
        self.untracked, self.unfinished = learning, True
        if not (self._defers and self.modelled):
            self.finish()

    def track(self) -> Subspaces:
        """Return the subspaces, up to date."""
        if self.untracked:
            self.untracked = False
            self.due = self.subspaces.learn(
                self.sample, self.time, self.weight, self.tag, self.activity
            )
            if self.certifier.follows_theorem and self.subspaces.main.started:
                self.certifier.follow(self.time)
        return self.subspaces

    def finish(self) -> None:
        self.track()
        for index in self.due:
            self.predictor.refit(index)
        if self.due and not self.modelled:
            self.calibration.start(self._hold_variance())
            self.modelled = True
        self.due, self.unfinished = (), False
        if self.modelled:
            moving, past_inputs = self.tag > 0, self.layout.past * self.layout.n_inputs
            held_moving = moving and self.is_moving(self.sample[:past_inputs])
            self.scoring.collect(self.sample, moving, held_moving)

    def adapt_faster(self, learning: bool) -> None:
        """Let what comes after a change outweigh what came before."""
        # Without moving inputs there would be nothing to replace the old model with.
        if learning and self.activity.idle.min() == 0:
            self.subspaces.main.window.discount(AFTER_CHANGE)
        self.predictor.forget(AFTER_CHANGE)

    def _hold_variance(self) -> Array:
        window, layout = self.subspaces.main.window, self.layout
        samples = window.samples[: window.count]
        errors = samples[:, layout.known :] - samples[:, layout.last_output_rows]
        return np.square(errors).mean(axis=0)
