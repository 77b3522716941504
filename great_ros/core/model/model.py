"""The model as its user sees it."""

import json
import os
import pathlib
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import StateSpace

from great_ros.atomic import atomic_path
from great_ros.core.arrays import LARGEST_VALUE, Array, all_usable, as_shape
from great_ros.core.model import file, migrations
from great_ros.core.model.dynamics import Dynamics, OperatingPoint
from great_ros.core.model.path import Path
from great_ros.core.model.response import Response
from great_ros.core.model.simulation import LONGEST_PAST
from great_ros.errors import FileError, UsageError

MOST_BYTES = 64 * 2**20
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError


@dataclass(frozen=True, eq=False)
class Model:
    """A frozen model in the user's units, whose times are in samples.

    It is a set of `paths`, one for each pair in which the input acts. The `responses`, by input and
    then by output, are their figures, and the `dynamics` run them.

    It rests on so many `samples`. `span` has the times of the first and the last of them, if they
    are known. `signals` is what its file records of them.
    """

    paths: list[Path] = field(repr=False)
    responses: list[list[Response]] = field(repr=False)
    dynamics: Dynamics | migrations.OldDynamics = field(repr=False)
    samples: int
    span: tuple[int, int] | None = None
    signals: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in self.operating_point:
            array.flags.writeable = False

    @property
    def operating_point(self) -> OperatingPoint:
        return self.dynamics.operating_point

    @property
    def source(self) -> str:
        """It is "figures" if the paths give every output, and else "regression"."""
        return "regression" if self.regressed_outputs else "figures"

    @property
    def regressed_outputs(self) -> list[int]:
        """Those for which a regression takes the paths' place in all of the methods below."""
        return list(self.dynamics.regressed)

    @property
    def paths_with_figures(self) -> list[Path]:
        """An input may act, and have a path, although the data leaves its figures unknown."""
        return [path for path in self.paths if self.responses[path.input][path.output].gain]

    def response(self, input: int, output: int) -> Response:
        """How an output answers an input, each counted from 0."""
        for name, index, values in zip(
            ("input", "output"), (input, output), self.operating_point, strict=True
        ):
            if not (isinstance(index, Integral) and 0 <= index < len(values)):
                raise UsageError(f"{name} must be from 0 to {len(values) - 1}, not {index!r}")
        return self.responses[input][output]

    def state_space(self, period: float = 1.0) -> StateSpace:
        """Discrete, from the inputs to the outputs as they differ from the operating point.

        This is only the linear part. It leaves out the responses' `nonlinearities`.
        """
        if not 0 < period < np.inf:
            raise UsageError(f"period must be above 0, not {period!r}")
        return StateSpace(*(matrix.copy() for matrix in self.dynamics.system), dt=period)

    def frequency_response(self, frequencies: ArrayLike) -> np.ndarray:
        """The state space's at these cycles per sample, by frequency, output and input."""
        cycles = as_shape("frequencies", np.atleast_1d(frequencies), (None,))
        if not (np.abs(cycles) <= 0.5).all():
            raise UsageError(
                "frequencies are in cycles per sample, up to 0.5; multiply hertz by the period"
            )
        return self.dynamics.frequency_response(cycles)

    def simulate(self, past_u: ArrayLike, past_y: ArrayLike, future_u: ArrayLike) -> Array:
        """The outputs for the rows of `future_u`, which follow those of the past.

        It includes the nonlinear elements. It starts from the state that the past shows, and adds
        what will be left of the past's disturbance.
        """
        n_inputs, n_outputs = map(len, self.operating_point)
        inputs = _finite_end("past_u", past_u, n_inputs)
        outputs = _finite_end("past_y", past_y, n_outputs)
        future = as_shape("future_u", future_u, (None, n_inputs))
        if not all_usable(future.ravel()):
            raise UsageError("future_u must be finite")
        return self.dynamics.simulate(inputs, outputs, future)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON, as docs/model.md describes."""
        if isinstance(self.dynamics, Dynamics):
            version, own = file.VERSION, file.of_dynamics(self.paths, self.dynamics)
        else:
            version, own = migrations.VERSION, self.dynamics.document
        document = {
            "format": file.FORMAT,
            "version": version,
            "signals": self.signals,
            "samples": self.samples,
            "span": self.span,
            "responses": file.of_responses(self.responses),
        }
        text = json.dumps(document | own, allow_nan=False)
        with atomic_path(pathlib.Path(path)) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        try:
            with open(path, "rb") as opened:
                text = opened.read(MOST_BYTES + 1)
            if len(text) > MOST_BYTES:
                raise FileError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MiB")
            document = json.loads(text)
            name, version = document["format"], document["version"]
            if name != file.FORMAT or version not in range(1, file.VERSION + 1):
                raise FileError(
                    f"{path} is {name!r} version {version!r}; "
                    f"this release reads {file.FORMAT!r} up to version {file.VERSION}"
                )
            return _from_document(document)
        except OSError as error:
            raise FileError(f"cannot read {path}: {error.strerror or error}") from error
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FileError(f"{path} is damaged or not a great_ros model: {cause}") from error


def _from_document(document: dict[str, Any]) -> Model:
    point = file.operating_point(document)
    responses = file.responses(document, point)
    dynamics: Dynamics | migrations.OldDynamics
    if document["version"] == file.VERSION:
        paths = file.paths(document, point, responses)
        dynamics = file.dynamics(document, point, paths)
    else:
        paths, dynamics = [], migrations.OldDynamics(document, point)
    span = None
    if document.get("span") is not None:
        first, last = map(int, document["span"])
        span = first, last
    samples, signals = int(document["samples"]), dict(document["signals"])
    return Model(paths, responses, dynamics, samples, span, signals)


def _finite_end(name: str, values: ArrayLike, width: int) -> Array:
    """The rows of a past after the last one that is not finite."""
    rows = as_shape(name, values, (None, width))[-LONGEST_PAST:]
    if not len(rows):
        raise UsageError(f"{name} must have a row at least")
    lost = np.flatnonzero(~(np.abs(rows) < LARGEST_VALUE).all(axis=1)).max(initial=-1)
    if lost == len(rows) - 1:
        raise UsageError(f"{name} must be finite in its last row")
    return rows[lost + 1 :]
