"""What the elements do around the linear model when it runs, in the user's units.

    y = linear model (effective inputs) + corrections

The linear model takes one signal per input, so the elements of one of an input's pairs are shared
by all of them. That is exact for this pair, unless it has elements after its transfer function too.
Any other pair adds a correction, which is its own path's answer less the linear model's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array, as_shape
from great_ros.core.model.elements import ELEMENTS, Chain, Context, Link
from great_ros.core.model.findings import Finding
from great_ros.core.model.transfer import TransferFunction


@dataclass(frozen=True, eq=False)
class Path:
    """From one input to one output: y = gain · after(G before(u)), where G has a gain of 1."""

    input: int
    output: int
    chain: Chain
    gain: float
    # G in powers of z⁻¹, with its dead time.
    numerator: Array
    denominator: Array
    settles: bool

    @classmethod
    def of(cls, input: int, output: int, function: TransferFunction, chain: Chain) -> "Path":
        delay, numerators, denominator = function.shape.sampled
        numerator = np.append(np.zeros(delay), function.numerator @ numerators / function.gain())
        settles = function.shape.structure.settles
        return cls(input, output, chain, function.gain(), numerator, denominator, settles)

    @property
    def delay(self) -> int:
        """The whole samples until the output first answers."""
        return int(np.argmax(self.numerator != 0))

    def run(self, inputs: Array) -> Array:
        return self.gain * self.chain.after(self.through_g(self.chain.before(inputs)))

    def steady(self, level: float) -> float:
        """The output that a lasting input gives, or if G integrates, its rate."""
        return self.gain * self.chain.after(self.chain.before(np.array([level]))).item()

    def through_g(self, values: Array) -> Array:
        """From a steady state at the first value, or if G has none, from 0."""
        settled = values[0] if self.settles else 0.0
        return settled + lfilter(self.numerator, self.denominator, values - settled)


def paths_of(findings: list[list[Finding]]) -> list[Path]:
    """Of all pairs that have a transfer function. The findings are by input, then by output."""
    return [
        Path.of(index, output, finding.transfer_function, finding.chain)
        for index, row in enumerate(findings)
        for output, finding in enumerate(row)
        if finding.transfer_function and finding.chain
    ]


@dataclass(frozen=True, eq=False)
class NonlinearPart:
    # Those that make their inputs effective, and those that correct their outputs.
    shared: list[Path]
    correcting: list[Path]

    @classmethod
    def of(cls, findings: list[list[Finding]]) -> "NonlinearPart":
        def finding(path: Path) -> Finding:
            return findings[path.input][path.output]

        shared, correcting, all_paths = [], [], paths_of(findings)
        for index in range(len(findings)):
            paths = [path for path in all_paths if path.input == index]
            with_elements = [path for path in paths if path.chain.links]
            if not with_elements:
                continue
            first = max(with_elements, key=lambda path: finding(path).response.fit or 0)
            shared.append(first)
            for path in paths:
                has_more = any(link.element.on_output for link in path.chain.links)
                # A correction through a G that runs away would do so too.
                if (path is not first or has_more) and not finding(path).runs_away:
                    correcting.append(path)
        return cls(shared, correcting)

    @classmethod
    def of_joints(cls, joints: list["NonlinearPart"]) -> "NonlinearPart":
        """From parts with one input and one output each."""
        shared, correcting = [], []
        for joint, part in enumerate(joints):
            shared += [replace(path, input=joint, output=joint) for path in part.shared]
            correcting += [replace(path, input=joint, output=joint) for path in part.correcting]
        return cls(shared, correcting)

    def run(self, inputs: Array, n_outputs: int) -> tuple[Array, Array]:
        """The effective inputs and the corrections, with a row per row of the inputs."""
        effective, corrections = inputs.copy(), np.zeros((len(inputs), n_outputs))
        for path in self.shared:
            effective[:, path.input] = path.chain.before(inputs[:, path.input])
        for path in self.correcting:
            linear = path.gain * path.through_g(effective[:, path.input])
            corrections[:, path.output] += path.run(inputs[:, path.input]) - linear
        return effective, corrections

    def document(self) -> dict[str, Any]:
        """As JSON. docs/model.md describes it."""
        return {
            "shared": [_document(path) for path in self.shared],
            "correcting": [_document(path) for path in self.correcting],
        }

    @classmethod
    def from_document(
        cls, document: dict[str, Any], n_inputs: int, n_outputs: int
    ) -> "NonlinearPart":
        shared, correcting = (
            [_path(each, n_inputs, n_outputs) for each in document[name]]
            for name in ("shared", "correcting")
        )
        return cls(shared, correcting)


def _document(path: Path) -> dict[str, Any]:
    return {
        "input": path.input,
        "output": path.output,
        "elements": [
            {"name": element.name, "values": values.tolist()}
            for element, values in path.chain.links
        ],
        "lag": path.chain.context.lag,
        "knots": path.chain.context.knots.tolist(),
        "gain": path.gain,
        "numerator": path.numerator.tolist(),
        "denominator": path.denominator.tolist(),
        "settles": path.settles,
    }


def _path(document: dict[str, Any], n_inputs: int, n_outputs: int) -> Path:
    def numbers(name: str, values: Any) -> Array:
        array = as_shape(f"a path's {name}", values, (None,))
        if not (array.size and np.isfinite(array).all()):
            raise ValueError(f"a path's {name} is empty or not finite")
        return array

    by_name, links = {element.name: element for element in ELEMENTS}, []
    for each in document["elements"]:
        if each["name"] not in by_name:
            raise ValueError(f"there is no element {each['name']!r}")
        links.append(Link(by_name[each["name"]], numbers("values", each["values"])))
    lag, gain = numbers("lag or gain", [document["lag"], document["gain"]]).tolist()
    knots, numerator, denominator = (
        numbers(name, document[name]) for name in ("knots", "numerator", "denominator")
    )
    pair = document["input"], document["output"]
    if pair[0] not in range(n_inputs) or pair[1] not in range(n_outputs):
        raise ValueError(f"a path leads from input {pair[0]!r} to output {pair[1]!r}")
    if not (0 < lag < 1e12 and denominator[0] == 1):
        raise ValueError("a path needs a lag above 0, and a denominator that begins with 1")
    chain, settles = Chain(links, Context(lag, knots)), bool(document["settles"])
    path = Path(int(pair[0]), int(pair[1]), chain, gain, numerator, denominator, settles)
    # This raises if an element has the wrong number of values.
    path.run(np.zeros(1))
    return path
