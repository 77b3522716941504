"""The nonlinear elements that can stand before or after a transfer function G.

    y = after(G before(u))

In the field's terms this is a Hammerstein-Wiener model.

Each function maps a whole signal, and starts settled at the signal's first value. Those after G get
G's answer at a gain of 1, so their values too are in the input's units, and the gain stays linear.

To add an element, write its function and give it a line in ELEMENTS, at the place where it acts.
The fit, the figures, the file and `simulate` take it from there. Keep these in mind:

- Only its first value is reported.
- The search follows slopes, so its result must change smoothly with its values.
- If it acts before G and does not use the Context, it becomes a signal function too. Its last
  result must then be all that it remembers.
- If it can fit just as well as another element, list it among that one's STAND_INS. A tie is
  otherwise reported as "the data does not show which elements it has".
- A pair that has it gets no feedforward, unless feedforward.py lists it in LIMITS or LIKE_FRICTION.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.arrays import Array

if TYPE_CHECKING:
    from great_ros.core.model.transfer import Shape

# A bend of less than this share of a curve's height is slight.
SLIGHT = 0.025


class Context(NamedTuple):
    """What some elements need to know beside their own values."""

    # The time constant of the plant's velocity, in samples.
    lag: float
    # The inputs at which a curve may bend, with its two ends.
    knots: Array


class Clues(NamedTuple):
    """What the search for an element's values can start from."""

    # The input, or for an element after G, G's answer.
    signal: Array
    # The constant input at which the fit so far has an output of 0, or if it integrates, a rate.
    balance: float
    knots: Array


class Unit(Enum):
    """How the user is given an element's first value."""

    INPUT = auto()
    INPUT_PER_SAMPLE = auto()
    # The value is in the input's units, and is given times the size of the gain.
    OUTPUT = auto()
    # The value is a ratio, and is given times the gain.
    GAIN = auto()


def _any_shape(_: "Shape") -> bool:
    return True


@dataclass(frozen=True)
class Element:
    name: str
    # Takes the signal, a Context, and then the element's values.
    function: Callable[..., Array]
    # The values to try first: a number per trial, or a row if the element has several.
    starts: Callable[[Clues], ArrayLike]
    unit: Unit = Unit.INPUT
    # The bound of the first value.
    lowest: float = 0.0
    on_output: bool = False
    # Whether its result depends on the signal's past, which no curve can describe.
    has_memory: bool = False
    # Whether its function reads the Context. It can then be no signal function.
    uses_context: bool = False
    # Whether it can go with a transfer function of this shape.
    suits: Callable[["Shape"], bool] = _any_shape
    # With fewer different values of the input, other elements would fit just as well.
    fewest_levels: int = 4
    # Whether it shows only where the motion turns back.
    needs_reversal: bool = False

    @property
    def is_curve(self) -> bool:
        """A curve has no figure. It makes the pair "not linear"."""
        return self.function in (curve, square_law)

    def goes_with(self, other: "Element") -> bool:
        """A curve covers all that has no memory, so a path has either it or those."""
        both_static = not (self.has_memory or other.has_memory)
        return self.name != other.name and not (both_static and (self.is_curve or other.is_curve))

    @property
    def limits_rate(self) -> bool:
        return self.unit is Unit.INPUT_PER_SAMPLE


class Link(NamedTuple):
    element: Element
    values: Array


