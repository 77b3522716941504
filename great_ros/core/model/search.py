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
# The cost has a kink at each whole dead time, so the steps begin this far beside it.
BESIDE_THE_KINK = 0.1

MOST_STEPS = 30
# The steps end when the cost changes by less than this. To choose between structures, this much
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
    # What it takes off the cost: N log (squared errors without it / squared errors with it).
    saving: float


def scan(problem: Problem, index: int, grid: list[Shape], noise: Noise) -> list[Match]:
    """Each shape of the grid at its best whole dead time. The grid's own dead time is -1.

    A least-squares fit needs only sums of products, and cross-correlation gives those at every dead
    time at once. For so rough a start, the runs count as one and have no transients.
    """
    longest, length = problem.longest_dead_time, len(problem.output)
    dead_times = np.arange(-1 if problem.feedthrough else 0, longest)
    size = next_fast_len(length + longest + 1, real=True)
    noise = replace(noise, restarts=noise.restarts[:0])
    weights = np.zeros(length)
    weights[problem.rows] = noise.weights
    # An offset and a drift are fitted along with each shape.
    trends = problem.trends(length)
    trend_inverse = solve((trends * weights) @ trends.T, np.eye(len(trends)))

    def spectrum(signals: Array) -> np.ndarray:
        return rfft(weights * signals, size)

    def correlate(spectra: np.ndarray, response: Array) -> Array:
        """Σ weight · signal · delayed response, at each dead time."""
        return irfft(spectra * rfft(response, size).conj(), size)[..., dead_times + 1]

    def target(output: Array) -> tuple[np.ndarray, float]:
        """The spectra of the errors without any response and of the trends; and their squares."""
        errors = np.zeros(length)
        usable = output[problem.rows]
        errors[problem.rows] = noise.whiten(problem.high_passed(usable - usable[0]))
        errors -= (weights * errors) @ trends.T @ trend_inverse @ trends
        return spectrum(np.vstack([errors, trends])), float(weights @ np.square(errors)) + 1e-100

    inputs = noise.whiten(problem.high_passed(problem.inputs[index]))
    plain, of_ones, matches = target(problem.output), spectrum(np.ones(length)), []
    for shape in grid:
        spectra, squares = (
            target(stabilized(problem.output, [shape])) if shape.stabilizer else plain
        )
        response = shape.responses(inputs)[0]
        with_errors, *with_trends = correlate(spectra, response)
        energy = correlate(of_ones, np.square(response))
        beyond_trends = energy - (with_trends * (trend_inverse @ with_trends)).sum(axis=0)
        explained = with_errors**2 / np.maximum(beyond_trends, ROUNDING * energy.max() + 1e-100)
        left = np.maximum(squares - explained, ROUNDING * squares)
        savings = len(problem.rows) * np.log(plain[1] / left)
        best = np.argmax(savings - SHORTER_IS_BETTER * dead_times)
        matches.append(
            Match(shape.with_dead_time(dead_times[best] + BESIDE_THE_KINK), savings[best])
        )
    return matches


def best_match(problem: Problem, index: int, grid: list[Shape], noise: Noise) -> Match:
    return max(scan(problem, index, grid, noise), key=lambda match: match.saving)


def refine(fit: Fit, rival_cost: float = math.inf, finely: bool = False) -> Fit:
    """Step until the shapes and the noise model agree with each other."""
    tolerance = TOLERANCE if finely else max(TOLERANCE, TOLERANCE_PER_ROW * len(fit.problem.rows))
    for _ in range(MOST_STEPS):
        previous, fit = fit, _step(fit) or Fit(fit.problem, fit.shapes, fit.noise)
        change = abs(previous.cost - fit.cost)
        if change < tolerance or fit.cost - HOPE * change > rival_cost:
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
        trial = Fit(problem, _with_values(shapes, np.clip(values + move, low, high)), fit.noise)
        if trial.squared_errors < squared_errors or trial.cost < fit.cost - TOLERANCE:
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
        limits[:, DEAD_TIME] = math.floor(shape.dead_time) + np.array([0, 1])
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


def _with_values(shapes: Shapes, values: Array) -> Shapes:
    """The shapes with these parameters, which follow each other in one vector."""
    moved = {}
    for index, shape in shapes.items():
        own, values = np.split(values, [shape.size])
        moved[index] = Shape(shape.structure, own)
    return moved
