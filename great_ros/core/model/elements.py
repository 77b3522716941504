"""The nonlinear elements that can stand before or after a transfer function G.

    y = after(G before(u))

In the field's terms this is a Hammerstein-Wiener model.

Each function maps a whole signal, and starts settled at the signal's first value. Those after G get
G's answer at a gain of 1, so their values too are in the input's units, and the gain stays linear.

To add an element, write its function and give it a line in ELEMENTS, at the place where it acts.
The fit, the figures, the file and `simulate` take it from there. Keep these in mind:

- Its first value is reported, and so is the second if it has a `second_name`.
- The search follows slopes. If its result `jumps` with its value, jumps.py places that instead.
- If it acts before G and does not use the Context, it becomes a signal function too. Its last
  result must then be all that it remembers.
- If it can fit just as well as another element, list it among that one's STAND_INS. A tie is
  otherwise reported as "the data does not show which elements it has".
- A pair that has it gets no feedforward, unless it is in DRAGS or in feedforward.py's LIMITS.
- One that depends on the output, as gravity does, takes more: a start in loads.py, and a place in
  the step-by-step simulation in joint.py.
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
# The elements that take a constant from the input, against the direction of the motion.
DRAGS = ("friction", "dead_zone")


class Context(NamedTuple):
    """What some elements need to know beside their own values."""

    # The time constant of the plant's velocity, in samples.
    lag: float
    # The inputs at which a curve may bend, with its two ends.
    knots: Array
    # For each value of the signal, these as they are while it acts: the cosine and the sine of the
    # output, and the other inputs. Each is a row.
    turns: Array = np.zeros((2, 1))
    others: Array = np.zeros((0, 1))


class Clues(NamedTuple):
    """What the search for an element's values can start from."""

    # The input, or for an element after G, G's answer.
    signal: Array
    # The constant input at which the fit so far has an output of 0, or if it integrates, a rate.
    balance: float
    knots: Array
    # The size up to which inputs have no effect in the fit so far.
    ignored: float = 0.0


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
    second_name: str = ""
    # The bound of the first value, or with a `second_name` of all.
    lowest: float = 0.0
    on_output: bool = False
    # Whether its result depends on more than the signal's present value, so that no curve has it.
    has_memory: bool = False
    jumps: bool = False
    # Whether its function reads the Context. It can then be no signal function.
    uses_context: bool = False
    # Whether it can go with a transfer function of this shape.
    suits: Callable[["Shape"], bool] = _any_shape
    # With fewer different values of the input, other elements would fit just as well.
    fewest_levels: int = 4
    # Whether it shows only where the motion turns back.
    needs_reversal: bool = False
    # Whether it needs inputs of several sizes. Between -1 and 1, it would act like a linear filter.
    needs_sizes: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, self.second_name) if self.second_name else (self.name,)

    @property
    def is_curve(self) -> bool:
        """A curve has no figure. It makes the pair "not linear"."""
        return self.function in (curve, square_law)

    def goes_with(self, other: "Element") -> bool:
        """A curve covers all that has no memory, so a path has either it or those."""
        both_static = not (self.has_memory or other.has_memory)
        if both_static and (self.is_curve or other.is_curve):
            return False
        # Gravity takes the output for the angle that G gives.
        if gravity in (self.function, other.function) and (self.on_output or other.on_output):
            return False
        return self.name != other.name

    @property
    def limits_rate(self) -> bool:
        return self.unit is Unit.INPUT_PER_SAMPLE


