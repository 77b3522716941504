"""Signals made of others: angles, functions, products and comparisons, computed on the grid."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from great_ros.core.model.elements import ON_INPUT, Context, Unit
from great_ros.errors import SignalError, suggest

DEEPEST, MOST_FACTORS = 8, 16
# The square of anything larger could overflow.
LARGEST_ARGUMENT = 1e100
_PLAIN: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "unwrap": float,
}
# Yaw, then pitch, then roll, as ROS has them. A quaternion need not have unit length.
ANGLES: dict[str, Callable[..., float]] = {
    "roll": lambda x, y, z, w: math.atan2(2 * (w * x + y * z), w * w + z * z - x * x - y * y),
    "pitch": lambda x, y, z, w: math.asin(
        min(max(2 * (w * y - z * x) / (x * x + y * y + z * z + w * w), -1), 1)
    ),
    "yaw": lambda x, y, z, w: math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
}
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_COMPARED = re.compile(rf"(.+?)({'|'.join(_COMPARISONS)})\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)")
# The model's elements that act on an input are functions too. They make no use of this.
_NO_CONTEXT = Context(lag=1.0, knots=np.zeros(0))
_CALL = re.compile(r"(\w*)\s*\((.*)\)", re.DOTALL)
_SECOND_ARGUMENT = re.compile(r",[^,)\]]*$")
# How the columns of a quaternion's x, y, z and w may end. Numbered ones have w first, as in PX4.
_PART_ENDINGS = [
    *([mark + part for part in parts] for parts in ("xyzw", "1230") for mark in (*"._/", "")),
    ["[1]", "[2]", "[3]", "[0]"],
]
_X_PART = re.compile(r"[._/]?[x1]$|\[1\]$")
# A product's sign and the brackets, but for those within an element's name.
_MARKS = re.compile(r"""\["[^"]*"\]|\['[^']*'\]|\[[^\[\]]*\]|[()*]""")


@dataclass
class Expression:
    """A function, "*" or a comparison with its arguments; or, without any, a plain signal."""

    name: str
    arguments: list["Expression"] = field(default_factory=list)
    # A plain signal's index among the values, and the last value of an angle or an element.
    index: int = 0
    last: float | None = None
    # An element's value, such as the 0.08 in dead_zone(u, 0.08), the period of an unwrap, or what
    # a signal is compared with.
    number: float | None = None
    # The braking limit in rate_limit(u, 0.3, 1.5).
    second: float | None = None

    def __str__(self) -> str:
        if self.name in ANGLES and self.arguments:
            return f"{self.name}({_X_PART.sub('', self.arguments[0].name)})"
        if self.name == "*" and self.arguments:
            return " * ".join(map(str, self.arguments))
        if self.number is not None and self.name in _COMPARISONS:
            return f"({self.arguments[0]} {self.name} {self.number:.15g})"
        if self.number is not None:
            numbers = (f"{each:.15g}" for each in (self.number, self.second) if each is not None)
            return f"{self.name}({self.arguments[0]}, {', '.join(numbers)})"
        return f"{self.name}({self.arguments[0]})" if self.arguments else self.name

    def leaves(self) -> Iterator[str]:
        if not self.arguments:
            yield self.name
        for argument in self.arguments:
            yield from argument.leaves()

    def indices(self) -> list[int]:
        """Those of its plain signals, once it is bound."""
        inner = [index for argument in self.arguments for index in argument.indices()]
        return inner or [self.index]

    def bound(self, elements: Mapping[str, Sequence[tuple[str, int]]]) -> list["Expression"]:
        """One for each element of the plain signals, which come with their names and indices."""
        if not self.arguments:
            return [Expression(name, index=index) for name, index in elements[self.name]]
        sizes = {len(elements[leaf]) for leaf in self.leaves()}
        if len(sizes - {1}) > 1:
            raise SignalError(f"the slices in {self} have different lengths: {sorted(sizes)}")
        # A single factor serves every element, each with angles of its own to keep continuous.
        picks = (
            {leaf: [elements[leaf][index % len(elements[leaf])]] for leaf in self.leaves()}
            for index in range(max(sizes))
        )
        return [
            replace(self, arguments=[argument.bound(pick)[0] for argument in self.arguments])
            for pick in picks
        ]

    def value(
        self, values: Sequence[float], remember: bool = True, elapsed: float = math.inf
    ) -> float:
        """`elapsed` is the time in seconds since the last value that was remembered."""
        if not self.arguments:
            return values[self.index]
        arguments = [argument.value(values, remember, elapsed) for argument in self.arguments]
        if not all(abs(argument) < LARGEST_ARGUMENT for argument in arguments):
            return math.nan
        if self.name == "*":
            return math.prod(arguments)
        if self.number is not None and self.name in _COMPARISONS:
            return float(_COMPARISONS[self.name](arguments[0], self.number))
        if self.number is not None and self.name in ON_INPUT:
            return self._through_element(arguments[0], self.number, remember, elapsed)
        if self.name in ANGLES and not sum(part * part for part in arguments):
            return math.nan
        result = (_PLAIN | ANGLES)[self.name](*arguments)
        if self.name in ("unwrap", "roll", "yaw"):
            if self.last is not None:
                period = self.number or math.tau
                result += period * round((self.last - result) / period)
            self.last = result if remember else self.last
        return result

    def _through_element(
        self, value: float, number: float, remember: bool, elapsed: float
    ) -> float:
        element = ON_INPUT[self.name]
        numbers = [number] if self.second is None else [number, self.second]
        if element.unit is Unit.INPUT_PER_SAMPLE:
            numbers = [each * elapsed for each in numbers]
        # An element starts at its signal's first value, so it goes on from its last result.
        signal = np.array([value if self.last is None else self.last, value])
        result = element.function(signal, _NO_CONTEXT, *numbers).item(-1)
        self.last = result if remember else self.last
        return result


