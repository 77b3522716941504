"""Which inputs act on an output, and through which structure: stepwise selection by BIC."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit, Shapes
from great_ros.core.model.problem import CORRECTION, Problem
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
# The evidence at which an input stays in the fit for now, and that which it needs in the end.
SUGGESTIVE, CONVINCING = 20, 30
# It needs this much more per sample of dead time, since motion that repeats matches some late copy
# of itself.
PER_DEAD_SAMPLE = 2
# An input gets another look when the others have since cut the errors' variance by this factor.
CLEARER, MOST_LOOKS = 2, 3


def select(problem: Problem) -> Fit:
    """Find the structure of each input that acts, and fit them all together."""
    fit = without_inputs(problem)
    moving = np.flatnonzero(np.ptp(problem.inputs, axis=1)).tolist()
    promise = {index: best_match(problem, index, FIRST_ORDER, fit.noise).saving for index in moving}
    ranked = sorted(moving, key=promise.__getitem__, reverse=True)

    # A first order for each input takes most of their effects out of each other's way.
    for index in ranked if len(ranked) > 1 else []:
        if promise[index] > PROMISING:
            alone = fit.alone(index)
            match = best_match(alone, index, FIRST_ORDER + INTEGRATING, fit.noise)
            rough = refine(Fit(alone, {index: match.shape}, fit.noise))
            fit = Fit(problem, fit.shapes | rough.shapes, rough.noise)

    variance_at_last_look = dict.fromkeys(ranked, math.inf)
    for index in ranked * MOST_LOOKS:
        if fit.noise.variance < variance_at_last_look[index] / CLEARER:
            fit = _reconsider(fit, index)
            variance_at_last_look[index] = fit.noise.variance

    for index in reversed(ranked):
        shape = fit.shapes.get(index)
        if shape and not _is_convincing(Fit(fit.alone(index), {index: shape}, fit.noise), index):
            fit = refine(Fit(problem, fit.without(index), fit.noise))
    if not problem.correction and all(shape.structure.settles for shape in fit.shapes.values()):
        return select(replace(problem, correction=CORRECTION))
    return refine(fit, finely=True)


def without_inputs(problem: Problem) -> Fit:
    """The output explained by its own past alone."""
    return refine(Fit(problem, {}, _no_noise_model(problem)))


def with_some_input(fit: Fit) -> Fit:
    """The fit, or if no input acts in it, one with the lag that matches the output best."""
    problem = fit.problem
    if fit.shapes:
        return fit
    inputs, noise = range(len(problem.inputs)), _no_noise_model(problem)
    matches = [best_match(problem, index, FIRST_ORDER, noise) for index in inputs]
    index = max(inputs, key=lambda index: matches[index].saving)
    return Fit(problem, {index: matches[index].shape}, fit.noise)


def _reconsider(fit: Fit, index: int) -> Fit:
    """The fit with this input's best structure, or without the input if it does not seem to act."""
    problem = fit.alone(index)
    first_order = _first_order(problem, index, fit.noise)
    best = first_order and _best_structure(first_order, index)
    if not problem.feedthrough:
        best = _with_feedthrough(problem, index, fit.noise, later=best) or best
    if best and _evidence(best) > SUGGESTIVE:
        return Fit(fit.problem, fit.shapes | best.shapes, best.noise)
    return Fit(fit.problem, fit.without(index), fit.noise) if index in fit.shapes else fit


def _with_feedthrough(problem: Problem, index: int, noise: Noise, later: Fit | None) -> Fit | None:
    """In closed loop, a fit that answers within the input's own sample and beats the `later` one.

    It could as well be the controller's answer to the output, but that opposes the plant's. So it
    must go the way of the later answer or, if that is not known, the way of the input.
    """
    first_order = _first_order(replace(problem, feedthrough=True), index, noise)
    if not first_order or first_order.shapes[index].dead_time >= 0:
        return None
    fit, way = _best_structure(first_order, index), 1.0
    if later and _is_convincing(later, index):
        shape = later.shapes[index]
        way = (
            later.transfer_function(index)
            .step(np.array([shape.dead_time + shape.time_scale]))
            .item()
        )
    at_once = fit.transfer_function(index).step(np.zeros(1)).item()
    return fit if at_once * way > 0 and (not later or fit.beats(later)) else None


