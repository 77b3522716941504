"""One output's model: which inputs act on it, and the fit of their chosen paths all together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from great_ros.core.model.candidates import FIRST_ORDER, INTEGRATING
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import CORRECTION, Problem
from great_ros.core.model.score import Candidate, effective_samples, ranked
from great_ros.core.model.search import Scan, refine
from great_ros.core.model.selection import search
from great_ros.core.model.transfer import Start
from great_ros.core.model.window import Window, window

# To be fitted at all, an input's scan must take this off the deviance. Noise reaches about 10.
PROMISING = 16
# Or it must take this much per row off the free run's, which is a fifth of its variance.
PROMISING_PER_ROW = 0.2
# The evidence that an input needs with one lag, and how much more for each further parameter.
CONVINCING, PER_PARAMETER = 30, 8
# It needs this much more per sample of dead time, since motion that repeats matches some late copy
# of itself.
PER_DEAD_SAMPLE = 2
# A free run is of little use if its errors, once averaged, are still this share of the output.
DROWNED = 0.05

ONE_LAG = [shape.with_start(Start.UNKNOWN) for shape in FIRST_ORDER + INTEGRATING]


@dataclass(frozen=True)
class Selection:
    fit: Fit
    # By input. The fit has the candidate that each has chosen.
    windows: dict[int, Window]


def select(rough: Fit) -> Selection:
    """Decide which errors count, and choose the paths by those.

    The free run is what users see, and it is the least misled by a structure that is only roughly
    right. But feedback biases it, and behind an integrator or a slow disturbance it shows little
    but drift. Those cases need the noise filter.
    """
    if rough.problem.closed_loop:
        return _choose_paths(rough)
    if _integrates(rough):
        # On ramps, a lag can pass for an integrator, and the filter can stand in for both.
        filtered = _choose_paths(rough)
        return filtered if filtered.fit.shapes else _choose_paths(_as_free_run(rough))
    free_run = _choose_paths(_as_free_run(rough))
    return _choose_paths(rough) if _is_drowned(free_run.fit) else free_run


def _as_free_run(fit: Fit) -> Fit:
    return refine(Fit(replace(fit.problem, correction=None), fit.shapes, fit.problem.no_filter))


def _integrates(fit: Fit) -> bool:
    length = len(fit.problem.output)
    return any(each.structure.integrators or each.outlasts(length) for each in fit.shapes.values())


def _is_drowned(fit: Fit) -> bool:
    """Whether the free run's errors are too large and too slow to average out."""
    missed = 1 - fit.explained_share()
    return bool(fit.shapes) and missed / math.sqrt(effective_samples(fit)) > DROWNED


def _choose_paths(fit: Fit) -> Selection:
    """Give each input in turn its best candidate, with the others' effects out of its way."""
    fit = _with_one_start(fit)
    found = {}
    for index in list(fit.shapes):
        found[index] = search(_alone(fit, index), index)
        fit = _with(fit, index, found[index][0])
    fit = without_idle_inputs(_with_one_start(fit))
    windows = {}
    for index in list(fit.shapes):
        windows[index] = window(_alone(fit, index), index, found[index])
        fit = _with(fit, index, windows[index].chosen)
    return Selection(refine(fit, finely=True), windows)


def rough_fit(problem: Problem) -> Fit:
    """One lag for each input that may act, from the most promising on, with a noise filter."""
    fit = without_inputs(problem)
    moving = np.flatnonzero(np.ptp(problem.inputs, axis=1)).tolist()
    promises = {index: Scan(problem, index, fit.noise).best(FIRST_ORDER) for index in moving}
    for index in sorted(moving, key=lambda index: -promises[index].saving):
        rest = fit.alone(index)
        # A noise filter can stand in for a slow response, so the free run has a scan too.
        noises = fit.noise, rest.no_filter
        filtered, free = (Scan(rest, index, noise).best(ONE_LAG) for noise in noises)
        if filtered.saving > PROMISING or free.saving > PROMISING_PER_ROW * len(problem.rows):
            starts = (Fit(rest, {index: match.shape}, fit.noise) for match in (filtered, free))
            lag = refine(min(starts, key=lambda start: start.deviance))
            fit = Fit(problem, fit.shapes | lag.shapes, lag.noise)
    return fit


