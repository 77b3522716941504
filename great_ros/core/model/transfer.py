"""The transfer functions that a response can take, sampled exactly under a zero-order hold.

    G(s) = (b₀ + b₁ T s + b₂ T² s²) exp(-L s) / (sᵏ A(s))

L is the dead time and k the number of integrators. A has one to three roots, with the
time scale T. All times are in samples. The numerator enters the output linearly,
so a fit solves for it directly. It has to search only for the shape: L, the parameters of A, and
the values of any nonlinear elements around G.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq
from scipy.signal import lfilter

from great_ros.core.arrays import Array
from great_ros.core.model.elements import Chain, Context, Element, Link
from great_ros.core.model.offsets import EARLY_ROWS, ELAPSED, through_numerators

# Where a shape's parameters are. Only a pair has a damping. Any further lag and then the elements'
# values follow.
DEAD_TIME, LOG_TIME_SCALE, DAMPING = 0, 1, 2
# The search for a lag goes down to this, at which it is as good as none.
QUICKEST = 1e-3
# The T of a pair that swings at half the sample rate.
QUICKEST_PAIR = 1 / math.pi
# At this damping, a pair is two lags of which one is 10,000 times the other.
MOST_DAMPING = 50.0
# The range of a further lag, over T. Far slower, it and a zero would stand in for a disturbance.
FURTHER_LAGS = (1e-3, 3)
# A pole shows in data that lasts so many of its time constants. A slower one could stand in for an
# integrator.
FEWEST_TIME_CONSTANTS = 1.5
# The time constant that stands in for a second integrator. See `Shape.stabilizer`.
SLOW_LAG = 500
# To friction, a second integrator is a lag of this length.
ENDLESS_LAG = 1e6
# A command that expired sooner could be any pulse of the same area.
SHORTEST_TIMEOUT = 1.0
# Added to a filter's input, so that it never decays into subnormal numbers, which are slow.
TINY = 1e-30


class Start(Enum):
    """What a fit takes to have gone before each run."""

    # The run's first input, for so long that the plant has settled.
    SETTLED = auto()
    # An input of 0.
    REST = auto()
    # Anything, so the initial state is fitted.
    UNKNOWN = auto()


class Reading(Enum):
    """What a fit takes an input to have done between its messages."""

    HELD = "held"
    SMOOTH = "smooth"
    # It is held for a timeout, and is then 0.
    EXPIRING = "expiring"


@dataclass(frozen=True)
class Structure:
    """Which poles and zeros a transfer function has, and which elements stand around it."""

    # A begins with T² s² + 2 ζ T s + 1 if there is a pair, and else with T s + 1.
    pair: bool = False
    # A further factor λ T s + 1, such as an actuator's lag.
    lag: bool = False
    integrators: int = 0
    zeros: int = 0
    # The first factor has -s in place of s.
    unstable: bool = False
    # In the order in which they act, and how many values each has.
    elements: tuple[Element, ...] = ()
    value_counts: tuple[int, ...] = ()
    # Only a fit has a use for these.
    start: Start = Start.SETTLED
    reading: Reading = Reading.HELD

    @property
    def linear_size(self) -> int:
        """The number of a shape's parameters before the elements' values."""
        return 2 + self.pair + self.lag

    @property
    def linear(self) -> "Structure":
        """Of G alone."""
        return Structure(self.pair, self.lag, self.integrators, self.zeros, self.unstable)

    @property
    def expires(self) -> bool:
        return self.reading is Reading.EXPIRING

    @property
    def settles(self) -> bool:
        return not (self.integrators or self.unstable)

    @property
    def has_curve(self) -> bool:
        return any(element.is_curve for element in self.elements)

    def grows_like(self, other: "Structure") -> bool:
        """Whether both settle, or both run away alike. Only then do their gains mean the same."""
        return (self.integrators, self.unstable) == (other.integrators, other.unstable)

    @property
    def unstable_poles(self) -> int:
        """So many of a shape's first poles are unstable."""
        return self.unstable * (1 + self.pair)

    def bounds(self, slowest: float) -> Array:
        """The lowest and the highest values of a shape's parameters after the dead time."""
        quickest = QUICKEST_PAIR if self.pair else QUICKEST
        if self.unstable:
            # No controller could hold a plant that grows by more than a factor e per sample.
            quickest = 1
        ranges = [np.log([quickest, slowest])]
        if self.pair:
            ranges.append(np.array([0, 1 if self.unstable else MOST_DAMPING]))
        if self.lag:
            ranges.append(np.log(FURTHER_LAGS))
        for element, count in zip(self.elements, self.value_counts, strict=True):
            further = element.lowest if element.second_name else -math.inf
            lowest_values = [element.lowest] + [further] * (count - 1)
            ranges += [np.array([lowest, math.inf]) for lowest in lowest_values]
        if self.expires:
            ranges.append(np.log([SHORTEST_TIMEOUT, slowest]))
        return np.transpose(ranges)