def _is_convincing(fit: Fit, index: int) -> bool:
    return _evidence(fit) > CONVINCING + PER_DEAD_SAMPLE * fit.shapes[index].dead_time


def _first_order(problem: Problem, index: int, noise: Noise) -> Fit | None:
    """The best lag and dead time for one input alone, or None if the input holds no promise."""
    whitened = best_match(problem, index, FIRST_ORDER, noise)
    plain = best_match(problem, index, FIRST_ORDER, _no_noise_model(problem))
    if whitened.saving < PROMISING and plain.saving < PROMISING_PER_ROW * len(problem.rows):
        return None
    # A noise model can stand in for the response, or take a single step for outliers. Either makes
    # a local minimum, which the plain free run does not have. So that gives a second start.
    best = refine(Fit(problem, {index: whitened.shape}, noise))
    rival = refine(_from_free_run(problem, index, [plain.shape]), best.cost)
    return min(best, rival, key=lambda fit: fit.cost + fit.one_step_cost)


def _best_structure(first_order: Fit, index: int) -> Fit:
    """Go through the structures of one input alone. Each must beat the best so far."""
    problem, best = first_order.problem, first_order
    # The fit that predicts best, even if it is not taken, lends its noise model and a start.
    guide = first_order
    for grid in FURTHER_GRIDS:
        rival = refine(_start(guide, index, grid, first_order.one_step_noise), best.cost)
        guide = min(guide, rival, key=lambda fit: fit.one_step_cost)
        # A vague fit has no figures to defend, and none to offer.
        predicts_better = rival.one_step_cost < best.one_step_cost
        wins = rival.beats(best) or (predicts_better and is_vague(best, index))
        if wins and not is_vague(rival, index):
            best = rival
    return best


def _start(guide: Fit, index: int, grid: list[Shape], noise: Noise) -> Fit:
    """The shape of the grid from which to refine."""
    problem, dead_time = guide.problem, guide.shapes[index].dead_time
    if grid[0].structure.zeros:
        # A scan cannot fit a whole numerator. In the guide, some dead time has stood in for it.
        dead_times = sorted({max(dead_time - less, BESIDE_THE_KINK) for less in (1, 3)})
        shapes = [shape.with_dead_time(each) for shape, each in product(grid, dead_times)]
        return _from_free_run(problem, index, shapes)
    scanned = best_match(problem, index, grid, noise).shape
    shapes = [scanned, scanned.with_dead_time(dead_time)]
    return _best_of(problem, index, shapes, guide.one_step_noise)


def _from_free_run(problem: Problem, index: int, shapes: list[Shape]) -> Fit:
    """A start that least squares on the free run has found from the best of these shapes."""
    plain = replace(problem, plain=True)
    start = refine(_best_of(plain, index, shapes, _no_noise_model(plain)))
    return Fit(problem, start.shapes, start.noise)


def _best_of(problem: Problem, index: int, shapes: list[Shape], noise: Noise) -> Fit:
    fits = (Fit(problem, {index: shape}, noise) for shape in shapes)
    return min(fits, key=lambda fit: fit.squared_errors)


def _evidence(fit: Fit) -> float:
    """Twice the log-likelihood ratio of a fit of one input to the same fit without the input.

    Any two smooth signals resemble each other, so here the noise model has no correction.
    """
    problem = replace(fit.problem, correction=0.0)
    informed = refine(Fit(problem, fit.shapes, fit.noise))
    # Transients are no evidence of the input, so the rival keeps them.
    shapes = informed.shapes if problem.starts else {}
    blind = refine(Fit(replace(problem, inputs=0 * problem.inputs), shapes, informed.noise))
    return blind.noise.deviance - informed.noise.deviance


def _no_noise_model(problem: Problem) -> Noise:
    output = problem.observed(problem.output)
    return Noise.white(output - output.mean())
