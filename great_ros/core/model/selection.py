"""Which inputs act on an output: stepwise selection, with a likelihood-ratio test for each."""

from dataclasses import replace

import numpy as np

from great_ros.core.model import structures
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import CORRECTION, Problem
from great_ros.core.model.search import best_match, refine
from great_ros.core.model.structures import FIRST_ORDER, INTEGRATING, PROMISING, no_noise_model

# The evidence at which an input stays in the fit for now, and that which it needs in the end.
SUGGESTIVE, CONVINCING = 20, 30
# It needs this much more per sample of dead time, since motion that repeats matches some late copy
# of itself.
PER_DEAD_SAMPLE = 2
# And this much more per `Problem.misses`, since one of many parts will match by chance.
PER_MISS = 10


def select(problem: Problem) -> Fit:
    """Find the structure of each input that acts, and fit them all together."""
    fit = without_inputs(problem)
    moving = np.flatnonzero(np.ptp(problem.inputs, axis=1)).tolist()
    promise = {index: best_match(problem, index, FIRST_ORDER, fit.noise).saving for index in moving}
    ranked = sorted(moving, key=promise.__getitem__, reverse=True)
    if len(ranked) > 1:
        fit = _with_lags(fit, [index for index in ranked if promise[index] > PROMISING])
    fit = _with_best_structures(fit, ranked)
    fit = without_doubtful_inputs(fit, ranked)
    # A closed loop is first fitted without the noise model's correction. Only a plant that runs
    # away needs that, so any other is fitted once more, with it.
    if not problem.correction and all(shape.structure.settles for shape in fit.shapes.values()):
        return select(replace(problem, correction=CORRECTION))
    return refine(fit, finely=True)


def without_inputs(problem: Problem) -> Fit:
    """The output explained by its own past alone."""
    return refine(Fit(problem, {}, no_noise_model(problem)))


def with_some_input(fit: Fit) -> Fit:
    """The fit, or if no input acts in it, one with the lag that matches the output best."""
    problem = fit.problem
    if fit.shapes:
        return fit
    inputs, noise = range(len(problem.inputs)), no_noise_model(problem)
    matches = [best_match(problem, index, FIRST_ORDER, noise) for index in inputs]
    index = max(inputs, key=lambda index: matches[index].saving)
    return Fit(problem, {index: matches[index].shape}, fit.noise)


def _with_lags(fit: Fit, inputs: list[int]) -> Fit:
    """A lag for each input takes most of their effects out of each other's way."""
    for index in inputs:
        alone = fit.alone(index)
        match = best_match(alone, index, FIRST_ORDER + INTEGRATING, fit.noise)
        rough = refine(Fit(alone, {index: match.shape}, fit.noise))
        fit = Fit(fit.problem, fit.shapes | rough.shapes, rough.noise)
    return fit


def _with_best_structures(fit: Fit, inputs: list[int]) -> Fit:
    """Give each input in turn its best structure, or take it out if it does not seem to act."""
    for index in inputs:
        best = _best_response(fit.alone(index), index, fit.noise)
        if best and _evidence(best) > SUGGESTIVE:
            fit = Fit(fit.problem, fit.shapes | best.shapes, best.noise)
        elif index in fit.shapes:
            fit = Fit(fit.problem, fit.without(index), fit.noise)
    return fit


def without_doubtful_inputs(fit: Fit, inputs: list[int]) -> Fit:
    for index in reversed(inputs):
        shape = fit.shapes.get(index)
        if shape and not _is_convincing(Fit(fit.alone(index), {index: shape}, fit.noise), index):
            fit = refine(Fit(fit.problem, fit.without(index), fit.noise))
    return fit


def _best_response(problem: Problem, index: int, noise: Noise) -> Fit | None:
    """The best fit of one input alone, or None if the input holds no promise."""
    first = structures.first_order(problem, index, noise)
    best = first and structures.best_structure(first, index)
    if problem.feedthrough:
        return best
    # The loop is closed, so that was an answer from the next sample on. Try one at once as well.
    first = structures.first_order(replace(problem, feedthrough=True), index, noise)
    if first and first.shapes[index].dead_time < 0:
        at_once = structures.best_structure(first, index)
        if (not best or at_once.beats(best)) and not _is_the_controller(at_once, best, index):
            return at_once
    return best


def _is_the_controller(at_once: Fit, later: Fit | None, index: int) -> bool:
    """Whether a link within one sample is the input's answer to the output, and not the reverse.

    A controller opposes what the plant does later. If the data does not show that, the plant's gain
    is taken to be positive.
    """
    direction = 1.0
    if later and _is_convincing(later, index):
        function = later.transfer_function(index)
        soon = function.shape.dead_time + function.shape.time_scale
        direction = function.step(np.array([soon])).item()
    return at_once.transfer_function(index).step(np.zeros(1)).item() * direction < 0


def _is_convincing(fit: Fit, index: int) -> bool:
    doubt = PER_DEAD_SAMPLE * fit.shapes[index].dead_time + PER_MISS * fit.problem.misses
    return _evidence(fit) > CONVINCING + doubt


def _evidence(fit: Fit) -> float:
    """Twice the log-likelihood ratio of a fit of one input to the same fit without the input.

    Any two smooth signals resemble each other, so here the noise model has no correction.
    """
    problem = replace(fit.problem, correction=0.0)
    informed = refine(Fit(problem, fit.shapes, fit.noise))
    # Transients are no evidence of the input, so the rival keeps them.
    shapes = informed.shapes if any(run.has_own_state for run in problem.runs) else {}
    blind = refine(Fit(replace(problem, inputs=0 * problem.inputs), shapes, informed.noise))
    return blind.noise.deviance - informed.noise.deviance
