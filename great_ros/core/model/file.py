"""The parts of a model as JSON, and back. docs/model.md describes the file.

Reading raises ValueError, LookupError or TypeError for a damaged part.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, as_shape
from great_ros.core.model.arx import Arx
from great_ros.core.model.dataset import LONGEST_DEAD_TIME
from great_ros.core.model.dynamics import Dynamics, OperatingPoint, Regression
from great_ros.core.model.elements import ELEMENTS, Link
from great_ros.core.model.path import Path
from great_ros.core.model.response import FIGURES, Estimate, Response
from great_ros.core.model.simulation import Disturbance, Simulation
from great_ros.core.model.transfer import Shape, Structure, TransferFunction

FORMAT, VERSION = "great_ros model", 3
Document = dict[str, Any]


def of_responses(responses: list[list[Response]]) -> list[list[Document]]:
    return [[_of_response(each) for each in row] for row in responses]


def _of_response(response: Response) -> Document:
    """One from an earlier file has no reading, and is saved as it was."""
    absent = () if response.reading else ("reading", "timeout", "bandwidth")
    return {name: value for name, value in asdict(response).items() if name not in absent}


def of_dynamics(paths: list[Path], found: Dynamics) -> Document:
    equation = None
    if found.regression:
        outputs, arx = found.regression
        equation = {"outputs": outputs} | _listed(asdict(arx))
    disturbances: list[Document | None] = [None] * len(found.operating_point.outputs)
    for output, simulation in found.simulations.items():
        disturbances[output] = _listed(asdict(simulation.disturbance))
    return {
        "source": "regression" if equation else "figures",
        "operating_point": _listed(found.operating_point._asdict()),
        "paths": [_of_path(each) for each in paths],
        "disturbances": disturbances,
        "difference_equation": equation,
        # This is for other programs. Reading derives it anew.
        "state_space": _listed(dict(zip("ABCD", found.system, strict=True))),
    }


def _of_path(given: Path) -> Document:
    function, shape = given.function, given.function.shape
    structure = shape.structure
    return {
        "input": given.input,
        "output": given.output,
        "elements": [
            {"name": element.name, "values": values.tolist()} for element, values in shape.links
        ],
        "knots": given.knots.tolist(),
        "transfer_function": {
            "numerator": function.numerator.tolist(),
            "dead_time": shape.dead_time,
            "time_scale": shape.time_scale,
            "damping": shape.damping if structure.pair else None,
            "further_lag": shape.further_lag if structure.lag else None,
            "integrators": structure.integrators,
            "unstable": structure.unstable,
        },
        "covariance": given.covariance.tolist(),
        # These are for other programs, too.
        "lag": given.chain.context.lag,
        "gain": function.gain(),
        "numerator": (function.sampled_numerator / function.gain()).tolist(),
        "denominator": shape.sampled.denominator.tolist(),
        "settles": structure.settles,
    }


def _listed(arrays: Document) -> Document:
    return {name: np.asarray(each).tolist() for name, each in arrays.items()}


def numbers(name: str, values: Any, *shape: int | None) -> Array:
    array = as_shape(name, values, shape)
    if not (array.size and np.isfinite(array).all()):
        raise ValueError(f"{name} is empty or not finite")
    return array.copy()


def operating_point(document: Document) -> OperatingPoint:
    given = document["operating_point"]
    names = OperatingPoint._fields
    return OperatingPoint(
        *(numbers(f"operating_point.{name}", given[name], None) for name in names)
    )


def responses(document: Document, point: OperatingPoint) -> list[list[Response]]:
    m, p = map(len, point)
    if [len(row) for row in document["responses"]] != [p] * m:
        raise ValueError(f"it does not fit {m} inputs and {p} outputs")
    return [[_response(each) for each in row] for row in document["responses"]]


def _response(fields: Document) -> Response:
    def estimate(parts: Document) -> Estimate:
        return Estimate(**{key: numbers(key, each).item() for key, each in parts.items()})

    found = dict(fields)
    for name in FIGURES:
        found[name] = fields.get(name) and estimate(fields[name])
    for name in ("nonlinearities", "feedforward"):
        if fields.get(name):
            found[name] = {key: estimate(each) for key, each in fields[name].items()}
    if fields.get("feedback"):
        found["feedback"] = {key: float(each) for key, each in fields["feedback"].items()}
    if fields.get("timeout") is not None:
        found["timeout"] = numbers("timeout", fields["timeout"]).item()
    return Response(**found)


def pair(document: Document, point: OperatingPoint) -> tuple[int, int]:
    """A path's input and output."""
    index, output = document["input"], document["output"]
    if index not in range(len(point.inputs)) or output not in range(len(point.outputs)):
        raise ValueError(f"a path leads from input {index!r} to output {output!r}")
    return int(index), int(output)


