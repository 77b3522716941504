"""The model as its user sees it."""

import json
import os
from dataclasses import asdict, dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import StateSpace

from great_ros.atomic import atomic_path
from great_ros.core.arrays import LARGEST_VALUE, Array, all_usable, as_shape
from great_ros.core.model.arx import Arx
from great_ros.core.model.findings import Finding
from great_ros.core.model.nonlinear_part import NonlinearPart
from great_ros.core.model.realization import System
from great_ros.core.model.response import FIGURES, INDEPENDENT, Estimate, Response
from great_ros.core.model.transfer import TransferFunction
from great_ros.errors import FileError, UsageError

FORMAT, VERSION = "great_ros model", 2
MOST_BYTES = 64 * 2**20
# The elements are run over so many rows of the past, to find their state.
ELEMENT_MEMORY = 2000


class OperatingPoint(NamedTuple):
    inputs: Array
    outputs: Array


@dataclass(frozen=True, eq=False)
class Model:
    """A frozen model in the user's units, whose times are in samples.

    It rests on so many `samples`. `span` has the times of the first and the last of them, if they
    are known. `signals` is what its file records of them.
    """

    operating_point: OperatingPoint
    samples: int
    _system: System = field(repr=False)
    _arx: Arx = field(repr=False)
    _findings: list[list[Finding]] = field(repr=False)
    signals: dict[str, Any] = field(default_factory=dict)
    span: tuple[int, int] | None = None
    _nonlinear: NonlinearPart = field(default=NonlinearPart([], []), repr=False)

    def __post_init__(self) -> None:
        for array in self.operating_point:
            array.flags.writeable = False

    def response(self, input: int, output: int) -> Response:
        """How an output answers an input, each counted from 0."""
        return self.finding(input, output).response

    def terms(self) -> list[TransferFunction]:
        """The transfer functions behind the figures. A file does not keep them."""
        findings = (finding for row in self._findings for finding in row)
        return [each.transfer_function for each in findings if each.transfer_function]

    def finding(self, input: int, output: int) -> Finding:
        for name, index, values in zip(
            ("input", "output"), (input, output), self.operating_point, strict=True
        ):
            if not (isinstance(index, Integral) and 0 <= index < len(values)):
                raise UsageError(f"{name} must be from 0 to {len(values) - 1}, not {index!r}")
        return self._findings[input][output]

    def state_space(self, period: float = 1.0) -> StateSpace:
        """Discrete, from the inputs to the outputs as they differ from the operating point.

        This is only the linear part. It leaves out the responses' `nonlinearities`.
        """
        if not 0 < period < np.inf:
            raise UsageError(f"period must be above 0, not {period!r}")
        return StateSpace(*(matrix.copy() for matrix in self._system), dt=period)

    def simulate(self, past_u: ArrayLike, past_y: ArrayLike, future_u: ArrayLike) -> Array:
        """The outputs for the rows of `future_u`, which follow those of the past.

        It includes the nonlinear elements. Only the end of the past is used; before a short one,
        its first row is taken to have held.
        """
        point, arx = self.operating_point, self._arx
        n_inputs, n_outputs = map(len, point)
        input_lags, output_lags = len(arx.from_inputs) - 1, len(arx.from_outputs)
        memory = ELEMENT_MEMORY if self._nonlinear.shared else 0
        inputs = _last_rows("past_u", past_u, n_inputs, input_lags, output_lags + memory)
        outputs = _last_rows("past_y", past_y, n_outputs, output_lags)
        future = as_shape("future_u", future_u, (None, n_inputs))
        if not all_usable(future.ravel()):
            raise UsageError("future_u must be finite")

        now = len(inputs)
        effective, corrections = self._nonlinear.run(np.vstack([inputs, future]), n_outputs)
        inputs, future = np.split(effective[now - input_lags :] - point.inputs, [input_lags])
        outputs = outputs - corrections[now - output_lags : now] - point.outputs
        # The equation knows what the past's noise says; the state space adds what the inputs do.
        held = arx.run(outputs, np.vstack([inputs, inputs[-1:].repeat(len(future), axis=0)]))
        return point.outputs + held + self._system.run(future - inputs[-1]) + corrections[now:]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, as docs/model.md describes."""
        document = {
            "format": FORMAT,
            "version": VERSION,
            "signals": self.signals,
            "samples": self.samples,
            "span": self.span,
            "operating_point": {
                name: each.tolist() for name, each in self.operating_point._asdict().items()
            },
            "state_space": {
                name.upper(): each.tolist() for name, each in self._system._asdict().items()
            },
            "difference_equation": {
                name: each.tolist() for name, each in asdict(self._arx).items()
            },
            "nonlinear_part": self._nonlinear.document(),
            "responses": [[asdict(each.response) for each in row] for row in self._findings],
        }
        with atomic_path(Path(path)) as scratch:
            scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        try:
            with open(path, "rb") as file:
                text = file.read(MOST_BYTES + 1)
            if len(text) > MOST_BYTES:
                raise FileError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MiB")
            document = json.loads(text)
            if document["format"] != FORMAT or document["version"] not in range(1, VERSION + 1):
                found = f"{document['format']!r} version {document['version']!r}"
                raise FileError(
                    f"{path} is {found}; this release reads {FORMAT!r} up to version {VERSION}"
                )
            return _from_document(document)
        except OSError as error:
            raise FileError(f"cannot read {path}: {error.strerror or error}") from error
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{path} is damaged or not a great_ros model: {cause}") from error


def model_of_joints(joints: list[Model]) -> Model:
    """The block-diagonal model, from models with one input and one output each."""
    point = OperatingPoint(
        np.concatenate([joint.operating_point.inputs for joint in joints]),
        np.concatenate([joint.operating_point.outputs for joint in joints]),
    )
    findings = [[Finding(Response("no effect", reason=INDEPENDENT))] * len(joints) for _ in joints]
    for index, joint in enumerate(joints):
        findings[index][index] = joint.finding(0, 0)
    times = [time for joint in joints for time in joint.span or ()]
    return Model(
        point,
        max(joint.samples for joint in joints),
        System.side_by_side([joint._system for joint in joints]),
        Arx.of_joints([joint._arx for joint in joints]),
        findings,
        span=(min(times), max(times)),
        _nonlinear=NonlinearPart.of_joints([joint._nonlinear for joint in joints]),
    )


def _last_rows(name: str, values: ArrayLike, width: int, needed: int, earlier: int = 0) -> Array:
    """So many rows that must be finite, after so many earlier ones. What those lack is held."""
    rows = as_shape(name, values, (None, width))
    if not len(rows):
        raise UsageError(f"{name} must have a row at least")
    picks = np.arange(len(rows) - needed - earlier, len(rows)).clip(0)
    lost = np.flatnonzero(~(np.abs(rows[picks]) < LARGEST_VALUE).all(axis=1))
    first = lost.max(initial=-1) + 1
    if first > earlier:
        raise UsageError(f"{name} must be finite in its last {needed} rows")
    return rows[picks.clip(picks[first])]


def _from_document(document: dict[str, Any]) -> Model:
    def array(group: str, name: str, *shape: int | None) -> Array:
        values = as_shape(f"{group}.{name}", document[group][name], shape)
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(f"{group}.{name} is empty or not finite")
        return values.copy()

    point = OperatingPoint(
        *(array("operating_point", name, None) for name in ("inputs", "outputs"))
    )
    (m, p), n = map(len, point), len(document["state_space"]["A"])
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
    system = System(*(array("state_space", name, *shape) for name, shape in shapes.items()))
    layouts = {"from_outputs": (None, p, p), "from_inputs": (None, m, p), "constant": (p,)}
    arx = Arx(*(array("difference_equation", name, *shape) for name, shape in layouts.items()))
    findings = [[Finding(_response(each)) for each in row] for row in document["responses"]]
    if [len(row) for row in findings] != [p] * m or len(arx.from_inputs) < 2:
        raise ValueError(f"it does not fit {m} inputs and {p} outputs")
    # Version 1 lacks the span, the nonlinear part, and each response's newer fields.
    span = None
    if document.get("span") is not None:
        first, last = map(int, document["span"])
        span = first, last
    samples, signals = int(document["samples"]), dict(document["signals"])
    no_paths: dict[str, Any] = {"shared": [], "correcting": []}
    nonlinear = NonlinearPart.from_document(document.get("nonlinear_part", no_paths), m, p)
    return Model(point, samples, system, arx, findings, signals, span, nonlinear)


def _response(fields: dict[str, Any]) -> Response:
    def estimate(parts: dict[str, Any]) -> Estimate:
        return Estimate(**{key: float(each) for key, each in parts.items()})

    found = dict(fields)
    for name in FIGURES:
        found[name] = fields.get(name) and estimate(fields[name])
    for name in ("nonlinearities", "feedforward"):
        if fields.get(name):
            found[name] = {key: estimate(each) for key, each in fields[name].items()}
    if fields.get("feedback"):
        found["feedback"] = {key: float(each) for key, each in fields["feedback"].items()}
    return Response(**found)
