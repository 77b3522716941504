"""A start for the search on a joint under a load, by least squares on its inverse dynamics.

    u(t - L) = ks sign(v) + kv v + ka dv/dt + load

The load is gravity, a cos q + b sin q, if the output is the joint's angle q. Or it is a sum of the
other inputs, as when the user names cos(q), and the output may then be v too. Every column passes
the same low-pass filter, which calms the differences' noise and leaves the equation true.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import TINY, Array
from great_ros.core.model.elements import FRICTION, GRAVITY, Link
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit, Shapes
from great_ros.core.model.problem import Problem
from great_ros.core.model.regression import solve
from great_ros.core.model.score import LEAST_FILTERED_SHARE, LEAST_SHARE, effective_count
from great_ros.core.model.transfer import Shape, Start, Structure
from great_ros.core.model.window import WIDTH

# The filter is a moving average of one of these lengths, taken twice.
LENGTHS = (3, 7, 15, 41)
# The joint may stick while its speed is below this share of its spread. Friction is then unknown.
STILL = 0.05
# The regression takes about so many rows, evenly spread, and needs so many.
MOST_ROWS, FEWEST_ROWS = 1500, 60
# It may leave this share of the input's variance.
MOST_LEFT = 0.1
# Less than this share is rounding.
FINEST = 1e-7
ROUNDS, OUTLYING = 4, 10
# Within this angle in radians, no data could tell gravity from a spring.
LEAST_SWING = 0.1
# The rows of `_Regression.columns`. The loads follow.
SIGN, SPEED, ACCELERATION = range(3)


class _Solution(NamedTuple):
    coefficients: Array
    dead_time: float
    errors: Array
    # The share of the input's variance that the errors have.
    left: float

    def beats(self, rival: "_Solution") -> bool:
        """By as much as the score asks of a parameter, and far beyond chance."""
        chance = 2 * WIDTH / effective_count(rival.errors, 0)
        return math.log(rival.left / self.left) > max(LEAST_SHARE, chance)


def loaded_joint(problem: Problem) -> Fit | None:
    """The best fit from such a start, or None if the data shows no such joint."""
    fits = (_fitted(problem, shapes) for shapes in _starts(problem))

    def score(fit: Fit) -> float:
        parameters = sum(shape.size + 1 for shape in fit.shapes.values())
        return fit.deviance / len(problem.rows) + LEAST_FILTERED_SHARE * parameters

    return min(fits, key=score, default=None)


def _fitted(problem: Problem, shapes: Shapes) -> Fit:
    """A load's dead time is below 0, and must be free to come back there in closed loop too."""
    has_load = any(shape.dead_time < 0 for shape in shapes.values())
    free = replace(problem, feedthrough=problem.feedthrough or has_load)
    fit = refine(Fit(free, shapes, problem.no_filter))
    return Fit(problem, fit.shapes, fit.noise)


def _starts(problem: Problem) -> Iterator[Shapes]:
    if problem.linear:
        return
    # With one input there is only gravity, which needs the output to be the angle.
    for integrators in (1, 0)[: len(problem.moving)]:
        filtered = [_Regression(problem, integrators, length) for length in LENGTHS]
        regressions = [each for each in filtered if len(each.rows) >= FEWEST_ROWS]
        for index in problem.moving if regressions else []:
            if integrators and np.ptp(problem.angles[problem.rows]) > LEAST_SWING:
                yield from _under_gravity(index, regressions)
            if len(problem.moving) > 1:
                yield from _under_other_inputs(problem, index, regressions)


def _under_gravity(index: int, regressions: list["_Regression"]) -> Iterator[Shapes]:
    """Over a small swing, gravity acts as a spring or a servo would. So its curve must show."""
    solutions = {each: each.solved(index, each.motion, each.turns) for each in regressions}
    best, own = min(solutions.items(), key=lambda pair: pair[1].left)
    # The second rival wins if the input is itself made of the angle.
    rivals = (best.motion, best.spring), (best.turns,)
    if own.left < MOST_LEFT and all(own.beats(best.solved(index, *each)) for each in rivals):
        ks, _, _, *weight = own.coefficients
        links = [Link(GRAVITY, np.array(weight)), Link(FRICTION, np.array([abs(ks)]))]
        yield {index: best.shape(own).with_links(links)}