class Link(NamedTuple):
    element: Element
    values: Array

    @property
    def figures(self) -> dict[str, float]:
        """Its values that the user is given, before any `Unit` is applied."""
        if self.element.function is gravity:
            return {self.element.name: math.hypot(*self.values)}
        names = () if self.element.is_curve else self.element.names
        return dict(zip(names, self.values.tolist(), strict=False))

    def units(self, of_input: float, of_others: Sequence[float]) -> list[float]:
        """What each value is multiplied by if its input, and the other inputs, are by these."""
        units = [1.0 if self.element.unit is Unit.GAIN else of_input] * len(self.values)
        if self.element.function is friction and self.takes_loads and of_others:
            units[2:] = [of_input / each for each in of_others]
        return units

    @property
    def takes_loads(self) -> bool:
        """Whether it reads the Context's `turns` or `others`."""
        function = self.element.function
        return function is gravity or (function is friction and len(self.values) > 2)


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

    def static(self, inputs: Array) -> Array:
        """The inputs after those elements that have no memory."""
        still = replace(self, links=[link for link in self.links if not link.element.has_memory])
        return still.after(still.before(inputs))

    def under(self, angles: Array, others: Array) -> "Chain":
        """With the loads that act during each of the signal's values."""
        turns = np.array([np.cos(angles), np.sin(angles)])
        return Chain(self.links, self.context._replace(turns=turns, others=others))

    def key_of_before(self) -> Hashable:
        """All that `before` depends on, beside the knots and the loads."""
        return tuple(
            (element.name, values.tobytes(), element.function is friction and self.context.lag)
            for element, values in self.links
            if not element.on_output
        )

    @property
    def weight(self) -> Array | None:
        """Gravity's a and b, if it is a joint's."""
        return next((values for element, values in self.links if element == GRAVITY), None)

    @property
    def load(self) -> float:
        """The constant input that is lost along with friction."""
        return sum(
            sum(link.values[1:2]) for link in self.links if link.element.function is friction
        )

    @property
    def drag(self) -> float:
        """The input that a dead zone and friction take away in either direction."""
        return sum(link.figures.get(name, 0.0) for link in self.links for name in DRAGS)

    @property
    def is_slightly_bent(self) -> bool:
        """Whether a curve, a limit or a reverse gain stays close to a straight line."""
        knots = self.context.knots
        for link in self.links:
            if not (link.element.has_memory or link.element.function in (dead_zone, threshold)):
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


def threshold(u: Array, _: Context, least: float) -> Array:
    return np.where(np.abs(u) > least, u, 0.0)


def reverse_gain(u: Array, _: Context, ratio: float) -> Array:
    return np.where(u < 0, ratio * u, u)


def rate_limit(
    u: Array, _: Context, most: float, braking: float | None = None, overrun: float = 0.0
) -> Array:
    """Follow u by no more than `most` per sample, or than `braking` on the way towards 0.

    A limiter that works in cycles brakes on past 0 until its cycle ends, by `overrun` on average.
    """
    braking = most if braking is None else braking
    overrun = min(overrun, max(braking - most, 0))
    level, levels = float(u[0]), []
    for wanted in u.tolist():
        if wanted != level:
            # Measured in the move's direction, the level is below 0 while it brakes.
            way = 1 if wanted > level else -1
            start = way * level
            end = start + (most if start >= 0 else braking)
            if start < 0 < end:
                end = most * (1 + start / braking) + overrun
            level = wanted if way * wanted < end else way * end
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


def gravity(u: Array, context: Context, a: float, b: float) -> Array:
    """What a joint's weight leaves of u, at the measured angle q.

        kg cos(q + angle) = a cos q + b sin q

    The first result is 0, so that friction starts from rest. A weight that is not borne would
    otherwise be taken for a steady fall. An unknown start's transients add any true motion.
    """
    left = u - np.array([a, b]) @ context.turns
    left[0] = 0
    return left


def friction(u: Array, context: Context, drag: float, load: float = 0.0, *shares: float) -> Array:
    """What Coulomb friction and a constant load, such as an elevator's weight, leave of u.

        lag dv/dt + v = u - load + Σ share · other input - drag sign(v)

    The velocity v is simulated, since a measured one has no clear sign at rest. The result is the
    input that takes a plant without friction through the same velocities. It leaves out the other
    inputs, which have paths of their own.
    """
    pole = math.exp(-1 / context.lag)
    others = np.array(shares) @ context.others if shares and len(context.others) else 0.0
    pushes = u - load + others
    if shares:
        # As under gravity, it starts from rest.
        pushes[0] = 0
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
    return (simulated[1:] - pole * simulated[:-1]) / (1 - pole) - others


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


