"""Finds the parameters of a shape: a coarse scan for a start, then Levenberg-Marquardt steps."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from great_ros.core.arrays import Array
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit, Shapes, stabilized
from great_ros.core.model.problem import Problem
from great_ros.core.model.regression import solve
from great_ros.core.model.transfer import DEAD_TIME, LOG_TIME_SCALE, Shape

# Inputs that repeat match at several dead times. The scan prefers the shorter by this per sample.
SHORTER_IS_BETTER = 0.4
# A difference of two sums is rounding if it is below this share of them.
ROUNDING = 1e-9
# The deviance has a kink at each whole dead time, so the steps begin this far beside it.
BESIDE_THE_KINK = 0.1

MOST_STEPS = 30
# The steps end when the deviance changes by less than this. To choose between candidates, this much
# per row is enough.
TOLERANCE, TOLERANCE_PER_ROW = 0.2, 1e-3
# A fit is given up if so many more steps like its last would not reach its rival.
HOPE = 5
# A step changes no log T by more than this. A lag that shrank too far at once would have no effect
# any more, and could not grow again.
LONGEST_STEP = 1.5
# What a step tries in turn until one helps: Marquardt's λ, and whether the dead time must stay
# between its two kinks.
ATTEMPTS = ((1e-9, False), (1e-6, True), (1e-4, True), (3e-3, True), (1e-1, False), (3, False))


class Match(NamedTuple):
    shape: Shape
    # What it takes off the deviance: N log (squared errors without it / squared errors with it).
    saving: float


class Scan:
    """Finds the best whole dead time of each shape, under a noise filter.

    A least-squares fit needs only sums of products, and cross-correlation gives those at every dead
    time at once. For so rough a start, the runs count as one and have no transients.
    """

    def __init__(self, problem: Problem, index: int, noise: Noise, earliest: int = 0) -> None:
        """A negative `earliest` lets the output answer so many samples before the input."""
        self._problem, self._index = problem, index
        longest, length = problem.longest_dead_time, len(problem.output)
        self._dead_times = np.arange(min(earliest, -problem.feedthrough), longest)
        self._size = next_fast_len(length + longest + 1, real=True)
        self._noise = replace(noise, restarts=noise.restarts[:0])
        self._weights = np.zeros(length)
        self._weights[problem.rows] = noise.weights
        # The last rows would answer inputs from beyond the end.
        self._weights[length + earliest :] = 0
        self._of_weights = rfft(self._weights, self._size)
        # An offset and a drift are fitted along with each shape.
        self._trends = trends = problem.trends(length)
        self._trend_inverse = solve((trends * self._weights) @ trends.T, np.eye(len(trends)))
        self._target = self._joined = self._as_target(problem.output)
        if len(problem.runs) > 1:
            self._joined = self._as_target(problem.joined_output)

    def best(self, shapes: list[Shape], sign: float = 0.0, longest: float = math.inf) -> Match:
        """With a `sign`, only a gain of that sign counts. `longest` bounds the dead time."""
        matches = (self._match(shape.with_dead_time(-1), sign, longest) for shape in shapes)
        return max(matches, key=lambda match: match.saving)

    def _match(self, shape: Shape, sign: float, longest: float) -> Match:
        problem, output, target = self._problem, self._problem.output, self._target
        if shape.structure.integrators:
            output, target = problem.joined_output, self._joined
        whole = target[1]
        if shape.stabilizer:
            target = self._as_target(stabilized(output, [shape]))
        spectra, squares = target
        response = problem.responses(self._index, shape)[0]
        response = self._noise.whiten(problem.high_passed(response))
        products = self._correlate(spectra, response)
        with_errors, with_trends = products[0], products[1:]
        energy = self._correlate(self._of_weights, np.square(response))
        beyond_trends = energy - (with_trends * (self._trend_inverse @ with_trends)).sum(axis=0)
        explained = with_errors**2 / np.maximum(beyond_trends, ROUNDING * energy.max() + 1e-100)
        explained *= sign * with_errors >= 0
        left = np.maximum(squares - explained, ROUNDING * squares)
        savings = len(problem.rows) * np.log(whole / left)
        merits = savings - SHORTER_IS_BETTER * np.abs(self._dead_times + 1)
        best = np.argmax(merits[self._dead_times <= longest])
        return Match(shape.with_dead_time(self._dead_times[best] + BESIDE_THE_KINK), savings[best])

    def _correlate(self, spectra: np.ndarray, response: Array) -> Array:
        """Σ weight · signal · delayed response, at each dead time."""
        products = irfft(spectra * rfft(response, self._size).conj(), self._size)
        return products[..., self._dead_times + 1]

    def _as_target(self, output: Array) -> tuple[np.ndarray, float]:
        """The spectra of the errors without any response and of the trends; and their squares."""
        problem, weights, trends = self._problem, self._weights, self._trends
        errors, usable = np.zeros(len(output)), output[problem.rows]
        errors[problem.rows] = self._noise.whiten(problem.high_passed(usable - usable[0]))
        errors -= (weights * errors) @ trends.T @ self._trend_inverse @ trends
        spectra = rfft(weights * np.vstack([errors, trends]), self._size)
        return spectra, float(weights @ np.square(errors)) + 1e-100


def refine(fit: Fit, rival: float = math.inf, finely: bool = False) -> Fit:
    """Step until the shapes and the noise model agree with each other."""
    tolerance = TOLERANCE if finely else max(TOLERANCE, TOLERANCE_PER_ROW * len(fit.problem.rows))
    for _ in range(MOST_STEPS):
        previous, fit = fit, _step(fit) or Fit(fit.problem, fit.shapes, fit.noise)
        change = abs(previous.deviance - fit.deviance)
        if change < tolerance or fit.deviance - HOPE * change > rival:
            break
    return fit


def _step(fit: Fit) -> Fit | None:
    """Solve (J W Jᵀ + λ S) δ = J W e, and move the shapes by their part of δ. None if none helps.

    The other parts of δ are not applied, since the next Fit solves for those parameters anyway.
    """
    problem, shapes = fit.problem, fit.shapes
    if not shapes:
        return None
    values = np.concatenate([shape.parameters for shape in shapes.values()])
    curvature, slope = fit.derivatives.curvature, fit.derivatives.slopes.sum(axis=1)
    of_shapes, of_noise = slice(len(values)), slice(len(slope) - len(fit.noise.filter) + 1, None)
    # The noise model is where it should be, whatever its correction makes the slope say.
    slope[of_noise] = 0
    # S is the curvature's diagonal. Adding the squared errors also holds back a parameter that has
    # next to no effect. The linear parameters are solved for exactly, and need no damping.
    squared_errors = fit.noise.weights @ np.square(fit.errors)
    stiffness = np.zeros(len(slope))
    stiffness[of_shapes] = curvature.diagonal()[of_shapes] + squared_errors
    stiffness[of_noise] = curvature.diagonal()[of_noise]

    for damping, within_sample in ATTEMPTS:
        low, high = np.hstack([_limits(problem, each, within_sample) for each in shapes.values()])
        move = _limited_move(
            curvature + damping * np.diag(stiffness), slope, low - values, high - values
        )
        if abs(move @ slope[of_shapes]) / fit.noise.variance < TOLERANCE / 10:
            return None
        trial = Fit(problem, _moved(shapes, move, low, high), fit.noise)
        if trial.squared_errors < squared_errors or trial.deviance < fit.deviance - TOLERANCE:
            return trial
    return None


def _limits(problem: Problem, shape: Shape, within_sample: bool) -> Array:
    """The lowest and the highest parameters that one step may reach, as two rows."""
    bounds = problem.bounds(shape)
    limits = bounds.copy()
    limits[:, LOG_TIME_SCALE] = shape.parameters[LOG_TIME_SCALE] + np.array(
        [-LONGEST_STEP, LONGEST_STEP]
    )
    if within_sample:
        # From a kink, it may go either way.
        limits[:, DEAD_TIME] = math.ceil(shape.dead_time) - 1, math.floor(shape.dead_time) + 1
    return limits.clip(*bounds)


def _limited_move(curvature: Array, slope: Array, low: Array, high: Array) -> Array:
    """The shapes' part of δ. What would pass its limit stops there, and the rest adapts to that."""
    move = solve(curvature, slope)[: len(low)]
    stopped = np.flatnonzero((move < low) | (move > high))
    curvature, slope = curvature.copy(), slope.copy()
    # The equation of such a parameter becomes: δ is its limit.
    curvature[stopped] = np.diag(curvature.diagonal())[stopped]
    slope[stopped] = (curvature.diagonal()[: len(low)] * move.clip(low, high))[stopped]
    return solve(curvature, slope)[: len(low)].clip(low, high) if len(stopped) else move


def _moved(shapes: Shapes, move: Array, low: Array, high: Array) -> Shapes:
    """The shapes after this step. Their parameters follow each other in each vector."""
    moved, first = {}, 0
    for index, shape in shapes.items():
        own = slice(first, first := first + shape.size)
        step = move[own].copy()
        # A step trades dead time against T itself, and not against log T.
        step[LOG_TIME_SCALE] = math.log(max(1 + step[LOG_TIME_SCALE], math.exp(-LONGEST_STEP)))
        moved[index] = Shape(shape.structure, (shape.parameters + step).clip(low[own], high[own]))
    return moved
