"""The content of the published messages, the same from the node and from the replay."""

import zlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.health.monitor import STARTING
from great_ros.core.health.yardstick import TOO_SHORT, UNEXPLAINED
from great_ros.core.identifier import Identifier
from great_ros.core.learners.status import reason_of_joints
from great_ros.core.results import Health, State, Status
from great_ros.signals.health import Finding
from great_ros.signals.joints import joint_names

BASIS_LABELS = ("trajectory_row", "basis_vector")
NORMALIZATION_LABELS = ("offset_scale", "channel")
MODEL_LABELS = ("state_then_output", "state_then_input")
SENSITIVITY_LABELS = ("step_and_output", "step_and_input")
OK, WARN = 0, 1


def dimensions(matrix: Array, labels: tuple[str, str]) -> list[tuple[str, int, int]]:
    """Label, size and stride of a row-major matrix's two dimensions."""
    rows, columns = matrix.shape
    return [(labels[0], rows, rows * columns), (labels[1], columns, columns)]


def basis_topics(identifier: Identifier) -> dict[str, tuple[Array, tuple[str, str]]]:
    """The matrix and the labels of each topic that goes out with the basis, once there is one.

    These messages have no header. So that a subscriber can tell which belong together, the label
    of the directions' columns ends in a checksum of the other two matrices.
    """
    if (basis := identifier.basis) is None:
        return {}
    normalization = np.array([identifier.offset, identifier.scale])
    directions = np.array([identifier.direction_radii, identifier.direction_weights])
    checksum = zlib.crc32(np.concatenate([basis, normalization], axis=None).astype("<f8").tobytes())
    return {
        "normalization": (normalization, NORMALIZATION_LABELS),
        "directions": (directions, ("radius_weight", f"basis_vector crc32={checksum:08x}")),
        "basis": (basis, BASIS_LABELS),
    }


def certified_radius(identifier: Identifier) -> float:
    """+inf where nothing is certified."""
    radius = identifier.certified_radius
    return np.inf if radius is None else radius


def level(state: State) -> int:
    """A warning asks the user to act. The level STALE is left to the aggregator (REP 107)."""
    return WARN if state in (State.WAITING, State.STALE, State.NO_EFFECT, State.CHANGED) else OK


def reason(status: Status, output_names: Sequence[str]) -> str:
    """The status's reason, with each joint in it also called by its name."""
    if not status.joints:
        return status.reason
    return reason_of_joints(status.joints, joint_names(output_names))


def radius_advice(status: Status, input_names: Sequence[str]) -> str:
    pairs = zip(input_names, status.radius_advice, strict=True)
    return "; ".join(f"{name}: {phrase}" for name, phrase in pairs if phrase)


def model_figures(
    identifier: Identifier, status: Status, unplanned: str, input_names: Sequence[str]
) -> dict[str, Any]:
    errors = np.array([status.error, status.held_input_error, status.forecast_error])
    ratio = np.divide(
        errors, status.hold_error, out=np.ones_like(errors), where=status.hold_error > 0
    )
    return {
        "error_to_hold": float(ratio[0].mean()),
        "held_input_error_to_hold": float(ratio[1].mean()),
        "forecast_error_to_hold": float(ratio[2].mean()),
        "unplanned_inputs": unplanned,
        "unplanned_error_to_hold": float(ratio[1 if unplanned == "hold" else 2].mean()),
        "influence": status.influence,
        "error": status.error,
        "forecast_error": status.forecast_error,
        "held_input_error": status.held_input_error,
        "hold_error": status.hold_error,
        "excitation": status.excitation,
        "radius_advice": radius_advice(status, input_names),
        "order": identifier.order or 0,
        "certificate": identifier.certificate.reason,
        "outliers": status.outliers,
        "changes": status.changes,
    } | basis_distance(identifier)


def basis_distance(identifier: Identifier) -> dict[str, float]:
    if not (found := identifier.basis_distance):
        return {}
    return {
        "reference_distance": found.distance,
        "radius": found.radius,
        "reference_radius": found.reference_radius,
    }


def health_status(
    output: str, health: Health, since: float | None, period: float
) -> tuple[int, str, dict[str, str]]:
    """The level, the message and the values of an output's status on ~/health.

    `since` is a stamp in seconds. It is None if an alarm began before the clock was restarted.
    """
    finding = Finding.of(output, health, since, period)
    values = {key: "" if each is None else text(each) for key, each in asdict(finding).items()}
    # A time needs all its digits.
    values["since"] = "" if finding.since is None else f"{finding.since:.3f}"
    if finding.differs:
        start = "before a restart" if since is None else f"the time {since:.1f}"
        return WARN, finding.how_it_differs(start, "per s"), values
    # Nothing that the robot does can make up for these.
    level = WARN if finding.not_judged in (TOO_SHORT, UNEXPLAINED) else OK
    if finding.not_judged or finding.deviation is None:
        return level, f"not judged: {finding.not_judged or STARTING}", values
    return OK, "as in the reference", values


def text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(f"{number:.4g}" for number in value)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