def without_inputs(problem: Problem) -> Fit:
    """The output explained by its own past alone."""
    return refine(Fit(problem, {}, problem.no_filter))


def _with_one_start(fit: Fit) -> Fit:
    """Several inputs share a start, since the transients of one can mimic those of another."""
    if len(fit.shapes) < 2:
        return fit
    fits = {}
    for start in Start:
        shapes = {index: shape.with_start(start) for index, shape in fit.shapes.items()}
        trial = refine(Fit(fit.problem, shapes, fit.noise))
        fits[Candidate.of(trial, min(shapes))] = trial
    return fits[ranked(fits)[0]]


def _alone(fit: Fit, index: int) -> Fit:
    """The fit of one input, with the limits that the others set to its search."""
    problem, others = fit.alone(index), fit.without(index).values()
    problem = replace(
        problem,
        start=fit.shapes[index].structure.start if others else None,
        # Another input's stabilizer filters this one, and an element needs it as it is.
        linear=problem.linear or any(shape.stabilizer for shape in others),
        feedthrough=problem.feedthrough or _answers_at_once(fit, index),
    )
    return Fit(problem, {index: fit.shapes[index]}, fit.noise)


def _answers_at_once(fit: Fit, index: int) -> bool:
    """In closed loop, whether a link within one sample is the plant's and not the controller's.

    A controller opposes what the plant does later, so the data must show that first.
    """
    function = fit.transfer_function(index)
    if function.shape.dead_time < 0:
        return True
    moves = np.diff(fit.problem.inputs[index], prepend=0)[fit.problem.rows]
    later = function.step(np.array([function.shape.dead_time + function.shape.time_scale]))
    return bool(moves @ fit.errors * later.item() > 0) and _acts(fit, index)


def _with(fit: Fit, index: int, candidate: Candidate) -> Fit:
    return Fit(fit.problem, fit.shapes | {index: candidate.shape}, candidate.noise(fit.noise))


def without_idle_inputs(fit: Fit) -> Fit:
    for index in reversed(list(fit.shapes)):
        if not _acts(fit, index):
            fit = refine(Fit(fit.problem, fit.without(index), fit.noise))
    return fit


def _acts(fit: Fit, index: int) -> bool:
    """Whether the input's shape is convincing, or else its linear part from any start."""
    problem, shape = fit.alone(index), fit.shapes[index]
    shapes = shape, shape.with_links([]).with_start(Start.UNKNOWN)
    return any(_is_convincing(Fit(problem, {index: each}, fit.noise), index) for each in shapes)


def _is_convincing(fit: Fit, index: int) -> bool:
    """A likelihood-ratio test of a fit of one input against the same fit without the input.

    Any two smooth signals resemble each other, so both have a noise filter without a correction.
    """
    informed = refine(with_filter(fit, correction=0.0))
    problem, shape = informed.problem, informed.shapes[index]
    silent = replace(problem, inputs=0 * problem.inputs, first_inputs=0 * problem.first_inputs)
    # Transients are no evidence of the input, so the rival keeps them.
    shapes = {index: shape.with_links([])} if shape.transients else {}
    blind = refine(Fit(silent, shapes, informed.noise))
    doubt = PER_DEAD_SAMPLE * shape.dead_time + PER_PARAMETER * (shape.size - FIRST_ORDER[0].size)
    return blind.deviance - informed.deviance > CONVINCING + doubt


def with_filter(fit: Fit, correction: float = CORRECTION) -> Fit:
    """The same shapes under a noise filter, whether or not they were fitted with one."""
    problem = replace(fit.problem, correction=correction)
    noise = fit.noise.updated(fit.disturbance, problem.floor, correction)
    return Fit(problem, fit.shapes, noise)
