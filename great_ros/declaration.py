"""Declare a setting once; validation, ROS parameters, flags and the reference derive from it."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from great_ros.errors import UsageError

Value = TypeVar("Value")
Group = TypeVar("Group", bound="Declared")


@dataclass(frozen=True)
class Declaration:
    """A setting's default, which also fixes its type, with its range and description."""

    default: Any
    description: str
    low: float = 0
    high: float = math.inf
    choices: tuple[str, ...] = ()
    # Whether a list holds numbers, not strings.
    numbers: bool = False

    @property
    def allowed(self) -> str:
        """The type and range, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, tuple):
            return (
                f"a list of numbers from {self.low:g} to {self.high:g}"
                if self.numbers
                else "a list of strings"
            )
        if isinstance(self.default, str):
            return " or ".join(self.choices) or "a string"
        if isinstance(self.default, int):
            return f"an integer from {self.low} to {self.high}"
        return f"a number from {self.low:g} to {self.high:g}"

    def check(self, name: str, value: Any) -> Any:
        """Return the value in the declared type. None stands for the default."""
        kind = type(self.default)
        if value is None:
            return self.default
        if self.numbers:
            one = Declaration(0.0, "", self.low, self.high)
            listed = value if isinstance(value, list | tuple | array) else [value]
            return tuple(one.check(f"each of {name}", each) for each in listed)
        if kind is tuple:
            value = [value] if isinstance(value, str) else value
            valid = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value)
        elif kind in (bool, str):
            valid = isinstance(value, kind) and (not self.choices or value in self.choices)
        else:
            numeric = isinstance(value, Integral if kind is int else Real)
            valid = numeric and not isinstance(value, bool) and self.low <= value <= self.high
        if not valid:
            raise UsageError(f"{name} must be {self.allowed}, not {value!r}")
        return kind(value)


def setting(default: Value, description: str, **limits: Any) -> Value:
    """Declare a field of a `Declared` dataclass."""
    declaration = Declaration(default, description, **limits)
    return field(default=default, metadata={"declaration": declaration})


@dataclass(frozen=True)
class Declared:
    """A frozen group of settings that checks itself."""

    def __post_init__(self) -> None:
        for name, declaration in self.declarations().items():
            object.__setattr__(self, name, declaration.check(name, getattr(self, name)))

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {item.name: item.metadata["declaration"] for item in fields(cls) if item.metadata}

    @classmethod
    def pick(cls: type[Group], values: Mapping[str, Any]) -> Group:
        """Build the group from those of the values that belong to it."""
        return cls(**{name: values[name] for name in cls.declarations() if name in values})
