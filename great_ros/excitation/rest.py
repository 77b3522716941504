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
# Words that mark a topic as not commanding positions.
NOT_A_POSITION = re.compile(r"(?<![a-z])(vel|speed|effort|torque)")


@dataclass(frozen=True)
class Controller:
    """A ros2_control controller's parameters `joints` and `interface_name`, if it has them."""

    joints: tuple[str, ...] = ()
    interface: str = ""


class Quantity(Enum):
    POSITION = auto()
    OTHER = auto()
    # A bare `data` on a topic whose name gives no hint, or hints at both.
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
            resolved[column] = replace(fields[column], stated_rest=value)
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
        # All position commands, each with its joint if anything names that.
        self._commanded = {
            field: self._joint(field.signal)
            for field, quantity in self._quantities.items()
            if quantity is Quantity.POSITION
        }
        # Those whose joints are named and reported.
        self._certain = {
            field: joint
            for field, joint in self._commanded.items()
            if joint is not None and joint in self._positions
        }
        # Those that can be checked, if only by a guess.
        self._checked = self._certain or self._guess_joints(list(readings.watched_joints()))

    def start_position(self, field: Field) -> float:
        """Where a field's joint is, if that is known for sure; else the field's rest value."""
        if field in self._certain:
            return self._positions[self._certain[field]]
        return field.rest_value

    def objection(self) -> str:
        """A joint must be within the range that the run would move it over anyway."""
        for field, joint in self._checked.items():
            position = self._positions[joint]
            if not abs(position - field.rest_value) <= max(field.amplitude, SAG):
                return (
                    f"the joint {joint} is at {position:.4g}, and {field.signal} would make it "
                    f"jump to {field.rest_value:.4g}; set rest_from to the joint's position, or "
                    "move the joint there first"
                )
        return ""

    def warning(self) -> str:
        """Names what may be a position, has no stated rest value and could not be checked."""
        # A bare number is suspect only on a robot whose joints are watched.
        suspects = {Quantity.POSITION, Quantity.UNKNOWN} if self._positions else {Quantity.POSITION}
        unchecked = [
            str(field.signal)
            for field, quantity in self._quantities.items()
            if quantity in suspects and field.stated_rest is None and field not in self._checked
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
        interface = self._controllers[signal.topic].interface
        if interface or path != "data":
            return Quantity.POSITION if "position" in (interface or path) else Quantity.OTHER
        says_position = "position" in signal.topic
        says_other = bool(NOT_A_POSITION.search(signal.topic))
        if says_position == says_other:
            return Quantity.UNKNOWN
        return Quantity.POSITION if says_position else Quantity.OTHER

    def _guess_joints(self, watched: list[Joint]) -> dict[Field, Joint]:
        """If as many joints are watched as commanded, take them for the same ones, in order.

        That is safe only if every field rests at 0, which is the same in any order and any unit.
        """
        has_names = any(isinstance(joint, str) for joint in self._commanded.values())
        all_at_zero = all(field.rest_value == 0 for field in self._commanded)
        if has_names or not all_at_zero or len(self._commanded) != len(watched):
            return {}
        guesses = zip(self._commanded, watched, strict=True)
        return {field: joint for field, joint in guesses if joint in self._positions}

    def _joint(self, signal: Signal) -> Joint | None:
        """The joint that the controller lists at the signal's index, or that the signal names."""
        field, pick = signal.steps[-1]
        listed = self._controllers[signal.topic].joints
        if isinstance(pick, int) and pick < len(listed):
            return listed[pick]
        return pick if field in ("position", "positions") and isinstance(pick, Joint) else None
