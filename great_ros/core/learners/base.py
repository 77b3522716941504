"""What the paper's path and the default one share."""

from abc import ABC, abstractmethod

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.history import History
from great_ros.core.layout import Layout
from great_ros.core.prediction.predictor import Flat, Predictor
from great_ros.core.recording import Recording
from great_ros.core.results import Certificate, Status
from great_ros.core.screening.gate import Gate
from great_ros.core.settings import Settings
from great_ros.core.timing import Timings
from great_ros.core.tracking.certificate import Certifier
from great_ros.core.tracking.directions import Directions, assess
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace


class PlantLearner(ABC):
    """A `Learner` of one plant, in which any input may act on any output.

    Rows go through the gate into the history. The subspace and the predictor learn from that.
    The recording keeps the same rows unscreened, for the model.
    `time` counts the samples, missed ones too, and `changes` the alarms of a change of the plant.
    """

    gate: Gate
    predictor: Predictor

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout, self.settings = layout, settings
        self.history = History(layout.channels)
        self.recording = Recording(layout.channels)
        self.subspace = Subspace(layout, settings)
        self.certifier = Certifier(self.subspace)
        self.time = self.changes = 0
        self._assessed: tuple[int, Directions] | None = None

    @abstractmethod
    def update(self, row: Array, timings: Timings, *, learning: bool) -> None: ...

    @abstractmethod
    def work_ahead(self) -> None: ...

    @abstractmethod
    def status(self, *, learning: bool) -> Status: ...

    @property
    def plants(self) -> list["PlantLearner"]:
        return [self]

    @property
    def started(self) -> bool:
        return self.subspace.started

    @property
    def ready(self) -> bool:
        return self.subspace.started and self.history.length >= self.layout.past

    @property
    def last_input(self) -> Array:
        return self.history.last[: self.layout.n_inputs].copy()

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        return self.predictor.predict(plan, planned_steps)

    def forecast(self, plan: Array) -> Flat:
        return self.predictor.forecast(plan)

    def sensitivity(self) -> Array:
        return self.predictor.sensitivity()

    def screened(self, count: int) -> tuple[Array, bool]:
        history = self.history
        # A state file of 0.2.0 may count rows in `length` that the history has since dropped.
        count = min(count, history.length, history.count)
        rows = history.values[history.count - count : history.count]
        return rows.copy(), bool(len(rows) and history.unbroken[history.count - 1])

    def restart(self, missed: int | None) -> None:
        self.gate.restart()
        if missed is None:
            self.certifier.lose_track(self.time)
            self.recording.end_run()
        self.time += missed or 0

    def directions(self) -> Directions:
        """Worked out when first asked for, and kept until the time moves on."""
        if self._assessed is None or self._assessed[0] != self.time:
            self._assessed = self.time, assess(self.subspace, self.time)
        return self._assessed[1]

    def order(self) -> int:
        return self.subspace.order

    def offset(self) -> Array:
        if self.subspace.started and self.settings.normalize:
            return self.subspace.offset()
        return np.zeros(self.layout.channels)

    def scale(self) -> Array:
        scale = self.subspace.scale[self.layout.is_newest]
        return np.where(scale > UNMOVED, scale, 1.0)

    def certificate(self) -> Certificate:
        return self.certifier.certify(self.time)

    def _trajectory(self, row: int) -> Array:
        """The paper's sample that ends at this row of the history."""
        return self.layout.stack(self.history.block(row, self.layout.span))
