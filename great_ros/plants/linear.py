"""A linear time-varying plant and its restricted behavior."""

from collections.abc import Callable

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import chordal_distance, orthonormalize
from great_ros.core.identifier import Identifier

Matrices = tuple[Array, Array, Array]


class LinearPlant:
    """x⁺ = A x + B u and y = C x + noise, where `matrices` gives A, B and C at each step."""

    def __init__(
        self, matrices: Callable[[int], Matrices], noise: float = 0.0, seed: int = 0
    ) -> None:
        self.matrices, self.noise = matrices, noise
        _, actuation, sensing = matrices(0)
        self.n_inputs, self.n_outputs = actuation.shape[1], len(sensing)
        self.state = np.zeros(len(actuation))
        self.time = 0
        self._random = np.random.default_rng([seed, 1])

    def step(self, inputs: Array) -> Array:
        """Measure the outputs, then apply the inputs for one sample."""
        dynamics, actuation, sensing = self.matrices(self.time)
        outputs = sensing @ self.state + self.noise * self._random.normal(size=self.n_outputs)
        self.state = dynamics @ self.state + actuation @ inputs
        self.time += 1
        return outputs

    def run(self, inputs: Array) -> Array:
        """Return the outputs for (samples, n_inputs) of inputs."""
        return np.array([self.step(row) for row in inputs])

    def behavior(self, time: int, span: int) -> Array:
        """An orthonormal basis of all trajectories of `span` samples that end at `time`."""
        order, width = len(self.state), self.n_inputs
        state = np.eye(order, order + span * width)
        inputs = np.eye(span * width, order + span * width, order)
        outputs = []
        for step in range(span):
            dynamics, actuation, sensing = self.matrices(max(time - span + 1 + step, 0))
            outputs.append(sensing @ state)
            state = dynamics @ state + actuation @ inputs[step * width : (step + 1) * width]
        return orthonormalize(np.vstack([inputs, *outputs]))

    def distance(self, identifier: Identifier, time: int) -> float:
        """The true chordal distance of an identifier that has a basis."""
        basis = identifier.basis
        assert basis is not None
        truth = self.behavior(time, identifier.settings.past + identifier.settings.horizon)
        return scaled_distance(basis, truth, identifier.scale, self.n_inputs)


def scaled_distance(basis: Array, truth: Array, scale: Array, n_inputs: int) -> float:
    """The distance from a published basis to a true one in the signals' own units."""
    return chordal_distance(basis, in_scale(truth, scale, n_inputs))


def in_scale(truth: Array, scale: Array, n_inputs: int) -> Array:
    """A basis in the signals' own units, in the coordinates of a published one."""
    span = len(truth) // len(scale)
    rows = np.concatenate([np.tile(scale[:n_inputs], span), np.tile(scale[n_inputs:], span)])
    return orthonormalize(truth / rows[:, None])


def random_plant(
    seed: int, order: int, n_inputs: int, n_outputs: int, noise: float = 0.0, drift: float = 0.0
) -> LinearPlant:
    """A stable plant whose input matrix swings by `drift` radians per sample."""
    random = np.random.default_rng(seed)
    dynamics = 0.8 * orthonormalize(random.normal(size=(order, order)))
    first, second = random.normal(size=(2, order, n_inputs))
    sensing = random.normal(size=(n_outputs, order))

    def matrices(time: int) -> Matrices:
        return dynamics, first + 0.5 * np.sin(drift * time) * second, sensing

    return LinearPlant(matrices, noise, seed)
