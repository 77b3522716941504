"""The F4-E of Åström and Wittenmark, accelerating from Mach 0.9 to 1.5 at 35,000 ft."""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from great_ros.core.arrays import Array
from great_ros.plants.linear import LinearPlant, Matrices

SAMPLE_PERIOD = 0.05
STEPS = 1000
NOISE = 0.1
OUTPUT_NAMES = ("normal_acceleration", "pitch_rate", "elevator_angle")

# [A B] in continuous time.
_MACH_09 = np.array(
    [[-0.667, 18.11, 84.34, -85.09], [0.08201, -0.6587, -10.81, 0], [0, 0, -14, 14]]
)
_MACH_15 = np.array(
    [[-0.5162, 26.96, 178.9, -175.6], [-0.6896, -1.225, -30.38, 0], [0, 0, -14, 14]]
)
# Subtracted from the input. With the paper's printed sign the loop is unstable.
_FEEDBACK = np.array([-0.09, -0.8, 0.0])


@lru_cache(maxsize=4096)
def _discretize(progress: float, elevator_effect: float) -> Matrices:
    system = np.vstack([_MACH_09 + progress * (_MACH_15 - _MACH_09), np.zeros(4)])
    system[:2, 2:] *= elevator_effect
    system[:, :3] -= np.outer(system[:, 3], _FEEDBACK)
    held = expm(system * SAMPLE_PERIOD)
    return held[:3, :3], held[:3, 3:], np.eye(3)


def airplane(
    seed: int = 0, noise: float = NOISE, steps: int = STEPS, fault_step: int = -1
) -> LinearPlant:
    """Reaches Mach 1.5 after `steps`. From `fault_step` on, the elevator has half its effect."""

    def matrices(time: int) -> Matrices:
        return _discretize(
            min(time / max(steps - 1, 1), 1.0), 0.5 if 0 <= fault_step <= time else 1.0
        )

    return LinearPlant(matrices, noise, seed)


def fly(seed: int = 0, fault_step: int = -1) -> tuple[Array, Array]:
    """The inputs and outputs of the paper's flight."""
    inputs = np.random.default_rng(seed).normal(size=(STEPS, 1))
    return inputs, airplane(seed, fault_step=fault_step).run(inputs)


def relative_error(predicted: Array, measured: Array) -> float:
    """The paper's measure for one multi-step prediction."""
    return float(np.linalg.norm(predicted - measured) / np.linalg.norm(measured))
