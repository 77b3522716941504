"""Which inputs may act on an output, and whether each does beyond chance."""

from dataclasses import replace

import numpy as np

from great_ros.core.model.candidates import FIRST_ORDER, INTEGRATING
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.experiment import is_closed_loop
from great_ros.core.model.optimizer import Match, Scan, refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import CORRECTION, Problem
from great_ros.core.model.transfer import SHORTEST_TIMEOUT, Reading, Shape, Start

# To be fitted at all, an input's scan must take this off the deviance. Noise reaches about 10.
PROMISING = 16
# Or it must take this much per row off the free run's, which is a fifth of its variance.
PROMISING_PER_ROW = 0.2
# The evidence that an input needs with one lag, and how much more for each further parameter.
CONVINCING, PER_PARAMETER = 30, 8
# It needs this much more per sample of dead time, since motion that repeats matches some late copy
# of itself.
PER_DEAD_SAMPLE = 2
# A timeout is looked for among so many, and then again between the best one's neighbours.
TIMEOUTS, ZOOMS = 9, 3
ZOOM = np.array([-1, 1]) / (TIMEOUTS - 1)

ONE_LAG = [shape.with_start(Start.UNKNOWN) for shape in FIRST_ORDER + INTEGRATING]


def rough_fits(data: Dataset, *, linear: bool = False) -> list[Fit]:
    """One for each output."""
    closed_loop, outputs = is_closed_loop(data), range(data.n_outputs)
    return [rough_fit(Problem.of(data, output, closed_loop, linear)) for output in outputs]


def rough_fit(problem: Problem) -> Fit:
    """One lag for each input that may act, from the most promising on, with a noise filter."""
    return with_further_inputs(without_inputs(problem))


def with_further_inputs(fit: Fit) -> Fit:
    problem = fit.problem
    moving = [index for index in problem.moving if index not in fit.shapes]
    promises = {index: Scan(problem, index, fit.noise).best(FIRST_ORDER) for index in moving}
    for index in sorted(moving, key=lambda index: -promises[index].saving):
        rest = fit.alone(index)
        # A noise filter can stand in for a slow response, so the free run has a scan too.
        noises = fit.noise, rest.no_filter
        filtered, free = (Scan(rest, index, noise).best(ONE_LAG) for noise in noises)
        if filtered.saving > PROMISING or free.saving > PROMISING_PER_ROW * len(problem.rows):
            starts = (Fit(rest, {index: match.shape}, fit.noise) for match in (filtered, free))
            lag = refine(min(starts, key=lambda start: start.deviance))
            if expiring := _lag_with_timeout(rest, index, free):
                lag = refine(Fit(rest, {index: expiring}, fit.noise))
            fit = Fit(problem, fit.shapes | lag.shapes, lag.noise)
    return fit


def _lag_with_timeout(problem: Problem, index: int, held: Match) -> Shape | None:
    """One lag on commands that expire, if that is clearly better than on held ones.

    A slow plant cannot tell short, strong commands from held, weak ones. So it must show.
    """
    if not (longest := problem.messages[index].longest_pause):
        return None
    scan = Scan(problem, index, problem.no_filter)
    low, high, shapes = SHORTEST_TIMEOUT, longest, [held.shape, *ONE_LAG[::3]]
    for _ in range(ZOOMS):
        timeouts = np.geomspace(low, high, TIMEOUTS)
        best = scan.best([s.with_reading(Reading.EXPIRING, t) for s in shapes for t in timeouts])
        low, high = np.clip(best.shape.timeout * (high / low) ** ZOOM, SHORTEST_TIMEOUT, longest)
        shapes = [best.shape]
    best = scan.best([each.taken_like(best.shape) for each in ONE_LAG])
    is_better = best.saving - held.saving > max(CONVINCING, PROMISING_PER_ROW * len(problem.rows))
    return best.shape if is_better else None


def without_inputs(problem: Problem) -> Fit:
    """The output explained by its own past alone."""
    return refine(Fit(problem, {}, problem.no_filter))


def without_idle_inputs(fit: Fit) -> Fit:
    for index in reversed(list(fit.shapes)):
        if not acts(fit, index):
            fit = refine(Fit(fit.problem, fit.without(index), fit.noise))
    return fit


def acts(fit: Fit, index: int) -> bool:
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
