"""Signal paths: a topic and the way to numbers in its messages, whether rclpy's or rosbags'."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from great_ros.errors import SignalError, suggest

Selector = int | str | slice | None
Step = tuple[str, Selector]

_TOPIC = re.compile(r"(~/|/)?[A-Za-z_]\w*(/\w+)*", re.ASCII)
_STEP = re.compile(r"""\.([A-Za-z_]\w*)(?:\[("[^"]+"|'[^']+'|[^\]]+)\])?""")
_INDEX = re.compile(r"-?[0-9]{1,9}")
_SLICE = re.compile(r"([0-9]{0,9}):([0-9]{0,9})")
# Where messages keep the names of an array's elements, and an element its own name.
NAME_LISTS = ("name", "joint_names", "names", "interface_names")
_OWN_NAMES = ("name", "child_frame_id")
DERIVATIVES = ("positions", "velocities", "accelerations")
TRAJECTORY_FIELDS = (*DERIVATIVES, "effort")
# The order of a quaternion that is an array, as PX4 has it.
QUATERNION_PARTS = ("w", "x", "y", "z")
# An identifier takes 500 channels at most, so no slice may stand for more.
MOST_ELEMENTS = 500
_ARRAYS = (list, tuple, array, np.ndarray)
_NUMBERS = (float, int, np.bool_, Real)


class AbsentError(SignalError):
    """This message lacks the element; another message of its type may have it."""


@dataclass(frozen=True)
class Signal:
    topic: str
    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Signal":
        topic = _TOPIC.match(text)
        position, steps = topic.end() if topic else 0, []
        while step := _STEP.match(text, position):
            steps.append((step[1], _parse_selector(step[2])))
            position = step.end()
        if not topic or position < len(text):
            raise SignalError(
                f"cannot read the signal '{text}' from character {position + 1} on; write it like "
                "/odom.twist.twist.linear.x, /motors.data[2] or /joint_states.velocity[left]"
            )
        return cls(topic[0], tuple(steps))

    def __str__(self) -> str:
        return self.topic + "".join(f".{name}{_format_selector(pick)}" for name, pick in self.steps)

    @property
    def has_slice(self) -> bool:
        return any(isinstance(pick, slice) for _, pick in self.steps)

    def with_selector(self, pick: Selector) -> "Signal":
        """Other elements of the array that this ends in."""
        return Signal(self.topic, (*self.steps[:-1], (self.steps[-1][0], pick)))

    def read(self, message: Any) -> float:
        """The number that a signal without slices names."""
        value = self._follow(message, self.steps)[0]
        if isinstance(value, _NUMBERS):
            return float(value)
        inside = [str(signal) for signal in numeric_signals(self.topic, message)]
        near = [text for text in inside if text.startswith(str(self))]
        hint = "; add [:] for all of it, or pick one; " if isinstance(value, _ARRAYS) else "; "
        raise SignalError(f"{self} is not a number{hint}{suggest('', near or inside)}")

    def joint_of(self, message: Any) -> tuple[str, int | str] | None:
        """The field and the joint, if this names one joint's command in a JointTrajectory."""
        if len(self.steps) == 1 and _is_trajectory_field(self.steps[0][0], message):
            field, pick = self.steps[0]
            return (field, pick) if isinstance(pick, int | str) else None
        return None

    def expand(self, message: Any) -> list["Signal"]:
        """Replace slices by this message's elements; by name where it can, as order may vary."""
        for depth, (field, pick) in enumerate(self.steps):
            if isinstance(pick, slice):
                head = self.steps[:depth]
                listed = (
                    "joint_names" if _is_trajectory_field(field, message) and not head else field
                )
                elements, passed = self._follow(message, (*head, (listed, None)))
                count = len(range(len(self._as_array(elements, field)))[pick])
                if count > MOST_ELEMENTS:
                    raise SignalError(f"{self} has {count} elements; the limit is {MOST_ELEMENTS}")
                keys = _keys(elements, passed)[pick]
                if not keys:
                    raise AbsentError(f"{self}: the array has {len(elements)} elements")
                singles = (
                    Signal(self.topic, (*head, (field, key), *self.steps[depth + 1 :]))
                    for key in keys
                )
                found = (signal for single in singles for signal in single.expand(message))
                if len(signals := list(islice(found, MOST_ELEMENTS + 1))) > MOST_ELEMENTS:
                    raise SignalError(f"{self} has more elements than the limit of {MOST_ELEMENTS}")
                return signals
        return [self]

    def _follow(self, value: Any, steps: Sequence[Step]) -> tuple[Any, list[Any]]:
        """Return the value at the end of the steps, and the messages passed on the way."""
        passed = []
        value = unwrapped(value, steps[0][0]) if steps else value
        for field, pick in steps:
            passed.append(value)
            try:
                value = getattr(value, field)
            except AttributeError:
                if not _is_quaternion_part(value, field):
                    raise self._no_field(passed[0], value, field) from None
                value = value[QUATERNION_PARTS.index(field)]
            if pick is not None:
                value = self._select(self._as_array(value, field), pick, passed)
        return value, passed

    def _as_array(self, value: Any, field: str) -> Any:
        if not isinstance(value, _ARRAYS):
            raise SignalError(f"{self}: '{field}' is not an array")
        return value

    def _select(self, elements: Any, pick: Selector, passed: list[Any]) -> Any:
        if isinstance(pick, str):
            names = _names(elements, passed)
            if pick not in names:
                raise AbsentError(f"{self}: no element is named '{pick}'; {suggest(pick, names)}")
            pick = names.index(pick)
        try:
            return elements[pick]
        except IndexError:
            raise AbsentError(f"{self}: the array has {len(elements)} elements") from None

    def _no_field(self, message: Any, value: Any, field: str) -> SignalError:
        whole = [str(signal) for signal in numeric_signals(self.topic, message)]
        # Twist and TwistStamped differ by one level; point to the path that ends alike.
        start = len(self.topic)
        alike = [
            text
            for text in whole
            if text.endswith(str(self)[start:]) or str(self).endswith(text[start:])
        ]
        hint = f"did you mean '{alike[0]}'? " if alike else ""
        if isinstance(value, _ARRAYS) and not alike:
            return SignalError(
                f"{self}: no field '{field}' in an array of {len(value)}; pick an element, as in "
                "[0]. A quaternion needs 4"
            )
        return SignalError(
            f"{self}: no field '{field}'; {hint}{suggest('' if alike else field, _fields(value))}"
        )


def numeric_signals(topic: str, message: Any, longest: int = 64) -> Iterator[Signal]:
    """Every number in the message, but for headers and arrays of more than `longest`."""

    def walk(value: Any, steps: tuple[Step, ...], passed: list[Any]) -> Iterator[Signal]:
        if isinstance(value, _NUMBERS):
            yield Signal(topic, steps)
        for field in _fields(value):
            child = getattr(value, field)
            if not isinstance(child, _ARRAYS):
                if field not in ("header", "layout"):
                    yield from walk(child, (*steps, (field, None)), [*passed, value])
            elif len(child) <= longest:
                for key, element in zip(_keys(child, [*passed, value]), child, strict=True):
                    yield from walk(element, (*steps, (field, key)), [*passed, value])

    return walk(message, (), [])


def unwrapped(message: Any, field: str) -> Any:
    """The message, or the one inside a stamped wrapper if only that has the field.

    So /cmd_vel.linear.x serves Twist and TwistStamped alike.
    """
    if hasattr(message, field) or not hasattr(message, "header"):
        return message
    inside = [getattr(message, name) for name in _fields(message) if name != "header"]
    return inside[0] if len(inside) == 1 and hasattr(inside[0], field) else message


def _is_quaternion_part(value: Any, field: str) -> bool:
    is_four = isinstance(value, _ARRAYS) and len(value) == len(QUATERNION_PARTS)
    return is_four and field in QUATERNION_PARTS and isinstance(value[0], _NUMBERS)


def _is_trajectory_field(field: str, message: Any) -> bool:
    return (
        field in TRAJECTORY_FIELDS
        and hasattr(message, "points")
        and hasattr(message, "joint_names")
    )


def header_time(message: Any) -> int | None:
    """The header stamp in nanoseconds, or None without a header."""
    try:
        stamp = message.header.stamp
        return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
    except AttributeError:
        return None


def _fields(value: Any) -> list[str]:
    if is_dataclass(value):
        # Upper-case fields are a message's constants.
        return [
            item.name
            for item in fields(value)
            if not item.name.startswith("_") and not (item.name.isupper() and len(item.name) > 1)
        ]
    return list(getattr(value, "get_fields_and_field_types", dict)())


def _names(elements: Any, passed: list[Any]) -> list[str]:
    if len(elements) and not isinstance(elements[0], _NUMBERS):
        for field in _OWN_NAMES:
            if isinstance(getattr(elements[0], field, None), str):
                return [getattr(element, field) for element in elements]
    for message in reversed(passed):
        for field in NAME_LISTS:
            if isinstance(names := getattr(message, field, None), list):
                return names
    return []


def _keys(elements: Any, passed: list[Any]) -> Sequence[int | str]:
    names = _names(elements, passed)
    usable = len(names) == len(set(names)) == len(elements) and all(names)
    return list(names) if usable else range(len(elements))


def _parse_selector(text: str | None) -> Selector:
    if text is None:
        return None
    if _INDEX.fullmatch(text):
        return int(text)
    if bounds := _SLICE.fullmatch(text):
        return slice(*(int(bound) if bound else None for bound in bounds.groups()))
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] and text[0] in "'\"" else text


def _format_selector(pick: Selector) -> str:
    if isinstance(pick, slice):
        return f"[{pick.start or ''}:{'' if pick.stop is None else pick.stop}]"
    if isinstance(pick, str) and (_parse_selector(pick) != pick or "]" in pick or pick[0] in "'\""):
        return f"['{pick}']" if '"' in pick else f'["{pick}"]'
    return "" if pick is None else f"[{pick}]"
