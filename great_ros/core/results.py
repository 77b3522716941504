"""What the identifier hands to its user."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from great_ros.core.arrays import Array


@dataclass(slots=True)
class Prediction:
    """Outputs and their standard deviations, each (horizon, n_outputs), in the user's units."""

    outputs: Array
    stddev: Array


class State(str, Enum):
    """The one word that says whether to trust the predictions."""

    WAITING = "waiting"
    WARMING_UP = "warming up"
    TRACKING = "tracking"
    POORLY_EXCITED = "poorly excited"
    CHANGED = "changed"
    NO_EFFECT = "no effect"
    STALE = "stale"
    PAUSED = "paused"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Status:
    """The state with its reason, and the figures behind it.

    The errors are recent root mean squares over the horizon, per output and in its units: with
    the inputs that really followed, with held inputs, of repeating the last output, and of
    `forecast`. `influence` is the share of the error that knowing the inputs removes, against a
    prediction from the outputs' own past; the paper's predictor does not measure it, and gives NaN.
    `radius_advice` says per input what would shrink the basis's radii, such as "move it faster".
    Under `independent`, `joints` has each joint's own status.
    """

    state: State
    reason: str
    excitation: float
    error: Array
    held_input_error: Array
    hold_error: Array
    samples: int
    outliers: int
    non_finite: int
    changes: int
    forecast_error: Array = field(default_factory=lambda: np.zeros(0))
    influence: Array = field(default_factory=lambda: np.zeros(0))
    radius_advice: tuple[str, ...] = ()
    joints: tuple["Status", ...] = ()


@dataclass(frozen=True)
class Certificate:
    """A proven bound on the chordal distance and its source, or None and the failing condition."""

    radius: float | None
    reason: str


@dataclass(frozen=True)
class Health:
    """One output against the reference. docs/health.md explains the fields. Times are in samples.

    `difference` is the mean size of the error in the output's units. If the output `integrates`,
    it is that of its change per sample. `judged` is a share of the time, and `not_judged` says why
    the output is not judged at present, or is "".
    """

    differs: bool
    since: int | None
    deviation: float | None
    difference: float | None
    integrates: bool
    cause: str
    judged: float
    not_judged: str


@dataclass(frozen=True)
class BasisDistance:
    """The chordal distance from the present basis to the reference's, and the radius of each."""

    distance: float
    radius: float
    reference_radius: float
