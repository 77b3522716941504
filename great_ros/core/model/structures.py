"""The structures that an input's response can have, and the choice among them for one input."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.search import BESIDE_THE_KINK, best_match, refine
from great_ros.core.model.transfer import Shape, Structure
from great_ros.core.model.uncertainty import is_vague

# Points to start from: log T for a lag, and (log T, ζ) for a pair. The lighter the damping, the
# narrower the peak, and the finer the grid must be.
LAGS = list(product(np.log(np.geomspace(0.3, 1000, 10))))
RINGING = list(product(np.log(np.geomspace(0.5, 100, 20)), [0.1]))
DAMPED = list(product(np.log(np.geomspace(0.7, 200, 8)), [0.4, 1.1]))
SWINGING = list(product(np.log(np.geomspace(0.7, 70, 7)), [0.3, 0.8]))


def _grid(structure: Structure, points: Iterable[tuple[float, ...]]) -> list[Shape]:
    return [Shape(structure, np.array([-1, *point])) for point in points]


FIRST_ORDER = _grid(Structure(), LAGS)
INTEGRATING = _grid(Structure(integrators=1), LAGS[:6])
# The structures that are tried after a first order, from the simplest on.
FURTHER_GRIDS = [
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

# To be fitted at all, an input's scan must take this off the cost. Noise alone reaches about 10.
PROMISING = 16
# Or it must take this much per row off the free run's cost, which is a fifth of its variance.
PROMISING_PER_ROW = 0.2
# In a structure without zeros, about so many samples of dead time stand in for them.
BORROWED_DEAD_TIMES = (3, 1)


def first_order(problem: Problem, index: int, noise: Noise) -> Fit | None:
    """The best lag and dead time for this input, or None if the input holds no promise."""
    whitened = best_match(problem, index, FIRST_ORDER, noise)
    plain = best_match(problem, index, FIRST_ORDER, no_noise_model(problem))
    if whitened.saving < PROMISING and plain.saving < PROMISING_PER_ROW * len(problem.rows):
        return None
    # A noise model can stand in for the response, or take a single step for outliers. Either makes
    # a local minimum, which the plain free run does not have. So that gives a second start.
    best = refine(Fit(problem, {index: whitened.shape}, noise))
    rival = refine(from_free_run(problem, index, [plain.shape]), best.cost)
    return min(best, rival, key=lambda fit: fit.cost + fit.one_step_cost)


def best_structure(first: Fit, index: int) -> Fit:
    """Go on from a first order through the further structures. Each must beat the best so far."""
    # The guide is the fit that predicts best, even if it is not taken. The next one starts from it.
    best = guide = first
    for grid in FURTHER_GRIDS:
        rival = refine(_start(guide, index, grid, first.one_step_noise), best.cost)
        guide = min(guide, rival, key=lambda fit: fit.one_step_cost)
        # A vague fit has no figures to defend, and none to offer.
        predicts_better = rival.one_step_cost < best.one_step_cost
        wins = rival.beats(best) or (predicts_better and is_vague(best, index))
        if wins and not is_vague(rival, index):
            best = rival
    return best


def no_noise_model(problem: Problem) -> Noise:
    output = problem.observed(problem.output)
    return Noise.white(output - output.mean(), problem.restarts)


def _start(guide: Fit, index: int, grid: list[Shape], scan_noise: Noise) -> Fit:
    """The grid's best shape, at the scan's dead time or at the guide's."""
    problem, dead_time = guide.problem, guide.shapes[index].dead_time
    if grid[0].structure.zeros:
        # A scan fits only a gain, and no whole numerator.
        dead_times = {max(dead_time - less, BESIDE_THE_KINK) for less in BORROWED_DEAD_TIMES}
        shapes = [shape.with_dead_time(each) for shape, each in product(grid, sorted(dead_times))]
        return from_free_run(problem, index, shapes)
    scanned = best_match(problem, index, grid, scan_noise).shape
    shapes = [scanned, scanned.with_dead_time(dead_time)]
    return _best_of(problem, index, shapes, guide.one_step_noise)


def from_free_run(problem: Problem, index: int, shapes: list[Shape]) -> Fit:
    """A start that least squares on the free run has found from the best of these shapes."""
    plain = replace(problem, plain=True)
    start = refine(_best_of(plain, index, shapes, no_noise_model(plain)))
    return Fit(problem, start.shapes, start.noise)


def _best_of(problem: Problem, index: int, shapes: list[Shape], noise: Noise) -> Fit:
    fits = (Fit(problem, {index: shape}, noise) for shape in shapes)
    return min(fits, key=lambda fit: fit.squared_errors)
