"""What runs a model forward: for each output either its paths or the regression, and never both."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.arx import Arx
from great_ros.core.model.path import Path
from great_ros.core.model.simulation import Simulation
from great_ros.core.model.state_space import System, observer_form, of_paths


class OperatingPoint(NamedTuple):
    inputs: Array
    outputs: Array


class Regression(NamedTuple):
    """An ARX model from all inputs to these outputs, as they differ from the operating point."""

    outputs: list[int]
    arx: Arx


@dataclass(frozen=True, eq=False)
class Dynamics:
    operating_point: OperatingPoint
    # By output, for those that the regression does not give.
    simulations: dict[int, Simulation]
    regression: Regression | None

    @property
    def regressed(self) -> list[int]:
        return self.regression.outputs if self.regression else []

    @cached_property
    def system(self) -> System:
        m, p = map(len, self.operating_point)
        system = of_paths(self._paths, m, p)
        # scipy takes no system without states, so it then gets one that does nothing.
        idle = System(*map(np.zeros, [(1, 1), (1, m), (p, 1), (p, m)]))
        if rest := self._of_regression():
            return system.beside(rest)
        return system if len(system.a) else system.beside(idle)

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        m, p = map(len, self.operating_point)
        gains = np.zeros((len(frequencies), p, m), dtype=complex)
        for path in self._paths:
            gains[:, path.output, path.input] = path.function.frequency_response(frequencies)
        if rest := self._of_regression():
            gains += rest.frequency_response(frequencies)
        return gains

    def simulate(self, past_u: Array, past_y: Array, future_u: Array) -> Array:
        """The two pasts end at the same sample."""
        inputs, point = np.vstack([past_u, future_u]), self.operating_point
        outputs = np.zeros((len(future_u), len(point.outputs)))
        for output, simulation in self.simulations.items():
            outputs[:, output] = simulation.run(inputs, len(past_u), past_y[:, output])
        if self.regression:
            own, arx = self.regression
            past = past_u - point.inputs, (past_y - point.outputs)[:, own]
            outputs[:, own] = point.outputs[own] + arx.after(*past, future_u - point.inputs)
        return outputs

    @property
    def _paths(self) -> list[Path]:
        return [path for simulation in self.simulations.values() for path in simulation.paths]

    def _of_regression(self) -> System | None:
        if not self.regression:
            return None
        own, arx = self.regression
        system = observer_form(arx.from_outputs, arx.from_inputs)
        into_outputs = np.eye(len(self.operating_point.outputs))[:, own]
        return system._replace(c=into_outputs @ system.c, d=into_outputs @ system.d)


def of_joints(joints: list[Dynamics]) -> Dynamics:
    """The block-diagonal dynamics, from those with one input and one output each."""
    points = zip(*(joint.operating_point for joint in joints), strict=True)
    simulations = {
        index: replace(simulation, paths=at_joint(simulation.paths, index))
        for index, joint in enumerate(joints)
        for simulation in joint.simulations.values()
    }
    equations = {index: each.regression.arx for index, each in enumerate(joints) if each.regression}
    regression = _joined(equations, len(joints)) if equations else None
    return Dynamics(OperatingPoint(*map(np.concatenate, points)), simulations, regression)


def at_joint(paths: list[Path], joint: int) -> list[Path]:
    return [replace(path, input=joint, output=joint) for path in paths]


def _joined(equations: dict[int, Arx], n_inputs: int) -> Regression:
    """From the equations of some joints. One with fewer lags than the others gets 0 for those."""
    count, arxs = len(equations), equations.values()
    from_outputs = np.zeros((max(len(arx.from_outputs) for arx in arxs), count, count))
    from_inputs = np.zeros((max(len(arx.from_inputs) for arx in arxs), n_inputs, count))
    for place, (joint, arx) in enumerate(equations.items()):
        from_outputs[: len(arx.from_outputs), place, place] = arx.from_outputs.ravel()
        from_inputs[: len(arx.from_inputs), joint, place] = arx.from_inputs.ravel()
    constant = np.concatenate([arx.constant for arx in arxs])
    return Regression(list(equations), Arx(from_outputs, from_inputs, constant))