def _under_other_inputs(
    problem: Problem, index: int, regressions: list["_Regression"]
) -> Iterator[Shapes]:
    """Separate paths describe such a joint, but for its friction, which feels all the inputs."""
    solutions = {each: each.solved(index, each.motion, each.others(index)) for each in regressions}
    best, own = min(solutions.items(), key=lambda pair: pair[1].left)
    loads = best.others(index)
    rivals = (best.motion, loads[:1]), (best.motion[SPEED:], loads)
    if own.left < MOST_LEFT and all(own.beats(best.solved(index, *each)) for each in rivals):
        (ks, _, _, load, *opposed), shape = own.coefficients, best.shape(own)
        # The equation can be solved for a load too. But that moves more calmly than the input.
        moves = np.diff(problem.inputs)
        if moves[index].std() < (opposed @ np.delete(moves, index, axis=0)).std():
            return
        friction = Link(FRICTION, np.r_[abs(ks), load, np.negative(opposed)])
        # A load that is measured has been changing since the sample before.
        shapes = dict.fromkeys(problem.moving, shape.with_dead_time(-0.5))
        yield shapes | {index: shape.with_links([friction])}


class _Regression:
    """The filtered columns, in some of the rows in which the joint moves."""

    def __init__(self, problem: Problem, integrators: int, length: int) -> None:
        self._problem, self._integrators, self._length = problem, integrators, length
        measured = np.interp(np.arange(len(problem.output)), problem.rows, problem.output[problem.rows])
        speed = np.gradient(measured) if integrators else measured + problem.first_output
        calm = uniform_filter1d(speed, length // 4 * 2 + 1)
        known = np.zeros(len(speed))
        known[problem.rows] = np.abs(calm[problem.rows]) > STILL * calm[problem.rows].std()
        known[[0, *(run.stop - 1 for run in problem.runs)]] = 0
        rows = np.flatnonzero(uniform_filter1d(known, 2 * length + 1, mode="constant") > 1 - 1e-9)
        self.rows = rows[:: len(rows) // MOST_ROWS + 1]
        # The mean of sign(v) over each sample.
        signs = np.clip(2 * calm / (np.abs(np.gradient(calm)) + TINY), -1, 1)
        self.motion = self._filtered(np.array([signs, speed, np.gradient(speed)]))
        angles = problem.angles
        self.turns = self._filtered(np.array([np.cos(angles), np.sin(angles)]))
        self.spring = self._filtered(np.array([np.ones(len(angles)), measured]))

    def others(self, index: int) -> Array:
        """A constant, and the other inputs."""
        problem = self._problem
        others = np.delete(problem.inputs + problem.first_inputs[:, None], index, axis=0)
        return self._filtered(np.vstack([np.ones(len(problem.output)), others]))

    def solved(self, index: int, *regressors: Array) -> _Solution:
        """At the best dead time, in half samples."""
        problem = self._problem
        columns = np.vstack(regressors)
        inputs = self._smoothed(problem.true_input(index))
        delays = np.arange(problem.longest_dead_time)
        targets = inputs[(self.rows - delays[:, None]).clip(0)]
        gram = columns @ columns.T
        products = columns @ targets.T
        left = np.square(targets).sum(axis=1) - (solve(gram, products) * products).sum(axis=0)
        best = int(np.argmin(left))
        # The input's slope makes up the rest of the delay, and its bend the differences' blur.
        slopes = np.gradient(inputs)
        own = np.array([slopes, np.gradient(slopes)])[:, (self.rows - best).clip(0)]
        columns = np.vstack([columns, own])
        target, weights = targets[best], np.ones(len(self.rows))
        # Where the joint has stuck unnoticed or has hit a stop, the errors are outliers.
        for _ in range(ROUNDS):
            weighed = columns * weights
            *coefficients, later, _ = found = solve(weighed @ columns.T, weighed @ target)
            errors = (target - found @ columns) * np.sqrt(weights)
            variance = np.median(errors**2) + FINEST * target.var() + TINY
            weights = 1 / (1 + (target - found @ columns) ** 2 / (OUTLYING * variance))
        share = FINEST + np.mean(errors**2) / (target.var() + TINY)
        # A held input acts half a sample late on average.
        return _Solution(np.array(coefficients), best + later - 0.5, errors, share)

    def shape(self, solution: _Solution) -> Shape:
        longest = len(self._problem.output) / 10
        kv, ka = solution.coefficients[[SPEED, ACCELERATION]]
        lag = np.clip(ka / kv if ka * kv > 0 else longest, 0.3, longest)
        dead_time = np.clip(solution.dead_time, 0.05, self._problem.longest_dead_time - 1)
        structure = Structure(integrators=self._integrators, start=Start.UNKNOWN)
        return Shape.of(structure, dead_time, lag)

    def _filtered(self, signals: Array) -> Array:
        return self._smoothed(signals)[:, self.rows]

    def _smoothed(self, signals: Array) -> Array:
        return uniform_filter1d(uniform_filter1d(signals, self._length), self._length)
