"""What the paper's predictor and the default one have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.history import History
from great_ros.core.prediction.calibration import Calibration, Mode
from great_ros.core.tracking.subspace import Subspace


class Lesson(NamedTuple):
    """A complete sample: its last row in the history, and the circumstances."""

    row: int
    # Whether the inputs move in the sample, and in its past alone.
    moving: bool
    was_moving: bool
    # Without learning it is only scored. While protected, only the short memory takes it.
    learning: bool
    protected: bool


class Predictor(ABC):
    """Predicts from a `model` record, and has an earlier copy of it predict each batch."""

    # Whether learning can wait until the prediction is out.
    defers: bool

    def __init__(
        self,
        history: History,
        subspace: Subspace,
        model: np.ndarray,
        batch: np.ndarray,
        copies: int,
    ) -> None:
        self.layout = layout = subspace.layout
        self.history, self.subspace, self.model = history, subspace, model
        self.earlier = np.zeros((copies, *model.shape), model.dtype)
        self.batch = batch
        self.cases = np.repeat(2 * np.arange(len(Mode)), len(batch))
        self.collected = 0
        self.calibration = Calibration(layout.unknown, len(batch))

    @abstractmethod
    def predict(self, plan: Array, case: int, band: Array) -> tuple[Array, Array]:
        """The outputs after the history's last row and their variance, given its usual `band`.

        `plan` has a row for each step whose inputs are known, and the others are forecast.
        """

    @abstractmethod
    def predict_next(self, inputs: Array, case: int) -> tuple[Array, float]:
        """The next sample's outputs, given its inputs, and the inflation of their variance."""

    @abstractmethod
    def sensitivity(self, case: int) -> Array:
        """The derivative of the predicted outputs by the planned inputs."""

    @abstractmethod
    def learn(self, lesson: Lesson) -> Array | None:
        """Take in a sample. If that completes a batch, return its mean squared errors."""

    @abstractmethod
    def forget(self, factor: float) -> None:
        """Let what comes after a change outweigh what came before."""

    def _start_bands(self) -> None:
        """Until there are errors to go by, hold's apply."""
        window, layout = self.subspace.window, self.layout
        samples = window.samples[: window.count]
        errors = samples[:, layout.known :] - samples[:, layout.last_output_rows]
        self.calibration.bands[:] = np.square(errors).mean(axis=0) + 1e-200

    def _collect(self, sample: Array | int, lesson: Lesson) -> bool:
        """Put a sample, or its time, in the batch, and return whether that is full."""
        count = len(self.batch)
        index = self.collected % count
        self.batch[index] = sample
        # In the order of Mode.
        self.cases[index] = lesson.moving
        self.cases[index + count] = 2 + lesson.was_moving
        self.cases[index + 2 * count] = 4 + lesson.was_moving
        self.collected += 1
        return index == count - 1
