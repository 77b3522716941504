"""Model files of versions 1 and 2, which simulate as they did in their own releases.

They have a state space and a difference equation from different fits, and too little to make paths
from. So they keep their own way of running, and are saved as version 2 again.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import dlsim, lfilter

from great_ros.core.arrays import Array
from great_ros.core.model import file
from great_ros.core.model.arx import last_rows
from great_ros.core.model.dynamics import OperatingPoint
from great_ros.core.model.elements import Chain, Context
from great_ros.core.model.state_space import System

VERSION = 2
# The elements are run over so many rows before those that the equation needs.
ELEMENT_MEMORY = 2000


class _OldPath(NamedTuple):
    input: int
    output: int
    chain: Chain
    gain: float
    numerator: Array
    denominator: Array
    settles: bool

    def linear(self, values: Array) -> Array:
        settled = values[0] if self.settles else 0.0
        return settled + lfilter(self.numerator, self.denominator, values - settled)

    def correction(self, inputs: Array, effective: Array) -> Array:
        """The whole path's answer, less that of its linear part to the effective input."""
        whole = self.chain.after(self.linear(self.chain.before(inputs)))
        return self.gain * (whole - self.linear(effective))


class OldDynamics:
    """Has the members of `Dynamics` that a `Model` uses."""

    def __init__(self, document: file.Document, point: OperatingPoint) -> None:
        # Version 1 had no elements.
        part = document.get("nonlinear_part", {"shared": [], "correcting": []})
        kept = ("operating_point", "state_space", "difference_equation")
        self.document = {key: document[key] for key in kept} | {"nonlinear_part": part}
        self.operating_point, given = point, document["state_space"]
        (m, p), n = map(len, point), len(given["A"])
        self.regressed = list(range(p))
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        self.system = System(
            *(
                file.numbers(f"state_space.{name}", given[name], *each)
                for name, each in shapes.items()
            )
        )
        self._arx = file.equation(document, m, p)
        self._shared = [_path(each, point) for each in part["shared"]]
        self._correcting = [_path(each, point) for each in part["correcting"]]

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        return self.system.frequency_response(frequencies)

    def simulate(self, past_u: Array, past_y: Array, future_u: Array) -> Array:
        point, arx, steps = self.operating_point, self._arx, len(future_u)
        lags = len(arx.from_outputs)
        now = len(arx.from_inputs) - 1 + lags + ELEMENT_MEMORY * bool(self._shared)
        inputs = np.vstack([last_rows(past_u, now), future_u])
        effective, corrections = inputs.copy(), np.zeros((now + steps, len(point.outputs)))
        for path in self._shared:
            effective[:, path.input] = path.chain.before(inputs[:, path.input])
        for path in self._correcting:
            columns = inputs[:, path.input], effective[:, path.input]
            corrections[:, path.output] += path.correction(*columns)

        # The equation goes on with the last input held, and the state space adds the inputs' moves.
        past, future = np.split(effective - point.inputs, [now])
        outputs = last_rows(past_y, lags) - corrections[now - lags : now] - point.outputs
        held = arx.after(past, outputs, past[-1:].repeat(steps, axis=0))
        moved = dlsim((*self.system, 1), future - past[-1])[1] if steps else 0
        return point.outputs + held + moved + corrections[now:]


def _path(document: file.Document, point: OperatingPoint) -> _OldPath:
    lag, gain = file.numbers("lag or gain", [document["lag"], document["gain"]], 2).tolist()
    knots, numerator, denominator = (
        file.numbers(name, document[name], None) for name in ("knots", "numerator", "denominator")
    )
    if not (0 < lag < 1e12 and denominator[0] == 1):
        raise ValueError("a path needs a lag above 0, and a denominator that begins with 1")
    chain, settles = Chain(file.links(document), Context(lag, knots)), bool(document["settles"])
    path = _OldPath(*file.pair(document, point), chain, gain, numerator, denominator, settles)
    # This raises if an element has the wrong number of values.
    path.correction(np.zeros(1), np.zeros(1))
    return path
