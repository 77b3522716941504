"""Whether an output is that of a joint under a load, and where the search for it then starts.

The load is gravity, if the output is the joint's angle q. Or it is a sum of the other inputs, as
when the user names cos(q), and the output may then be the joint's velocity too. No grid would find
such a candidate, but inverse_dynamics.py does.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.model.elements import FRICTION, GRAVITY, LOADED_FRICTION, Link
from great_ros.core.model.inputs import rough_fit, without_inputs
from great_ros.core.model.inverse_dynamics import MOTION, InverseDynamics, Solution
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit, Shapes
from great_ros.core.model.problem import Problem
from great_ros.core.model.response import ROUGH
from great_ros.core.model.score import (
    LEAST_FILTERED_SHARE,
    effective_count,
    effective_samples,
    is_clear,
)
from great_ros.core.model.transfer import Shape, Start, Structure

# The inverse dynamics may leave this share of the input's variance.
MOST_LEFT = 0.1
# Within this angle in radians, no data could tell gravity from a spring.
LEAST_SWING = 0.2
# Within this one, a cosine and an offset of the input could make any parabola.
WIDE_SWING = 1.0
# On angles that are shrunk by this factor, gravity is as straight as a spring.
SHRUNK = 0.1
# A start's lag is at least so many samples.
QUICKEST = 0.3
# Its dead time is at least this, since the errors have a kink at 0.
SHORTEST_DEAD_TIME = 0.05


def loaded_joint(problem: Problem) -> Fit | None:
    """The best fit of such a joint, or None if there is none that beats a rough linear one."""

    def score(fit: Fit) -> float:
        parameters = sum(shape.size + 1 for shape in fit.shapes.values())
        return fit.deviance / len(problem.rows) + LEAST_FILTERED_SHARE * parameters

    fits = [] if problem.linear else _fits(problem)
    best = min((fit for fit in fits if fit.explained_share() >= ROUGH), key=score, default=None)
    return best if best and score(best) < score(rough_fit(problem)) else None


def _fits(problem: Problem) -> Iterator[Fit]:
    if np.ptp(problem.angles[problem.rows]) > LEAST_SWING:
        yield from _under_gravity(problem)
    if len(problem.moving) > 1:
        for integrators in (0, 1):
            yield from _under_other_inputs(problem, integrators)


def _under_gravity(problem: Problem) -> Iterator[Fit]:
    """A spring, a servo and any bent linear plant also have a load that depends on the output.

    So the load must be curved, and curved as a cosine is.
    """
    angles, regressions = problem.angles, InverseDynamics.by_length(problem, integrators=1)
    powers = np.vander(angles - angles.mean(), 4).T
    turns = np.array([np.cos(angles), np.sin(angles)])
    for index in problem.moving if regressions else []:
        with_offset = np.vstack([turns, powers[-1]])
        regression, offset = _best(regressions, index, with_offset)
        if offset.left > MOST_LEFT:
            continue
        own, constant, spring, cubic = (
            regression.solved(index, each) for each in (turns, powers[-1:], powers[-2:], powers)
        )
        if np.ptp(angles) > WIDE_SWING and _beats(offset, own):
            own = offset
        # An input that is itself made of the angle needs no motion.
        still = regression.solved(index, with_offset, without=MOTION)
        is_needed = _beats(own, constant) and _beats(own, still)
        # Of what a free curve gains over a straight line, the cosine must gain half.
        is_otherwise_curved = _beats(cubic, own) and own.left > (spring.left + cubic.left) / 2
        if is_needed and not (is_otherwise_curved or _beats(spring, own)):
            fit = _fitted(problem, {index: _joint(problem, own)})
            if _beats(own, spring) or _beats_a_spring(fit, index):
                yield fit


def _beats_a_spring(fit: Fit, index: int) -> bool:
    """The regression sees finer details than a fit does, but a fit sees better through noise."""
    shape, middle = fit.shapes[index], fit.problem.angles.mean()
    problem = replace(fit.problem, angles=SHRUNK * (fit.problem.angles - middle))
    # With q so small, a cos q + b sin q is a + b q. It starts as the tangent to the fit's cosine.
    (_, (a, b)), friction = shape.links
    cos, sin = math.cos(middle), math.sin(middle)
    spring = Link(GRAVITY, np.array([a * cos + b * sin, (b * cos - a * sin) / SHRUNK]))
    rival = _fitted(problem, {index: shape.with_links([spring, friction])})
    return is_clear((rival.deviance - fit.deviance) / len(problem.rows), effective_samples(fit))


def _joint(problem: Problem, solution: Solution) -> Shape:
    a, b, *load = solution.of_loads
    friction = Link(LOADED_FRICTION if load else FRICTION, np.r_[abs(solution.ks), load])
    # Without damping, the angle integrates twice.
    is_damped = abs(solution.kv) * len(problem.output) > abs(solution.ka)
    lag = _lag(problem, solution, integrators=1 if is_damped else 2)
    return lag.with_links([Link(GRAVITY, np.array([a, b])), friction])


def _under_other_inputs(problem: Problem, integrators: int) -> Iterator[Fit]:
    """A path for each input describes such a joint, but for its friction, which feels them all."""
    regressions = InverseDynamics.by_length(problem, integrators)
    inputs = problem.inputs + problem.first_inputs[:, None]
    for index in problem.moving if regressions else []:
        loads = np.vstack([np.ones(inputs.shape[1]), np.delete(inputs, index, axis=0)])
        regression, own = _best(regressions, index, loads)
        # The equation can be solved for a load too. But that moves more calmly than the input.
        is_calmer = np.diff(own.of_loads @ loads).std() < np.diff(inputs[index]).std()
        if own.left > MOST_LEFT or not is_calmer:
            continue
        # Inputs that move together explain each other, so the motion must explain the rest.
        if own.left > MOST_LEFT * regression.solved(index, loads, without=MOTION).left:
            continue
        rivals = (
            regression.solved(index, loads[:1]),
            regression.solved(index, loads, without=["ks"]),
        )
        if all(_beats(own, rival) for rival in rivals):
            lag, (load, *opposed) = _lag(problem, own, integrators), own.of_loads
            friction = Link(LOADED_FRICTION, np.r_[abs(own.ks), load, np.negative(opposed)])
            # A load that is measured has been changing since the sample before.
            shapes = dict.fromkeys(problem.moving, lag.with_dead_time(-0.5))
            yield _fitted(problem, shapes | {index: lag.with_links([friction])})


def _best(
    regressions: list[InverseDynamics], index: int, loads: Array
) -> tuple[InverseDynamics, Solution]:
    return min(((each, each.solved(index, loads)) for each in regressions), key=lambda p: p[1].left)


def _beats(solution: Solution, rival: Solution) -> bool:
    return is_clear(math.log(rival.left / solution.left), effective_count(solution.errors, TINY))


def _lag(problem: Problem, solution: Solution, integrators: int) -> Shape:
    # Where either is next to nothing, its sign is chance.
    lag = max(abs(solution.ka) / (abs(solution.kv) + TINY), QUICKEST)
    lag = min(lag, len(problem.output)) if integrators < 2 else QUICKEST
    dead_time = np.clip(solution.dead_time, SHORTEST_DEAD_TIME, problem.longest_dead_time - 1)
    return Shape.of(Structure(integrators=integrators, start=Start.UNKNOWN), dead_time, lag)


def _fitted(problem: Problem, shapes: Shapes) -> Fit:
    """A load's dead time is below 0, and must be free to come back there in closed loop too."""
    has_load = any(shape.dead_time < 0 for shape in shapes.values())
    free = replace(problem, feedthrough=problem.feedthrough or has_load)
    fit = refine(Fit(free, shapes, without_inputs(problem).noise))
    return Fit(problem, fit.shapes, fit.noise)
