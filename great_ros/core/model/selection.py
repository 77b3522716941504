"""Which inputs act on an output, and through which structure: stepwise selection by BIC."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit, Shapes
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
    _grid(Structure(integrators=2), LAGS[:4]),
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
        alone = fit.alone(index)
        if (match := best_match(alone, index, FIRST_ORDER, fit.noise)).saving > CONVINCING:
            rough = refine(Fit(alone, {index: match.shape}, fit.noise))
            fit = Fit(problem, fit.shapes | rough.shapes, rough.noise)

    variance_at_last_look = dict.fromkeys(ranked, math.inf)
    for index in ranked * MOST_LOOKS:
        if fit.noise.variance < variance_at_last_look[index] / CLEARER:
            fit = _reconsider(fit, index)
            variance_at_last_look[index] = fit.noise.variance

    for index in reversed(ranked):
        if shape := fit.shapes.get(index):
            evidence = _evidence(Fit(fit.alone(index), {index: shape}, fit.noise))
            if evidence < CONVINCING + PER_DEAD_SAMPLE * shape.dead_time:
                fit = refine(Fit(problem, fit.without(index), fit.noise))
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
    if first_order := _first_order(fit, index):
        best = _best_structure(first_order, index, known=fit.shapes.get(index))
        if _evidence(best) > SUGGESTIVE:
            return Fit(fit.problem, fit.shapes | best.shapes, best.noise)
    return Fit(fit.problem, fit.without(index), fit.noise) if index in fit.shapes else fit


def _first_order(fit: Fit, index: int) -> Fit | None:
    """The best lag and dead time for one input alone, or None if the input holds no promise."""
    problem = fit.alone(index)
    whitened = best_match(problem, index, FIRST_ORDER, fit.noise)
    plain = best_match(problem, index, FIRST_ORDER, _no_noise_model(problem))
    if whitened.saving < PROMISING and plain.saving < PROMISING_PER_ROW * len(problem.rows):
        return None
    best = refine(Fit(problem, {index: whitened.shape}, fit.noise))
    return _or_from_free_run(best, {index: plain.shape})


def _best_structure(first_order: Fit, index: int, known: Shape | None) -> Fit:
    """Go through the structures of one input alone. Each must beat the best so far."""
    problem, best = first_order.problem, first_order
    # The fit that predicts best, even if it is not taken, lends its noise model and a start.
    guide = first_order
    for grid in FURTHER_GRIDS:
        if known and known.structure == grid[0].structure:
            start = Fit(problem, {index: known}, guide.one_step_noise)
        elif grid[0].structure.zeros:
            start = _start_with_zeros(guide, index, grid)
        else:
            scanned = best_match(problem, index, grid, first_order.one_step_noise).shape
            shapes = scanned, scanned.with_dead_time(guide.shapes[index].dead_time)
            starts = (Fit(problem, {index: shape}, guide.one_step_noise) for shape in shapes)
            start = min(starts, key=lambda fit: fit.squared_errors)
        rival = refine(start, best.cost)
        if rival.one_step_cost < best.one_step_cost:
            rival = _or_from_free_run(rival, rival.shapes)
        guide = min(guide, rival, key=lambda fit: fit.one_step_cost)
        # A vague fit has no figures to defend, and none to offer.
        predicts_better = rival.one_step_cost < best.one_step_cost
        wins = rival.beats(best) or (predicts_better and is_vague(best, index))
        if wins and not is_vague(rival, index):
            best = rival
    return best


def _start_with_zeros(guide: Fit, index: int, grid: list[Shape]) -> Fit:
    """The grid's best free run, near the guide's dead time. A scan cannot fit a whole numerator."""
    plain, known = replace(guide.problem, plain=True), guide.shapes[index]
    # Without zeros and a further lag, a few samples of dead time have stood in for them.
    dead_times = {max(known.dead_time - less, BESIDE_THE_KINK) for less in (1, 3)}
    shapes = [shape.with_dead_time(each) for shape, each in product(grid, sorted(dead_times))]
    fits = (Fit(plain, {index: shape}, _no_noise_model(plain)) for shape in shapes)
    start = refine(min(fits, key=lambda fit: fit.squared_errors))
    return Fit(guide.problem, start.shapes, start.noise)


def _or_from_free_run(fit: Fit, shapes: Shapes) -> Fit:
    """The fit, or a better one that starts from these shapes without a noise model.

    A noise model can stand in for the response, or take a single step for outliers. Either makes a
    local minimum, which the plain free run does not have.
    """
    plain = replace(fit.problem, plain=True)
    start = refine(Fit(plain, shapes, _no_noise_model(plain)))
    rival = refine(Fit(fit.problem, start.shapes, start.noise), fit.cost)
    return min(fit, rival, key=lambda each: each.cost + each.one_step_cost)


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
