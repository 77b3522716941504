"""Least squares on a joint's inverse dynamics, in the units of a `Problem`.

    u(t - L) = ks sign(v) + kv v + ka dv/dt + Σ cⱼ loadⱼ

Every column passes the same low-pass filter, which calms the noise of the differences and leaves
the equation true. The rows in which the joint may stick are left out, since friction is then
anything up to ks.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import TINY, Array
from great_ros.core.model.problem import Problem
from great_ros.core.model.regression import solve

# The filter is a moving average of one of these lengths, taken twice.
LENGTHS = (3, 7, 15, 41)
# The joint may stick while its speed is below this share of its spread.
STILL = 0.05
# The regression takes at most about so many rows, evenly spread, and fewer to try each delay.
MOST_ROWS, ROWS_FOR_THE_DELAY = 1500, 300
# It needs so many rows, and so many of the filter's lengths.
FEWEST_ROWS, FEWEST_LENGTHS = 60, 8
# In each of so many rounds, a row's weight is halved at this times the median squared error.
ROUNDS, OUTLYING = 4, 10
# Less than this share of the input's variance is rounding.
FINEST = 1e-7
# The terms that depend on the motion, in the order of their columns.
MOTION = ("ks", "kv", "ka")


class Solution(NamedTuple):
    ks: float
    kv: float
    ka: float
    of_loads: Array
    dead_time: float
    errors: Array
    # The errors' share of the input's variance.
    left: float


class InverseDynamics:
    """For one length of the filter. With one integrator, the output is the position, and else v."""

    def __init__(self, problem: Problem, integrators: int, length: int) -> None:
        self._problem, self._length, usable = problem, length, problem.rows
        measured = np.interp(np.arange(len(problem.output)), usable, problem.output[usable])
        speed = np.gradient(measured) if integrators else measured + problem.first_output
        calm = uniform_filter1d(speed, length // 4 * 2 + 1)
        moves = np.zeros(len(speed))
        moves[usable] = np.abs(calm[usable]) > STILL * calm[usable].std()
        moves[[run.stop - 1 for run in problem.runs]] = 0
        rows = np.flatnonzero(uniform_filter1d(moves, 2 * length + 3, mode="constant") > 1 - 1e-9)
        self._has_enough = len(rows) >= max(FEWEST_ROWS, FEWEST_LENGTHS * length)
        self._rows = rows[:: len(rows) // MOST_ROWS + 1]
        self._goes_both_ways = min((calm[rows] > 0).sum(), (calm[rows] < 0).sum()) > 2 * length
        # The mean of sign(v) over each sample.
        signs = np.clip(2 * calm / (np.abs(np.gradient(calm)) + TINY), -1, 1)
        self._motion = self._filtered(np.array([signs, speed, np.gradient(speed)]))[:, self._rows]

    @classmethod
    def by_length(cls, problem: Problem, integrators: int) -> list["InverseDynamics"]:
        every = (cls(problem, integrators, length) for length in LENGTHS)
        usable = [each for each in every if each._has_enough]
        # A long filter may keep only the moves one way, in which friction is just a constant.
        return [each for each in usable if each._goes_both_ways] or usable

    def solved(self, index: int, loads: Array, *, without: Collection[str] = ()) -> Solution:
        """`loads` has a signal per row. `without` names the terms of MOTION that stay 0."""
        motion = self._motion * np.array([[term not in without] for term in MOTION])
        columns = np.vstack([motion, self._filtered(loads)[:, self._rows]])
        inputs = self._filtered(self._problem.true_input(index))
        delay = self._best_delay(columns, inputs)
        # The input's slope makes up the rest of the delay, and its bend the differences' blur.
        slopes = np.gradient(inputs)
        late = np.maximum(self._rows - delay, 0)
        target, *own = np.array([inputs, slopes, np.gradient(slopes)])[:, late]
        found, errors = _robustly(np.vstack([columns, *own]), target)
        # A held input acts half a sample late on average.
        dead_time = delay + found[-2] - 0.5
        left = FINEST + (np.mean(errors**2) + TINY) / (target.var() + TINY)
        return Solution(found[0], found[1], found[2], found[3:-2], dead_time, errors, left)

    def _best_delay(self, columns: Array, inputs: Array) -> int:
        some = slice(None, None, len(self._rows) // ROWS_FOR_THE_DELAY + 1)
        delays, columns = np.arange(self._problem.longest_dead_time), columns[:, some]
        targets = inputs[np.maximum(self._rows[some] - delays[:, None], 0)]
        products = columns @ targets.T
        explained = (solve(columns @ columns.T, products) * products).sum(axis=0)
        return int(np.argmin(np.square(targets).sum(axis=1) - explained))

    def _filtered(self, signals: Array) -> Array:
        return uniform_filter1d(uniform_filter1d(signals, self._length), self._length)


def _robustly(columns: Array, target: Array) -> tuple[Array, Array]:
    """The coefficients and the weighted errors. A joint that sticks unnoticed makes outliers."""
    weights = np.ones(len(target))
    for _ in range(ROUNDS):
        weighed = columns * weights
        found = solve(weighed @ columns.T, weighed @ target)
        errors = target - found @ columns
        scale = np.median(weights * errors**2) + FINEST * target.var() + TINY
        weights = 1 / (1 + errors**2 / (OUTLYING * scale))
    return found, errors * np.sqrt(weights)