class Sampled(NamedTuple):
    """G in powers of z⁻¹: a delay in whole samples, a numerator per bⱼ, and the denominator."""

    delay: int
    numerators: Array
    denominator: Array


@dataclass(frozen=True, eq=False)
class Shape:
    """A transfer function without its numerator.

    `parameters` are L, log T, any ζ and log λ, the values of each element, and any log timeout.
    """

    structure: Structure
    parameters: Array

    @classmethod
    def of(
        cls,
        structure: Structure,
        dead_time: float,
        time_scale: float,
        damping: float = 0.0,
        further_lag: float = 1.0,
    ) -> "Shape":
        """Without elements."""
        further = [damping] * structure.pair + [math.log(further_lag)] * structure.lag
        return cls(structure, np.array([dead_time, math.log(time_scale), *further]))

    @property
    def dead_time(self) -> float:
        """Between -1 and 0, the output already answers in the input's own sample."""
        return self.parameters.item(DEAD_TIME)

    @property
    def time_scale(self) -> float:
        return math.exp(self.parameters.item(LOG_TIME_SCALE))

    @property
    def damping(self) -> float:
        """Only a pair has one."""
        return self.parameters.item(DAMPING)

    @property
    def further_lag(self) -> float:
        """λ, if the structure has a further lag."""
        return math.exp(self.parameters.item(self.structure.linear_size - 1))

    @property
    def timeout(self) -> float:
        return math.exp(self.parameters.item(-1)) if self.structure.expires else math.inf

    @property
    def size(self) -> int:
        """The number of parameters. In a transfer function's, the gain comes right after them."""
        return len(self.parameters)

    @property
    def order(self) -> int:
        """The number of states, without those of the dead time."""
        return len(self.poles) + self.structure.integrators

    @property
    def drifts(self) -> bool:
        """An integrator does, unless it is known to stand still before the run."""
        return bool(self.structure.integrators) and self.structure.start is Start.UNKNOWN

    @property
    def transients(self) -> int:
        """How many unknowns each run's start has. An integrator may stand anywhere."""
        if self.structure.start is Start.UNKNOWN:
            return self.order + 1
        return min(self.structure.integrators, 1)

    def with_dead_time(self, dead_time: float) -> "Shape":
        return Shape(self.structure, np.concatenate([[dead_time], self.parameters[1:]]))

    def with_start(self, start: Start) -> "Shape":
        return Shape(replace(self.structure, start=start), self.parameters)

    def with_reading(self, reading: Reading, timeout: float = math.inf) -> "Shape":
        structure = replace(self.structure, reading=reading)
        kept = self.parameters[: self.size - self.structure.expires]
        return Shape(structure, np.append(kept, [math.log(timeout)] * structure.expires))

    def taken_like(self, other: "Shape") -> "Shape":
        """With the other's start and reading."""
        reading = other.structure.reading
        return self.with_start(other.structure.start).with_reading(reading, other.timeout)

    def places_of(self, element: Element) -> slice:
        """Where its values are among the parameters."""
        structure = self.structure
        number = structure.elements.index(element)
        first = structure.linear_size + sum(structure.value_counts[:number])
        return slice(first, first + structure.value_counts[number])

    @cached_property
    def links(self) -> list[Link]:
        """Each element with its values."""
        structure, links, start = self.structure, [], self.structure.linear_size
        for element, count in zip(structure.elements, structure.value_counts, strict=True):
            links.append(Link(element, self.parameters[start : start + count]))
            start += count
        return links

    def with_links(self, links: list[Link]) -> "Shape":
        """The same linear part, with these elements in place of its own."""
        structure = replace(
            self.structure,
            elements=tuple(link.element for link in links),
            value_counts=tuple(len(link.values) for link in links),
        )
        linear = self.parameters[: structure.linear_size]
        timeout = self.parameters[self.size - structure.expires :]
        return Shape(structure, np.concatenate([linear, *(link.values for link in links), timeout]))

    def chain(self, knots: Array) -> Chain:
        # Friction takes the plant for one lag. For a pair, that is the sum of its two.
        lag = self.time_scale * (2 * self.damping if self.structure.pair else 1)
        lag = ENDLESS_LAG if self.structure.integrators == 2 else max(lag, QUICKEST)
        return Chain(self.links, Context(lag, knots))

    @property
    def takes_loads(self) -> bool:
        return any(link.takes_loads for link in self.links)

    @cached_property
    def poles(self) -> np.ndarray:
        """The roots of A. Partial fractions need them distinct, hence the tiny shifts."""
        structure, roots = self.structure, [-1 + 0j]
        if structure.pair:
            swing = complex(self.damping**2 - 1 + 1e-10) ** 0.5
            roots = [-self.damping + swing, -self.damping - swing]
        if structure.unstable:
            roots = [-root for root in roots]
        if structure.lag:
            roots.append(-math.exp(1e-7 - self.parameters[structure.linear_size - 1]))
        return np.array(roots) / self.time_scale

    def outlasts(self, samples: int) -> bool:
        """Whether within so many samples some pole neither decays, grows, nor swings once."""
        changes = np.abs(self.poles.real) * samples > FEWEST_TIME_CONSTANTS
        swings = np.abs(self.poles.imag) * samples > 2 * math.pi
        return not (changes | (swings & (not self.structure.unstable))).all()

    def is_restless(self, samples: int) -> bool:
        """Whether it is unstable, or rings on for a good part of so many samples."""
        rings = self.structure.pair and self.damping < 1
        return self.structure.unstable or (rings and self.time_scale > self.damping * samples / 10)

    def steps(self, times: Array) -> Array:
        """The step response at these times after the dead time, as one column per bⱼ.

        By partial fractions, the impulse response of N / A is Σ r exp(p t) with r = N(p) / A'(p).
        Integrating it k + 1 times gives Σ r (exp(p t) - its first k + 1 Taylor terms) / pᵏ⁺¹.
        """
        poles, integrals = self.poles, self.structure.integrators + 1
        slopes = -(1 - poles[:, None] / poles + np.eye(len(poles))).prod(axis=1) / poles
        numerators = (poles[:, None] * self.time_scale) ** np.arange(self.structure.zeros + 1)
        exponents = np.maximum(times, 0)[:, None] * poles
        remainders = np.expm1(exponents)
        for degree in range(1, integrals):
            remainders -= exponents**degree / math.factorial(degree)
        return (remainders @ (numerators / (slopes * poles**integrals)[:, None])).real

    @cached_property
    def sampled(self) -> Sampled:
        return _sampled(self.structure.linear, self._linear_parameters)

    @property
    def _linear_parameters(self) -> tuple[float, ...]:
        return tuple(self.parameters[: self.structure.linear_size].tolist())

    @cached_property
    def growth(self) -> Array:
        """The factor of the sampled denominator that has the integrators and the unstable poles."""
        unstable = self.poles[: self.structure.unstable_poles]
        return _polynomial([*np.exp(unstable), *[1] * self.structure.integrators])

    @cached_property
    def decay(self) -> Array:
        """The other factor."""
        return _polynomial([*np.exp(self.poles[self.structure.unstable_poles :])])

    @cached_property
    def stabilizer(self) -> tuple[Array, Array] | None:
        """If G runs away, the filter F that swaps the poles at fault for stable ones.

        An unstable pole gives way to its mirror image, which leaves the spectrum of the noise as it
        is (Forssell and Ljung, 2000). A second integrator gives way to a slow lag. A single one
        drifts so slowly that it can stay.
        """
        if self.structure.integrators == 2:
            return _polynomial([1]), _polynomial([1 - 1 / SLOW_LAG])
        unstable = self.poles[: self.structure.unstable_poles]
        if len(unstable):
            return _polynomial([*np.exp(unstable)]), _polynomial([*np.exp(-unstable)])
        return None

    @cached_property
    def _stabilized_denominator(self) -> Array:
        stable = np.exp(-np.abs(self.poles.real) + 1j * self.poles.imag)
        return _polynomial([*stable, *[1, 1 - 1 / SLOW_LAG][: self.structure.integrators]])

    def through_poles(self, values: Array) -> Array:
        """The values filtered by the poles of F G alone."""
        return lfilter([1.0], self._stabilized_denominator, values + TINY)

    def responses(self, inputs: Array, offsets: Array | None = None) -> Array:
        """F G u from rest, as one row per bⱼ. The caller applies `sampled.delay` and elements.

        With `offsets`, the input changes between the samples, as offsets.py describes.
        """
        if offsets is not None:
            table = _tabulated(self.structure.linear, self._linear_parameters[1:])
            # The rest of the dead time is one more offset.
            offsets = offsets + (self.dead_time - self.sampled.delay)
            return self.through_poles(through_numerators(table, inputs, offsets))[:, EARLY_ROWS:]
        filtered, numerators = self.through_poles(inputs), self.sampled.numerators
        return np.array([np.convolve(filtered, each)[: len(inputs)] for each in numerators])


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """One input's effect on one output."""

    shape: Shape
    numerator: Array

    @property
    def parameters(self) -> Array:
        return np.concatenate([self.shape.parameters, self.numerator])

    def with_parameters(self, parameters: Array) -> "TransferFunction":
        shape, numerator = np.split(parameters, [self.shape.size])
        return TransferFunction(Shape(self.shape.structure, shape), numerator)

    def units(self, of_input: float, of_output: float, of_others: Sequence[float] = ()) -> Array:
        """What each parameter is multiplied by if the signals are multiplied by these."""
        units = [1.0] * self.shape.structure.linear_size
        for link in self.shape.links:
            units += link.units(of_input, of_others)
        units += [1.0] * self.shape.structure.expires
        return np.array(units + [of_output / of_input] * len(self.numerator))

    def scaled(
        self, of_input: float, of_output: float, of_others: Sequence[float] = ()
    ) -> "TransferFunction":
        return self.with_parameters(self.units(of_input, of_output, of_others) * self.parameters)

    def step(self, times: Array) -> Array:
        """The output at these times after a step of 1."""
        with np.errstate(over="ignore", invalid="ignore"):  # An unstable one runs away.
            return self.shape.steps(times - self.shape.dead_time) @ self.numerator

    @property
    def sampled_numerator(self) -> Array:
        """In powers of z⁻¹, with the dead time."""
        delay, numerators, _ = self.shape.sampled
        return np.append(np.zeros(delay), self.numerator @ numerators)

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        """Of the sampled G, at these cycles per sample. It is not finite at a pole."""
        back = np.exp(-2j * np.pi * frequencies)  # z⁻¹
        delay, numerators, _ = self.shape.sampled
        denominator = polyval(back, self.shape.growth) * polyval(back, self.shape.decay)
        with np.errstate(divide="ignore", invalid="ignore"):
            return back**delay * polyval(back, self.numerator @ numerators) / denominator

    def gain(self) -> float:
        return self.numerator.item(0)

    def bandwidth(self) -> float:
        """The lowest frequency at which |G|² has fallen to half of G(0)², in cycles per sample."""
        shape = self.shape

        def excess(turns: Array) -> Array:
            s = 1j * np.atleast_1d(turns)  # times T
            denominator = (1 - s[:, None] / (shape.poles * shape.time_scale)).prod(axis=1)
            return 2 * np.abs(polyval(s, self.numerator) / denominator) ** 2 - self.gain() ** 2

        turns = np.geomspace(1e-4, 1e6, 200)
        index = int(np.argmax(excess(turns) < 0))
        turn = brentq(lambda w: excess(w)[0], *turns[index - 1 : index + 1]) if index else 1e6
        return float(turn / (2 * math.pi * shape.time_scale))

    def time_constant(self) -> float:
        """From the end of the dead time to 63% of the step, with the integrators left out.

        If it is unstable, the time in which the output grows by a factor e.
        """
        structure, poles = self.shape.structure, self.shape.poles
        if structure.unstable:
            return 1 / (poles.real.max() + TINY)
        if len(poles) == 1:
            return self.shape.time_scale
        settling = replace(self.shape, structure=replace(structure, integrators=0))

        def excess(times: Array) -> Array:
            reached = settling.steps(np.atleast_1d(times)) @ self.numerator / (self.gain() or 1)
            return reached - (1 - 1 / math.e)

        # The step has all but settled by the last of these, so it crosses 63% unless its gain is 0.
        times = np.sum(1 / np.abs(poles)) * np.r_[0, np.geomspace(1e-3, 10, 200)]
        index = int(np.argmax(excess(times) > 0))
        return brentq(lambda t: excess(t)[0], *times[index - 1 : index + 1]) if index else 0.0