def _rates_and_brakes(clues: Clues) -> list[tuple[float, float, float]]:
    """Brakes that are softer, or not much harder, are found from a plain rate limit."""
    return [(rate, 4 * rate, 0.0) for rate in _rates(clues)[:-1]]


def _thresholds(clues: Clues) -> Array:
    """Among the inputs that still have an effect. Below those, any threshold fits alike."""
    largest = np.abs(clues.signal).max()
    return clues.ignored + (largest - clues.ignored) * np.geomspace(0.06, 0.6, 5)


def _no_starts(_: Clues) -> list[float]:
    return []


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
    """Or a joint without damping, whose velocity has an endless lag."""
    if GRAVITY in shape.structure.elements and _is_joint(shape):
        return True
    return _is_simple(shape) and not (shape.structure.pair and shape.damping < 1)


def _is_joint(shape: "Shape") -> bool:
    return bool(shape.structure.integrators) and not shape.structure.pair


def _settles(shape: "Shape") -> bool:
    return _is_simple(shape) and shape.structure.settles


_DEAD_ZONE = Element("dead_zone", dead_zone, _edges)
_THRESHOLD = Element("threshold", threshold, _thresholds, jumps=True)
_CURVE = Element("curve", curve, _straight, lowest=-math.inf, uses_context=True, fewest_levels=3)
RATE_LIMIT = Element(
    "rate_limit",
    rate_limit,
    _rates,
    Unit.INPUT_PER_SAMPLE,
    lowest=1e-9,
    has_memory=True,
    fewest_levels=2,
)
BRAKED_LIMIT = replace(
    RATE_LIMIT, starts=_rates_and_brakes, second_name="braking_limit", needs_sizes=True
)
FRICTION = Element(
    "friction", friction, _edges, has_memory=True, uses_context=True, suits=_is_lag, fewest_levels=3
)
LOADED_FRICTION = replace(FRICTION, starts=_loaded)
# No grid would find it, so loads.py gives its start.
GRAVITY = Element(
    "gravity",
    gravity,
    _no_starts,
    lowest=-math.inf,
    has_memory=True,
    uses_context=True,
    suits=_is_joint,
)
# In the order in which they act. Lines with one name and one function are alternatives,
# of which a fit has one at most.
ELEMENTS = (
    Element("lower_limit", lower_limit, _levels, lowest=-math.inf),
    Element("upper_limit", upper_limit, _levels, lowest=-math.inf),
    RATE_LIMIT,
    BRAKED_LIMIT,
    # Its knots are values of the input, so nothing before it may shift the input.
    _CURVE,
    replace(_CURVE, name="square_law", function=square_law, starts=_no_share, unit=Unit.GAIN),
    _THRESHOLD,
    _DEAD_ZONE,
    # With next to no gain in reverse, a lower limit says it better.
    Element("reverse_gain", reverse_gain, _ratios, Unit.GAIN, lowest=0.1, fewest_levels=3),
    GRAVITY,
    FRICTION,
    LOADED_FRICTION,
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
# By element, a more common one that its first value may be the value of.
PLAIN_FORMS = {BRAKED_LIMIT: RATE_LIMIT, LOADED_FRICTION: FRICTION, _THRESHOLD: _DEAD_ZONE}
_CURVES = [element.name for element in ELEMENTS if element.is_curve]
# By an element's name, those that can imitate it. A rival with one of them does not dispute the
# element, so in a tie between a dead zone and backlash, for one, the dead zone is reported.
STAND_INS: dict[str, Sequence[str]] = {
    "dead_zone": ("friction", "lower_limit", "backlash", *_CURVES),
    "friction": ("dead_zone", "backlash", *_CURVES),
} | dict.fromkeys(("lower_limit", "upper_limit", "reverse_gain", "threshold", *_CURVES), _CURVES)
# Of the elements that have a figure, by their names.
UNITS = {name: each.unit for each in ELEMENTS for name in each.names if not each.is_curve}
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