def links(document: Document) -> list[Link]:
    """A path's elements."""
    found = []
    for each in document["elements"]:
        values = numbers("values", each["values"], None)
        named = [e for e in ELEMENTS if e.name == each["name"] and len(e.names) <= len(values)]
        if not named:
            raise ValueError(f"there is no element {each['name']!r}")
        found.append(Link(named[-1], values))
    return found


def paths(document: Document, point: OperatingPoint, figures: list[list[Response]]) -> list[Path]:
    found = [_path(each, point) for each in document["paths"]]
    pairs = {(each.input, each.output) for each in found}
    needed = {(i, o) for i, row in enumerate(figures) for o, each in enumerate(row) if each.gain}
    if len(pairs) < len(found) or needed - pairs:
        raise ValueError("each pair with figures needs exactly one path")
    return found


def _path(document: Document, point: OperatingPoint) -> Path:
    function = _transfer_function(document["transfer_function"], links(document))
    size = len(function.parameters)
    covariance = numbers("covariance", document["covariance"], size, size)
    knots = numbers("knots", document["knots"], None)
    found = Path(*pair(document, point), function, knots, covariance)
    # This raises if an element has the wrong number of values.
    found.answer(point.inputs[np.newaxis], np.zeros(1), function.shape.growth)
    return found


def _transfer_function(document: Document, elements: list[Link]) -> TransferFunction:
    numerator = numbers("numerator", document["numerator"], None)
    names = "dead_time", "time_scale", "damping", "further_lag"
    optional = ("damping", "further_lag")
    given = {
        name: numbers(name, document[name]).item()
        for name in names
        if not (name in optional and document[name] is None)
    }
    if not -1 <= given["dead_time"] <= LONGEST_DEAD_TIME or document["integrators"] not in range(3):
        raise ValueError("a path's dead_time or integrators is out of range")
    if min(given["time_scale"], given.get("further_lag", 1)) <= 0 or not numerator[0]:
        raise ValueError("a path needs a gain, and lags above 0")
    structure = Structure(
        pair="damping" in given,
        lag="further_lag" in given,
        integrators=int(document["integrators"]),
        zeros=len(numerator) - 1,
        unstable=bool(document["unstable"]),
    )
    shape = Shape.of(structure, **given)
    return TransferFunction(shape.with_links(elements), numerator)


def dynamics(document: Document, point: OperatingPoint, paths: list[Path]) -> Dynamics:
    simulations = {}
    for output, given in enumerate(document["disturbances"]):
        if given is not None:
            offset, noise = numbers("a disturbance", [given["offset"], given["noise"]], 2).tolist()
            disturbance = Disturbance(offset, numbers("filter", given["filter"], None), noise)
            if disturbance.filter[0] != 1 or abs(noise) > LARGEST_VALUE:
                raise ValueError(
                    "a disturbance's filter must begin with 1, and its noise be finite"
                )
            own = [each for each in paths if each.output == output]
            simulations[output] = Simulation(own, disturbance)
    regression = None
    if document["difference_equation"] is not None:
        outputs = list(map(int, document["difference_equation"]["outputs"]))
        regression = Regression(outputs, equation(document, len(point.inputs), len(outputs)))
    found = Dynamics(point, simulations, regression)
    if sorted([*simulations, *found.regressed]) != list(range(len(point.outputs))):
        raise ValueError("each output needs either a disturbance or the difference equation")
    return found


def equation(document: Document, m: int, p: int) -> Arx:
    given = document["difference_equation"]
    shapes = {"from_outputs": (None, p, p), "from_inputs": (None, m, p), "constant": (p,)}
    return Arx(
        *(
            numbers(f"difference_equation.{name}", given[name], *each)
            for name, each in shapes.items()
        )
    )
