"""What an identifier asks of its learner."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from great_ros.core.arrays import Array
from great_ros.core.prediction.predictor import Flat
from great_ros.core.results import Certificate, Status
from great_ros.core.timing import Timings
from great_ros.core.tracking.directions import Directions

if TYPE_CHECKING:
    from great_ros.core.learners.base import PlantLearner


class Learner(Protocol):
    """`Identifier` checks the arguments, and documents the members of the same names."""

    @property
    def plants(self) -> Sequence["PlantLearner"]:
        """The learners that hold the state: this one, or one for each joint."""

    # These lie between a measurement and its prediction, so they do as little as they can.

    def update(self, row: Array, timings: Timings, *, learning: bool) -> None:
        """Take in a row of inputs and then outputs. Learning from it may be left for later."""

    @property
    def started(self) -> bool:
        """Whether there is a model."""

    @property
    def ready(self) -> bool: ...

    @property
    def last_input(self) -> Array: ...

    def predict(self, plan: Array, planned_steps: int) -> Flat: ...

    def forecast(self, plan: Array) -> Flat: ...

    def sensitivity(self) -> Array: ...

    def screened(self, count: int) -> tuple[Array, bool]: ...

    def work_ahead(self) -> None:
        """Do the learning that was left for later. This changes no result of the members above."""

    # Call `work_ahead` before any of these.

    def restart(self, missed: int | None) -> None: ...

    def directions(self) -> Directions: ...

    def order(self) -> int: ...

    def offset(self) -> Array: ...

    def scale(self) -> Array: ...

    def certificate(self) -> Certificate: ...

    def status(self, *, learning: bool) -> Status: ...
