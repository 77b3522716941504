"""The latest values of the signals that the excitation node watches."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np

from great_ros.errors import SignalError
from great_ros.signals.expressions import Expression, parse
from great_ros.signals.paths import Signal

# A joint goes by its name, or by its index where the user has given only that.
Joint = str | int


class Readings:
    """A value counts for `timeout` seconds. A signal may be a formula; its leaves are fields."""

    def __init__(self, signals: Iterable[str], timeout: float) -> None:
        self._timeout = timeout
        self._formulas = {text: parse(text) for text in signals if text}
        self._leaves = {
            leaf: Signal.parse(leaf)
            for formula in self._formulas.values()
            for leaf in formula.leaves()
        }
        self.topics = list(dict.fromkeys(signal.topic for signal in self._leaves.values()))
        # By leaf: its elements' values, when they came, and why its latest message lacked them.
        self._values: dict[str, dict[Signal, float]] = {}
        self._heard_at: dict[str, float] = {}
        self._unreadable: dict[str, str] = {}
        self._bound: dict[tuple[str, ...], list[Expression]] = {}
        # By topic and joint name: the position, and when that came.
        self._joints: dict[tuple[str, str], tuple[float, float]] = {}

    def take(self, topic: str, message: Any, now: float) -> None:
        for leaf, signal in self._leaves.items():
            if signal.topic == topic:
                try:
                    self._values[leaf] = {
                        element: element.read(message) for element in signal.expand(message)
                    }
                except SignalError as error:
                    # Another message of the topic may have it; if none does, it has gone silent.
                    self._unreadable[leaf] = f": {error}"
                else:
                    self._heard_at[leaf], self._unreadable[leaf] = now, ""
        if _is_joint_state(message):
            for name, position in zip(message.name, message.position, strict=False):
                self._joints[topic, name] = position, now

    def values(self, signal: str, role: str, now: float) -> dict[str, float]:
        """A signal's elements by name. If they are stale or not finite, the error names `role`."""
        formula = self._formulas[signal]
        for leaf in formula.leaves():
            if now - self._heard_at.get(leaf, -math.inf) > self._timeout:
                fate = "has gone silent" if leaf in self._heard_at else "is missing"
                raise SignalError(f"{role} {leaf} {fate}{self._unreadable.get(leaf, '')}")
        values = self._evaluate(formula)
        for name, value in values.items():
            if not math.isfinite(value):
                raise SignalError(f"{role} {name} is not finite")
        return values

    def joint_positions(self, now: float) -> dict[Joint, float]:
        """Of the joints that a signal names, and all others that a watched JointState reports."""
        positions = self._watched_positions()
        for key, (position, heard_at) in self._joints.items():
            if now - heard_at <= self._timeout and math.isfinite(position):
                positions[key] = position
        return _without_namesakes(positions)

    def _watched_positions(self) -> dict[tuple[str, Joint], float]:
        positions: dict[tuple[str, Joint], float] = {}
        for elements in self._values.values():
            for element, value in elements.items():
                field, joint = element.steps[-1] if element.steps else ("", None)
                if field == "position" and isinstance(joint, Joint):
                    positions[element.topic, joint] = value
        return positions

    def _evaluate(self, formula: Expression) -> dict[str, float]:
        leaves, indices = dict.fromkeys(formula.leaves()), count()
        elements = {
            leaf: [(str(element), next(indices)) for element in self._values[leaf]]
            for leaf in leaves
        }
        values = [value for leaf in leaves for value in self._values[leaf].values()]
        # Kept, since an unwrapped angle remembers its turns.
        key = (str(formula), *(name for group in elements.values() for name, _ in group))
        if key not in self._bound:
            self._bound[key] = formula.bound(elements)
        return {str(element): element.value(values) for element in self._bound[key]}


def _is_joint_state(message: Any) -> bool:
    """By its fields, since DynamicJointState and others have a like name and another layout."""
    names, positions = (getattr(message, field, None) for field in ("name", "position"))
    return isinstance(names, list) and isinstance(positions, array | np.ndarray)


def _without_namesakes(positions: dict[tuple[str, Joint], float]) -> dict[Joint, float]:
    """A joint that two topics report may be that of either of two arms, so it counts as unknown."""
    topics = Counter(joint for _, joint in positions)
    return {joint: position for (_, joint), position in positions.items() if topics[joint] == 1}