@dataclass(frozen=True, eq=False)
class Chain:
    """Some elements in the order in which they act, each with its values."""

    links: list[Link]
    context: Context

    def before(self, inputs: Array) -> Array:
        """The effective input, which is what reaches G."""
        return self._through(inputs, on_output=False)

    def after(self, answer: Array) -> Array:
        """What the output makes of G's answer at a gain of 1."""
        return self._through(answer, on_output=True)

    def key_of_before(self) -> Hashable:
        """All that `before` depends on, beside the knots."""
        return tuple(
            (element.name, values.tobytes(), element.function is friction and self.context.lag)
            for element, values in self.links
            if not element.on_output
        )

    @property
    def load(self) -> float:
        """The constant input that is lost along with friction."""
        return sum(sum(link.values[1:]) for link in self.links if link.element.function is friction)

    @property
    def is_slightly_bent(self) -> bool:
        """Whether a curve, a limit or a reverse gain stays close to a straight line."""
        knots = self.context.knots
        for link in self.links:
            if not (link.element.has_memory or link.element.function is dead_zone):
                heights = self._heights(link)
                chord = np.interp(knots, knots[[0, -1]], heights[[0, -1]])
                if np.abs(heights - chord).max() <= SLIGHT * np.ptp(heights):
                    return True
        return False

    def slopes(self) -> list[float]:
        """Of the pieces of a curve, if there is one."""
        knots = self.context.knots
        curves = [self._heights(link) for link in self.links if link.element.is_curve]
        return [slope for heights in curves for slope in np.diff(heights) / np.diff(knots)]

    def _heights(self, link: Link) -> Array:
        return link.element.function(self.context.knots, self.context, *link.values)

    def _through(self, signal: Array, on_output: bool) -> Array:
        for element, values in self.links:
            if element.on_output == on_output:
                signal = element.function(signal, self.context, *values.tolist())
        return signal


def lower_limit(u: Array, _: Context, limit: float) -> Array:
    return np.maximum(u, limit)


def upper_limit(u: Array, _: Context, limit: float) -> Array:
    return np.minimum(u, limit)


def dead_zone(u: Array, _: Context, edge: float) -> Array:
    return u - np.clip(u, -edge, edge)


def reverse_gain(u: Array, _: Context, ratio: float) -> Array:
    return np.where(u < 0, ratio * u, u)


def rate_limit(u: Array, _: Context, most: float) -> Array:
    """Follow u by no more than `most` per sample."""
    level, levels = float(u[0]), []
    for wanted in u.tolist():
        if wanted > level + most:
            level += most
        elif wanted < level - most:
            level -= most
        else:
            level = wanted
        levels.append(level)
    return np.array(levels)


def backlash(x: Array, _: Context, width: float) -> Array:
    """The output stays where it is until x pushes it from either end of the play."""
    half, position, positions = width / 2, float(x[0]), []
    for pushing in x.tolist():
        if pushing - half > position:
            position = pushing - half
        elif pushing + half < position:
            position = pushing + half
        positions.append(position)
    return np.array(positions)


def friction(u: Array, context: Context, drag: float, load: float = 0.0) -> Array:
    """What Coulomb friction and a constant load, such as gravity, leave of u.

        lag dv/dt + v = u - load - drag sign(v)

    The velocity v is simulated, since a measured one has no clear sign at rest. The result is the
    input that takes a plant without friction through the same velocities.
    """
    pole = math.exp(-1 / context.lag)
    pushes = u - load
    velocity = float(dead_zone(pushes[:1], context, drag)[0])
    velocities = [velocity]
    for push in pushes.tolist():
        target = push - drag if velocity > 0 else push + drag
        after = target + pole * (velocity - target)
        if after * velocity <= 0:
            # It stops within this sample. For the rest of that, it sticks or breaks away.
            decay = pole * (1 - velocity / target) if velocity and target else pole
            target = push - drag if push > drag else push + drag if push < -drag else 0.0
            after = (1 - decay) * target
        velocity = after
        velocities.append(velocity)
    simulated = np.array(velocities)
    return (simulated[1:] - pole * simulated[:-1]) / (1 - pole)


def curve(u: Array, context: Context, *bends: float) -> Array:
    """Straight pieces between the knots. Each inner knot is raised by its bend."""
    return u + np.interp(u, context.knots, [0, *bends, 0])


def square_law(u: Array, context: Context, share: float) -> Array:
    """A blend of u and u |u|, whose slope from the first knot to the last is 1."""
    ends = context.knots[[0, -1]]
    slope = np.diff(ends * np.abs(ends)).item() / np.diff(ends).item()
    return (1 - share) * u + share * u * np.abs(u) / slope


def _levels(clues: Clues) -> Array:
    return np.linspace(clues.signal.min(), clues.signal.max(), 8)[1:-1]


def _edges(clues: Clues) -> Array:
    """Small shares of the input's range, and some levels, since it may keep to one side of 0."""
    widths = np.ptp(clues.signal) * np.array([0.02, 0.06, 0.15])
    levels = np.abs(_levels(clues)[::2])
    return np.append(widths, levels[levels > widths.max()][:3])