def parse(text: str, is_column: Callable[[str], bool] | None = None, depth: int = 0) -> Expression:
    """For a table, `is_column` tells the names that mean a column however they look."""
    if is_column and is_column(text):
        return Expression(text)
    text = text.strip()
    if depth > DEEPEST:
        raise SignalError(f"a signal is nested more than {DEEPEST} deep, at '{text[:40]}'")
    if compared := _COMPARED.fullmatch(text):
        left = parse(compared[1].strip(), is_column, depth + 1)
        return Expression(compared[2], [left], number=float(compared[3]))
    if len(factors := _factors(text)) > 1:
        if len(factors) > MOST_FACTORS or not all(factor.strip() for factor in factors):
            raise SignalError(f"a product needs 2 to {MOST_FACTORS} signals: '{text[:80]}'")
        return Expression("*", [parse(factor.strip(), is_column, depth + 1) for factor in factors])
    if not (call := _CALL.fullmatch(text)):
        return Expression(text)
    name, inside = call[1], call[2].strip()
    if name in ANGLES:
        return Expression(name, [Expression(part) for part in _quaternion_parts(inside, is_column)])
    if name in _PLAIN and not (name == "unwrap" and _has_number(inside, is_column)):
        return Expression(name, [parse(inside, is_column, depth + 1)])
    if name in (*ON_INPUT, "unwrap"):
        signal, _, number = inside.rpartition(",")
        value, second = _number(name, signal, number), None
        if name in ON_INPUT and ON_INPUT[name].second_name and _has_number(signal, is_column):
            signal, _, number = signal.rpartition(",")
            value, second = _number(name, signal, number), value
        inner = parse(signal.strip(), is_column, depth + 1)
        return Expression(name, [inner], number=value, second=second)
    if not name:
        return parse(inside, is_column, depth + 1)
    if is_column:
        return Expression(text)
    known = [*_PLAIN, *ANGLES, *ON_INPUT]
    raise SignalError(f"no function '{name}' in '{text[:80]}'; {suggest(name, known)}")


def _quaternion_parts(quaternion: str, is_column: Callable[[str], bool] | None) -> list[str]:
    """The signals of x, y, z and w."""
    spellings = [[quaternion + ending for ending in endings] for endings in _PART_ENDINGS]
    found = (parts for parts in spellings if is_column and all(map(is_column, parts)))
    return next(found, spellings[0])


def _has_number(inside: str, is_column: Callable[[str], bool] | None) -> bool:
    """Whether a call has a second argument. A column's name and an inner call may have commas."""
    return bool(_SECOND_ARGUMENT.search(inside)) and not (is_column and is_column(inside))


def _number(name: str, signal: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (signal.strip() and math.isfinite(number)):
        raise SignalError(
            f"{name} takes a signal and a number, as in {name}(cmd_vel.linear.x, 0.1)"
        )
    if name == "unwrap" and number < 1 / LARGEST_ARGUMENT:
        raise SignalError(f"the period in unwrap must be above 0, not {number:g}")
    if number <= 0 and ON_INPUT[name].lowest >= 0:
        raise SignalError(f"the number in {name} must be above 0, not {number:g}")
    return number


def with_angles(values: dict[str, float]) -> dict[str, float]:
    """A message's numbers by name, with each quaternion's angles in place of its parts."""
    found = dict(values)
    for stem in (name[:-2] for name in values if name.endswith(".w")):
        if all(f"{stem}.{part}" in values for part in "xyz"):
            parts = [found.pop(f"{stem}.{part}") for part in "xyzw"]
            if 0 < sum(part * part for part in parts) < math.inf:
                found |= {f"{name}({stem})": angle(*parts) for name, angle in ANGLES.items()}
    return found


def _factors(text: str) -> list[str]:
    factors, start, level = [], 0, 0
    for mark in _MARKS.finditer(text):
        level += (mark[0] == "(") - (mark[0] == ")")
        if mark[0] == "*" and not level:
            factors.append(text[start : mark.start()])
            start = mark.end()
    return [*factors, text[start:]]
