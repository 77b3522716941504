"""How much each expert counts in the blend, and each training sample in the fits."""

import numpy as np

from great_ros.core.arrays import TINY, Array, column_sums
from great_ros.core.prediction.error_bars import Members
from great_ros.core.prediction.modes import Mode

# In samples. The first notices a change soon, and the second tells close rivals apart.
LOSS_MEMORIES = np.reshape([20.0, 300.0], (2, 1, 1, 1))
# An expert with 9% more error than another gets half its weight.
SHARPNESS = 8
# In samples, of the usual error that a sample's own is set against.
USUAL_MEMORY = 300


class Losses:
    """Exponentially weighted experts, for each mode and target on its own.

    An expert's loss is the geometric mean of its mean absolute errors over the two memories, and

        weight ∝ exp(-SHARPNESS log loss)
    """

    STATE = ("errors", "weights")

    def __init__(self, n_experts: int, n_targets: int) -> None:
        # By memory, expert, mode and target.
        self.errors = np.zeros((len(LOSS_MEMORIES), n_experts, len(Mode), n_targets))
        # The same without the memory. They are never written into, so a blend may keep them.
        self.weights = np.full(self.errors.shape[1:], 1 / n_experts)

    def observe(self, errors: Array, members: Members) -> None:
        """Take in absolute errors by expert, mode, sample and target."""
        self.errors += (members.sum(errors) - members.count * self.errors) / LOSS_MEMORIES
        self._weigh()

    def assume(self, losses: Array) -> None:
        """Weigh by these losses per expert, until the first real errors outweigh them."""
        self.errors[:] = TINY**0.5 * losses[:, np.newaxis, np.newaxis]
        self._weigh()

    def discount(self, factor: float) -> None:
        """Let the next errors outweigh those so far."""
        self.errors *= factor

    def _weigh(self) -> None:
        squared_losses = self.errors[0] * self.errors[1] + TINY**2
        weights = (squared_losses.min(axis=0) / squared_losses) ** (SHARPNESS / 2) + TINY
        # To its user, a prediction with held inputs is one with that plan.
        weights[:, Mode.HELD] = weights[:, Mode.PLANNED]
        self.weights = weights / weights.sum(axis=0)


class RobustWeights:
    """Huber's weights, w = min(1, usual error / error), taken once as each sample comes.

    Least squares then aims at the mean absolute error, and a rough stretch does not rule a fit.
    """

    STATE = ("usual", "count")

    def __init__(self, n_outputs: int) -> None:
        self.usual = np.zeros(n_outputs)
        self.count = 0

    def weigh(self, errors: Array) -> Array:
        """A weight per sample, from positive errors by sample and output."""
        count, n_outputs = errors.shape
        self.count = min(self.count + count, USUAL_MEMORY)
        self.usual += (column_sums(errors) - count * self.usual) / self.count
        surprise = errors.dot(1 / self.usual) / n_outputs
        return 1 / np.maximum(surprise, 1)
