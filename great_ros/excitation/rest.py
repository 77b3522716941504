"""Where the inputs rest, and whether going there would make a joint jump."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.excitation.fields import Field
from great_ros.excitation.readings import Joint, Readings
from great_ros.signals.paths import Signal

# A joint may always be this far from its rest value, in rad or m, since joints sag and are noisy.
SAG = 0.05


@dataclass(frozen=True)
class Controller:
    """A ros2_control controller's parameters `joints` and `interface_name`, if it has them."""

    joints: tuple[str, ...] = ()
    interface: str = ""


class Quantity(Enum):
    POSITION = auto()
    OTHER = auto()
    # A bare `data` on a topic whose name gives no hint.
    UNKNOWN = auto()


def with_rest_from(
    fields: Sequence[Field], settings: ExcitationSettings, readings: Readings, now: float
) -> list[Field]:
    """The fields, with the rest values that their `rest_from` signals have now."""
    resolved = list(fields)
    for owner, signal in enumerate(settings.rest_from):
        if not signal:
            continue
        values = readings.values(signal, "the rest_from signal", now).values()
        columns = [column for column, field in enumerate(fields) if field.owner == owner]
        if len(values) != len(columns):
            raise SignalError(
                f"the rest_from signal {signal} has {len(values)} values for the "
                f"{len(columns)} of {settings.inputs[owner]}"
            )
        for column, value in zip(columns, values, strict=True):
            resolved[column] = replace(fields[column], rest=value)
    return resolved


class JumpCheck:
    """Compares the rest values of position commands with where their joints are now."""

    def __init__(
        self,
        fields: Sequence[Field],
        controllers: Mapping[str, Controller],
        readings: Readings,
        now: float,
    ) -> None:
        """`controllers` go by topic."""
        self._controllers = controllers
        self._positions = readings.joint_positions(now)
        self._quantities = {field: self._quantity(field.signal) for field in fields}
        self._joints = self._pair_with_joints(readings.watched_joints())

    def offset(self, field: Field) -> float:
        """How far a field's joint is from its rest value; 0 if that is not known."""
        if field not in self._joints:
            return 0.0
        return self._positions[self._joints[field]] - (field.rest or 0.0)

    def objection(self) -> str:
        """A joint must be within the range that the run would move it over anyway."""
        for field, joint in self._joints.items():
            if not abs(self.offset(field)) <= max(field.amplitude, SAG):
                return (
                    f"the joint {joint} is at {self._positions[joint]:.4g}, and {field.signal} "
                    f"would make it jump to {field.rest or 0:.4g}; set rest_from to the joint's "
                    "position, or move the joint there first"
                )
        return ""

    def warning(self) -> str:
        """Names what may be a position, has no stated rest value and could not be checked."""
        suspects = {Quantity.POSITION, Quantity.UNKNOWN} if self._positions else {Quantity.POSITION}
        unchecked = [
            str(field.signal)
            for field, quantity in self._quantities.items()
            if quantity in suspects and field.rest is None and field not in self._joints
        ]
        if not unchecked:
            return ""
        return (
            f"no rest value is stated for {', '.join(unchecked)}, so the first command is 0; if "
            "that is a position, the robot jumps there: set rest_from or rest_values"
        )

    def _quantity(self, signal: Signal) -> Quantity:
        """By the controller's interface, or else the field's name, or else the topic's."""
        path = ".".join(name for name, _ in signal.steps)
        name = self._controllers[signal.topic].interface or (
            signal.topic if path == "data" else path
        )
        if "position" in name:
            return Quantity.POSITION
        if name == signal.topic and not re.search("vel|speed|effort|torque", name):
            return Quantity.UNKNOWN
        return Quantity.OTHER

    def _pair_with_joints(self, watched: Mapping[Joint, float]) -> dict[Field, Joint]:
        """The position commands whose joints are reported, each with its joint."""
        joints = {
            field: self._joint(field.signal)
            for field, quantity in self._quantities.items()
            if quantity is Quantity.POSITION
        }
        pairs = {field: joint for field, joint in joints.items() if joint in self._positions}
        # Where nothing names the joints and as many are watched as commanded, they are the same
        # ones. Their order is a guess, which is harmless only for fields that all rest at 0.
        nameless = [field for field, joint in joints.items() if not isinstance(joint, str)]
        if not pairs and len(nameless) == len(watched):
            guesses = zip(nameless, watched, strict=True)
            return {field: joint for field, joint in guesses if field.rest is None}
        return pairs

    def _joint(self, signal: Signal) -> Joint | None:
        field, pick = signal.steps[-1]
        listed = self._controllers[signal.topic].joints
        if isinstance(pick, int) and pick < len(listed):
            return listed[pick]
        return pick if field in ("position", "positions") and isinstance(pick, Joint) else None
