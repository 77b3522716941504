"""Whether the inputs add anything to a prediction from the outputs' own past."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from great_ros.core.arrays import Array

# An advantage is the logarithm of the squared error without the inputs over that with them. The
# test tells none from half the usual one, but from no less than this.
SLIGHT = 0.15
DECISIVE = 3.0
MEMORY = 12


class Effect(IntEnum):
    """Lost is absent after it was shown: then there is a model to protect."""

    UNKNOWN, SHOWN, ABSENT, LOST = range(4)


class Influence:
    """A sequential test per output, on errors made on unseen data while the inputs moved."""

    def __init__(self, n_outputs: int) -> None:
        self.effect = Effect.UNKNOWN
        # Per output: the evidence, and the advantage's mean, variance and last value.
        self.figures = np.outer([0, 0, 0.5, 0], np.ones(n_outputs))
        self.confirmed_at = 0

    def observe(
        self, informed: Array, blind: Array, time: int, mirrored: Callable[[], bool]
    ) -> None:
        """Take in a batch's squared errors per output: with the inputs and without.

        Inputs that the outputs' past mirrors, as a sine's answer does, have nothing to add and may
        act all the same. `mirrored` tells whether that is so.
        """
        evidence, usual, variance, last = self.figures
        advantage = np.log(blind / informed).clip(-2, 2)
        # The likelihood ratio of two normal means, slowed down so that a model has time to adapt.
        weight = np.minimum(np.maximum(usual / 2, SLIGHT) / variance, 2)
        asked = (usual / 4).clip(SLIGHT / 2, SLIGHT)
        longest = DECISIVE if self.effect == Effect.LOST else DECISIVE / 5
        step = (weight * (advantage - asked)).clip(-DECISIVE / 5, longest)
        evidence += step
        variance += (np.square(advantage - last) / 2 + 0.01 - variance) / MEMORY
        usual += (advantage - usual) / (4 * MEMORY)
        last[:] = advantage
        strongest = max(evidence.tolist())
        evidence[:] = evidence.clip(-DECISIVE, DECISIVE)
        if strongest >= DECISIVE:
            self.effect, self.confirmed_at = Effect.SHOWN, time
        elif strongest <= -DECISIVE and self.effect < Effect.ABSENT:
            if usual.max() > SLIGHT:
                self.effect = Effect.LOST
            elif not mirrored():
                self.effect = Effect.ABSENT
