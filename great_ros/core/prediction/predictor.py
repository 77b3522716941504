"""What the paper's predictor and the default one have in common."""

from typing import NamedTuple, Protocol

from great_ros.core.arrays import Array
from great_ros.core.prediction.error_bars import RecentErrors
from great_ros.core.screening.influence import Influence
from great_ros.core.screening.innovations import Expectation


class Flat(NamedTuple):
    """A prediction's outputs and their variances, by step and then by output."""

    outputs: Array
    variances: Array


class Predictor(Protocol):
    """Predicts from the history's last row. A plan has a row of inputs for each step."""

    # Whether a prediction is the same before `learn` has been called for the last row and after.
    can_learn_later: bool
    recent_errors: RecentErrors
    # The same without the correction by similar moments.
    uncorrected_errors: RecentErrors
    influence: Influence

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        """For a whole plan. After `planned_steps`, the error bars are those of held inputs."""

    def forecast(self, plan: Array) -> Flat:
        """For a plan that ends early or is empty."""

    def sensitivity(self) -> Array:
        """The derivative of the predicted outputs by the planned inputs."""

    def expect(self) -> Expectation:
        """What the next row's outputs should be."""

    def learn(self, row: int, *, learning: bool) -> None:
        """Take in the trajectory that ends at this row. Without `learning`, it is only scored."""

    def adapt(self, factor: float) -> None:
        """The errors have jumped, so lower the weight of recent data by this factor."""

    def note_change(self) -> None:
        """The plant has changed, so earlier moments no longer show what it will do."""

    def forget(self) -> None:
        """The signals have moved to another level, so no data so far applies."""

    def resume(self) -> None:
        """A started subspace has been loaded from a file, so be ready to predict with it."""

    def recall(self) -> None:
        """A checkpoint and its history have been loaded, so work out what is in neither."""

    def relearn(self) -> None:
        """An e-stop was found, and its rows marked as spare. Do without what they taught."""