@lru_cache(maxsize=1000)
def _sampled(structure: Structure, parameters: tuple[float, ...]) -> Sampled:
    """A search tries many shapes that differ only in their elements or their start."""
    shape = Shape(structure, np.array(parameters))
    delay = math.floor(shape.dead_time) + 1
    denominator, numerators = _discretized(shape, np.array([delay - shape.dead_time]))
    return Sampled(delay, numerators[0], denominator)


@lru_cache(maxsize=1000)
def _tabulated(structure: Structure, parameters: tuple[float, ...]) -> Array:
    """The numerators by bⱼ, tap and `ELAPSED`. The `parameters` are those after L."""
    shape = Shape(structure, np.array([0, *parameters]))
    return np.moveaxis(_discretized(shape, ELAPSED)[1], 0, -1)


def _discretized(shape: Shape, elapsed: Array) -> tuple[Array, Array]:
    """The denominator, and the numerators of steps that have acted so long by their first row."""
    denominator = _polynomial([*np.exp(shape.poles), *[1] * shape.structure.integrators])
    taps = np.arange(len(denominator))
    steps = shape.steps((elapsed[:, None] + taps).ravel()).reshape(len(elapsed), len(taps), -1)
    # The numerator is the denominator times the pulse response, which is the step's difference.
    weights = np.convolve(denominator, [1, -1])
    numerators = [[np.convolve(weights, column)[taps] for column in each.T] for each in steps]
    return denominator, np.array(numerators)


def delayed(values: Array, samples: int) -> Array:
    """The same values so many samples later, with zeros before them."""
    result = np.zeros(values.shape)
    result[..., samples:] = values[..., : max(values.shape[-1] - samples, 0)]
    return result


def at_times(signals: Array, times: Array) -> Array:
    """Each row of the signals, on straight lines between its samples."""
    samples = np.arange(signals.shape[1])
    return np.reshape([np.interp(times, samples, each) for each in signals], (-1, len(times)))


def _polynomial(roots: list[complex]) -> Array:
    """As numpy.poly, which takes ten times as long."""
    coefficients = [1 + 0j]
    for root in map(complex, roots):
        pairs = zip([*coefficients, 0], [0, *coefficients], strict=True)
        coefficients = [own - root * previous for own, previous in pairs]
    return np.real(coefficients)