def _plays(clues: Clues) -> Array:
    """A position may travel much further than its play is wide."""
    return np.ptp(clues.signal) * np.geomspace(1e-3, 0.3, 5)


def _rates(clues: Clues) -> Array:
    """Shares of the quickest move, which may be that from rest."""
    quickest = np.abs(np.diff(clues.signal)).max()
    return quickest * np.geomspace(0.004, 0.7, 8)


def _loaded(clues: Clues) -> list[tuple[float, float]]:
    return [(drag, clues.balance) for drag in _edges(clues)[:3]]


def _straight(clues: Clues) -> Array:
    """The result is linear in the bends, so one start is enough."""
    return np.zeros((1, max(len(clues.knots) - 2, 0)))


def _no_share(_: Clues) -> list[float]:
    return [0.0]


def _ratios(_: Clues) -> list[float]:
    return [1.0]


def _is_simple(shape: "Shape") -> bool:
    """G's answer must be one signal, which neither runs away nor depends on a numerator."""
    return not (shape.structure.zeros or shape.stabilizer)


def _is_lag(shape: "Shape") -> bool:
    return _is_simple(shape) and not (shape.structure.pair and shape.damping < 1)


def _settles(shape: "Shape") -> bool:
    return _is_simple(shape) and shape.structure.settles


_DEAD_ZONE = Element("dead_zone", dead_zone, _edges)
_CURVE = Element("curve", curve, _straight, lowest=-math.inf, uses_context=True, fewest_levels=3)
_FRICTION = Element(
    "friction", friction, _edges, has_memory=True, uses_context=True, suits=_is_lag, fewest_levels=3
)
# In the order in which they act. Lines with one name and one function are alternative starts,
# of which a fit has one at most.
ELEMENTS = (
    Element("lower_limit", lower_limit, _levels, lowest=-math.inf),
    Element("upper_limit", upper_limit, _levels, lowest=-math.inf),
    Element(
        "rate_limit", rate_limit, _rates, Unit.INPUT_PER_SAMPLE, has_memory=True, fewest_levels=2
    ),
    # Its knots are values of the input, so nothing before it may shift the input.
    _CURVE,
    replace(_CURVE, name="square_law", function=square_law, starts=_no_share, unit=Unit.GAIN),
    _DEAD_ZONE,
    # With next to no gain in reverse, a lower limit says it better.
    Element("reverse_gain", reverse_gain, _ratios, Unit.GAIN, lowest=0.1, fewest_levels=3),
    _FRICTION,
    replace(_FRICTION, starts=_loaded),
    Element(
        "backlash",
        backlash,
        _plays,
        Unit.OUTPUT,
        on_output=True,
        has_memory=True,
        suits=_is_simple,
        fewest_levels=3,
        needs_reversal=True,
    ),
    replace(_CURVE, name="output_curve", on_output=True, suits=_settles),
)
_CURVES = [element.name for element in ELEMENTS if element.is_curve]
# By an element's name, those that can imitate it. A rival with one of them does not dispute the
# element, so in a tie between a dead zone and backlash, for one, the dead zone is reported.
STAND_INS: dict[str, Sequence[str]] = {
    "dead_zone": ("friction", "lower_limit", "backlash", *_CURVES),
    "friction": ("dead_zone", "backlash", *_CURVES),
} | dict.fromkeys(("lower_limit", "upper_limit", "reverse_gain", *_CURVES), _CURVES)
# Of the elements that have a figure, by their names.
UNITS = {element.name: element.unit for element in ELEMENTS if not element.is_curve}
# Those that need nothing but the input, so that a user can apply them to a signal.
ON_INPUT = {
    element.name: element for element in ELEMENTS if not (element.on_output or element.uses_context)
}


def orders(elements: list[Element]) -> list[list[Element]]:
    """The orders in which these elements may act.

    That is the order of ELEMENTS. But robots differ in where they limit the rate, so a rate limit
    may also come before or after all of the input's elements that have no memory.
    """
    usual = sorted(elements, key=ELEMENTS.index)
    rates = [element for element in usual if element.limits_rate]
    rest = [element for element in usual if element not in rates]
    static = sum(not (element.has_memory or element.on_output) for element in rest)
    moved = [[*rest[:place], *rates, *rest[place:]] for place in {0, static}]
    return [usual, *(order for order in moved if order != usual)]
