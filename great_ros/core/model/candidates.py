"""The candidates for one input's path: a structure, some elements, and how the runs start.

There are too many to fit them all, so the search goes from a good one to its neighbours. Each
neighbour has a coarse grid of its own to start from.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.elements import (
    BRAKED_LIMIT,
    ELEMENTS,
    PLAIN_FORMS,
    RATE_LIMIT,
    Clues,
    Element,
    Link,
    orders,
)
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.transfer import (
    DEAD_TIME,
    LOG_TIME_SCALE,
    Reading,
    Shape,
    Start,
    Structure,
)

# Points to start from: log T for a lag, and (log T, ζ) for a pair. The lighter the damping, the
# narrower the peak, and the finer the grid must be.
LAGS = list(product(np.log(np.geomspace(0.3, 1000, 10))))
RINGING = list(product(np.log(np.geomspace(0.5, 100, 20)), [0.1]))
DAMPED = list(product(np.log(np.geomspace(0.7, 200, 8)), [0.4, 1.1]))
SWINGING = list(product(np.log(np.geomspace(0.7, 70, 7)), [0.3, 0.8, 1.6]))
# An element with memory may take over much of a lag, so it starts with these shares of it.
SHARES_OF_THE_LAG = (1, 0.3)
# The elements get one value per so many moves of the input. More could fit each move by itself.
MOVES_PER_VALUE = 3
# An input counts as 0, or as unmoved, within this share of its range.
NEXT_TO_NOTHING = 0.01
# A signal's values are near each other within this share of its range.
NEAR = 0.1

# The shapes that one candidate may start from.
Grid = list[Shape]


def _grid(structure: Structure, points: Iterable[tuple[float, ...]]) -> Grid:
    # The dead time is left to `Scan`.
    return [Shape(structure, np.array([-1, *point])) for point in points]


FIRST_ORDER = _grid(Structure(), LAGS)
INTEGRATING = _grid(Structure(integrators=1), LAGS[:6])
STRUCTURES = [
    FIRST_ORDER,
    INTEGRATING,
    _grid(Structure(pair=True), RINGING + DAMPED),
    # From a force to a position.
    _grid(Structure(integrators=2), LAGS[:2]),
    # A load on a spring.
    _grid(Structure(pair=True, integrators=1), RINGING),
    # An airplane's pitch rate, and the same behind an actuator.
    _grid(Structure(pair=True, zeros=1), SWINGING),
    _grid(Structure(pair=True, lag=True, zeros=2), [(*pair, -1) for pair in SWINGING]),
    # An inverted pendulum, and an oscillation that grows.
    _grid(Structure(lag=True, unstable=True), [(*lag, r) for lag in LAGS[2:8] for r in (0, -4)]),
    _grid(Structure(pair=True, unstable=True), RINGING[4::2]),
]


def simplest(problem: Problem, index: int, rough: Shape) -> list[Grid]:
    """One lag, with and without an integrator, from each start and by each reading."""
    readings = dict.fromkeys([*_readings(problem, index), rough.structure.reading])
    return [
        [shape.with_start(start).with_reading(reading, rough.timeout) for shape in grid]
        for grid in _suiting(problem, [FIRST_ORDER, INTEGRATING])
        for start in _possible_starts(problem, index, grid[0])
        for reading in readings
    ]


def neighbours(fit: Fit, index: int) -> Iterator[Grid]:
    """Those that have another structure than the fit, or one more element.

    The new element takes the place of any that it does not go with.
    """
    shape = fit.shapes[index]
    for grid in _suiting(fit.problem, STRUCTURES):
        links = suited(grid[0], shape.links)
        yield [each.taken_like(shape).with_links(links) for each in grid]
    for element in [] if fit.problem.linear else ELEMENTS:
        if grid := _with_element(fit, index, element):
            yield _with_quicker_lags(grid) if element.has_memory else grid


def variants(problem: Problem, index: int, shape: Shape) -> Grid:
    """The neighbours that need no grid: another start, reading or order, or something less.

    A rate limit may also get a braking limit of the same size.
    """
    structure = shape.structure
    starts = [
        start for start in _possible_starts(problem, index, shape) if start != structure.start
    ]
    changed = [suited(shape, [k for k in shape.links if k is not out]) for out in shape.links]
    for link in shape.links:
        if (plain := PLAIN_FORMS.get(link.element)) and plain not in shape.structure.elements:
            changed.append([Link(plain, k.values[:1]) if k is link else k for k in shape.links])
    values = dict(shape.links)
    if RATE_LIMIT in values and _can_show(BRAKED_LIMIT, problem, index):
        braked = Link(BRAKED_LIMIT, values[RATE_LIMIT] * [1, 1, 0])
        changed.append([braked if k.element == RATE_LIMIT else k for k in shape.links])
    others = [order for order in orders(list(values)) if order != list(values)]
    reordered = [[Link(each, values[each]) for each in order] for order in others]
    found = [*map(shape.with_start, starts), *map(shape.with_links, changed + reordered)]
    if structure.zeros:
        pair = Shape.of(Structure(pair=True), shape.dead_time, shape.time_scale, shape.damping)
        found.append(pair.taken_like(shape).with_links(shape.links))
    messages, shortest = problem.messages[index], problem.bounds(shape)[0, DEAD_TIME]
    for reading in _readings(problem, index):
        if reading is not structure.reading:
            later = messages.lead_of(reading) - messages.lead_of(structure.reading)
            dead_time = max(shape.dead_time + later, shortest)
            found.append(shape.with_reading(reading).with_dead_time(dead_time))
    return found


def _readings(problem: Problem, index: int) -> list[Reading]:
    """Commands expire only if the rough fit has found a timeout."""
    return [Reading.HELD, *[Reading.SMOOTH] * problem.messages[index].may_be_smooth]


def _suiting(problem: Problem, grids: list[Grid]) -> list[Grid]:
    """An output that runs away gets the noise filter, so a free run need not try that."""
    return [each for each in grids if problem.is_filtered or each[0].structure.settles]


def suited(shape: Shape, links: list[Link]) -> list[Link]:
    """Those of these elements that can go with the shape, and with each other."""
    return [link for link in links if link.element.suits(shape.with_links(links))]


def _possible_starts(problem: Problem, index: int, shape: Shape) -> list[Start]:
    if problem.start:
        return [problem.start]
    # Runs that begin at several outputs were not all at rest. An integrator may rest anywhere.
    firsts = problem.output[[run.start for run in problem.runs]]
    if shape.structure.settles and np.ptp(firsts) > NEAR * np.ptp(problem.output):
        return [Start.UNKNOWN]
    # If each run begins with an input of 0, to be settled is to be at rest. An integrator adds up
    # even the least difference.
    inputs = problem.true_input(index)
    nothing = NEXT_TO_NOTHING * np.ptp(inputs) * shape.structure.settles
    is_at_rest = all(abs(inputs[run.first]) <= nothing for run in problem.runs)
    return [start for start in Start if not (is_at_rest and start is Start.REST)]


def _with_element(fit: Fit, index: int, element: Element) -> Grid:
    """At each of its starting values, and at each place where it may act."""
    problem, shape = fit.problem, fit.shapes[index]
    inputs = problem.true_input(index)
    if not (element.suits(shape) and _can_show(element, problem, index)):
        return []
    most_values = (_moves(inputs) + len(problem.runs)) / MOVES_PER_VALUE
    if shape.structure.start is Start.REST:
        inputs = np.append(0, inputs)
    signal = problem.responses(index, shape)[0] if element.on_output else inputs
    knots = problem.knots[index]
    starts = element.starts(Clues(signal, fit.balance(index), knots, shape.chain(knots).drag))
    kept = {other: values for other, values in shape.links if element.goes_with(other)}
    room = most_values - sum(map(len, kept.values()))
    return [
        shape.with_links([Link(each, kept.get(each, values)) for each in order])
        for values in map(np.atleast_1d, np.asarray(starts))
        for order in orders([*kept, element])
        if 0 < len(values) <= room
    ]


def _can_show(element: Element, problem: Problem, index: int) -> bool:
    """Whether the input moves so that the element could be told from others."""
    inputs = problem.inputs[index]
    if element.needs_reversal:
        runs = (inputs[run.first : run.stop] for run in problem.runs)
        if max(map(_reversal, runs)) < NEAR * np.ptp(inputs):
            return False
    if element.needs_sizes and np.ptp(np.abs(problem.true_input(index))) < NEAR * np.ptp(inputs):
        return False
    # The noise of a measured input makes no further levels.
    levels = np.round(inputs[problem.rows] / (NEAR * np.ptp(inputs)))
    return len(np.unique(levels)) >= element.fewest_levels


def _reversal(values: Array) -> float:
    """How far the values move both up and down."""
    falls, rises = np.maximum.accumulate(values) - values, values - np.minimum.accumulate(values)
    return float(min(falls.max(), rises.max()))


def _moves(inputs: Array) -> int:
    """In how many hundredths of the rows the input changes. A quick ramp thus counts once."""
    edges = np.linspace(0, len(inputs) - 1, 101).astype(int)
    ranges = [np.ptp(inputs[first : last + 1]) for first, last in pairwise(edges)]
    return int((np.array(ranges) > NEXT_TO_NOTHING * np.ptp(inputs)).sum())


def _with_quicker_lags(grid: Grid) -> Grid:
    return [
        replace(shape, parameters=shape.parameters + change * np.eye(shape.size)[LOG_TIME_SCALE])
        for shape, change in product(grid, np.log(SHARES_OF_THE_LAG))
    ]
