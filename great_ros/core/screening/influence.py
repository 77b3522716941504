"""Whether the inputs add anything to a prediction from the outputs' own past."""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum

from great_ros.core.arrays import TINY, Array

# An advantage below this, which is 7% less error, is too slight to count.
SLIGHT = 0.15
# No advantage counts for more than this, so that one batch cannot rule the usual one.
LARGEST = 2.0
# The log-likelihood ratio that decides: odds of 20 to 1.
DECISIVE = 3.0
# One batch adds no more than this, so that a model has time to adapt before a decision.
LARGEST_STEP = DECISIVE / 5
# In batches: the memories of the advantage's usual size, and of its variance.
USUAL_MEMORY, VARIANCE_MEMORY = 48, 12
# That variance starts wide, and has a floor, since consecutive batches overlap.
FIRST_VARIANCE, LEAST_VARIANCE = 0.5, 0.01


class Effect(str, Enum):
    """What is known of the inputs' effect on the outputs."""

    UNKNOWN = "unknown"
    SHOWN = "shown"
    ABSENT = "absent"
    # It was there and has gone, as under an e-stop. Then there is a model to protect.
    LOST = "lost"


class OutputTest:
    """Wald's sequential probability ratio test for one output, with a step for each batch.

        advantage = log (squared error without the inputs / squared error with them)

    It tests a normal mean of μ against one of 0, where μ is half the `usual` advantage:

        evidence += μ / variance × (advantage - μ / 2)

    The evidence stays within ±DECISIVE, so that the verdict can change.
    """

    STATE = ("evidence", "usual", "variance", "last")

    def __init__(self) -> None:
        self.evidence = 0.0
        self.usual, self.variance, self.last = 0.0, FIRST_VARIANCE, 0.0

    def observe(self, advantage: float, largest_rise: float) -> None:
        advantage = _clip(advantage, -LARGEST, LARGEST)
        mean = max(self.usual / 2, SLIGHT)
        slope = mean / self.variance
        # An effect that has only become weaker is still an effect.
        midpoint = min(mean / 2, SLIGHT)
        step = _clip(slope * (advantage - midpoint), -LARGEST_STEP, largest_rise)
        self.evidence = _clip(self.evidence + step, -DECISIVE, DECISIVE)

        # Von Neumann's estimate from successive differences, which a change of the mean leaves be.
        variance = (advantage - self.last) ** 2 / 2 + LEAST_VARIANCE
        self.variance += (variance - self.variance) / VARIANCE_MEMORY
        self.usual += (advantage - self.usual) / USUAL_MEMORY
        self.last = advantage


class Influence:
    """The effect is shown once one output's test says so, and gone once all of them deny it."""

    STATE = ("effect", "tests", "shown_at")

    def __init__(self, n_outputs: int) -> None:
        self.effect = Effect.UNKNOWN
        self.tests = deque(OutputTest() for _ in range(n_outputs))
        # The time at which the effect was last shown.
        self.shown_at = 0

    @property
    def is_lost(self) -> bool:
        return self.effect is Effect.LOST

    def observe(
        self, with_inputs: Array, without: Array, time: int, is_mirrored: Callable[[], bool]
    ) -> None:
        """Take in the mean squared errors per output, of a batch in which the inputs moved.

        Inputs that the outputs' past mirrors, as a sine's answer does, have nothing to add and may
        act all the same. `is_mirrored` tells whether that is so.
        """
        # A kept model needs no time to adapt, so its effect may come back at once.
        largest_rise = DECISIVE if self.is_lost else LARGEST_STEP
        for test, ratio in zip(self.tests, (without / with_inputs).tolist(), strict=True):
            test.observe(math.log(ratio + TINY), largest_rise)

        strongest = max(test.evidence for test in self.tests)
        if strongest >= DECISIVE:
            self.effect, self.shown_at = Effect.SHOWN, time
        elif strongest <= -DECISIVE and self.effect in (Effect.UNKNOWN, Effect.SHOWN):
            if max(test.usual for test in self.tests) > SLIGHT:
                self.effect = Effect.LOST
            elif not is_mirrored():
                self.effect = Effect.ABSENT


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
