"""Where the plant has changed: binary segmentation with a score test, a Chow test in one step.

Near a fit, the errors are linear in the parameters: e(θ + δ) ≈ e - J δ. So one linear regression on
each side of a split tells what the two sides would gain by parameters of their own.

The rows are cut into cells, and a split lies on an edge between two of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve

# Each cell has as many moves of the inputs as the next, and at least one.
MOST_CELLS = 128
# Either side of a split has so many rows and cells at least.
FEWEST_ROWS, FEWEST_CELLS = 100, 3
# A split is beyond chance if it takes this off the deviance, and this much more per parameter.
SIGNIFICANT, PER_PARAMETER = 30, 3
# No real robot is exactly linear, so that alone would find changes everywhere. On one side, the
# response must also be off by a LARGE share, or by a SMALL one that makes up half of the errors.
LARGE, SMALL = 0.5, 0.015
# One side is junk if its errors outweigh the response, and the other's have this share of it.
CALM = 0.1


class Split(NamedTuple):
    # What it takes off the deviance. Of the outputs' splits, the one that saves most is made.
    saving: float
    edge: int


def parts(data: Dataset, fits: list[Fit]) -> list[tuple[int, int]]:
    """The first and the stop row of each part, from the latest back. Empty if nothing has changed.

    Only the latest is split to the end. The cells beside a split may hold the change, and are left
    out.
    """
    moves = data.input_changes()
    if len(moves) < 2 * FEWEST_CELLS:
        return []
    inner = moves[len(moves) * np.arange(1, MOST_CELLS) // MOST_CELLS]
    edges = np.unique([0, *inner, len(data)])
    tests = [_ChowTest(fit, edges) for fit in fits]
    earlier, first = [], 0
    while splits := [split for test in tests if (split := test.best_split(first))]:
        edge = max(splits).edge
        earlier.append((edges[first], edges[edge - 1]))
        first = edge + 1
    return [(edges[first], len(data)), *reversed(earlier)] if earlier else []


class _ChowTest:
    """One output's regressions between any two edges, from running sums of Gram matrices.

    The signals of each matrix are the trends, the sensitivities J, and last the error.
    """

    def __init__(self, fit: Fit, edges: Indices) -> None:
        self._rows, self._last = fit.problem.rows.searchsorted(edges), len(edges) - 1
        trends = fit.problem.trends(len(fit.disturbance))
        self._trends, self._parameters = slice(len(trends)), slice(len(trends), -1)
        signals = np.vstack([_sensitivities(fit), fit.disturbance])
        weights = np.sqrt(fit.noise.weights / fit.noise.variance)
        self._whitened = self._running_sums(
            np.vstack([trends, fit.noise.whiten(signals)]) * weights
        )
        self._free_run = self._running_sums(np.vstack([trends, signals]))
        # The output is linear in the numerators, so J times this δ is the response itself.
        self._response = np.concatenate(
            [
                np.append(np.zeros(shape.size), fit.transfer_function(index).numerator)
                for index, shape in fit.shapes.items()
            ]
        )
        # The simulated output, or behind integrators its rate.
        self._motion = fit.free_run()[1]
        for _ in range(max(shape.structure.integrators for shape in fit.shapes.values())):
            self._motion = np.gradient(self._motion)

    def best_split(self, first: int) -> Split | None:
        """The change in the cells from this edge on, if there is one."""
        edges = np.arange(first + FEWEST_CELLS, self._last - FEWEST_CELLS + 1)
        before, after = self._rows[edges] - self._rows[first], self._rows[-1] - self._rows[edges]
        edges = edges[np.minimum(before, after) >= FEWEST_ROWS]
        if not len(edges):
            return None
        return self._new_parameters(first, edges) or self._junk(first, edges)

    def _new_parameters(self, first: int, edges: Indices) -> Split | None:
        """The split whose sides gain most by parameters of their own, if that is a change."""
        last, (pooled, pooled_saving) = self._last, self._regress(first, self._last)
        saving, edge = max(
            (self._regress(first, edge)[1] + self._regress(edge, last)[1] - pooled_saving, edge)
            for edge in edges.tolist()
        )
        is_change = (
            saving > SIGNIFICANT + PER_PARAMETER * len(pooled)
            and self._moves_alike(first, edge)
            and (self._differs(first, edge, pooled) or self._differs(edge, last, pooled))
        )
        return Split(saving, edge) if is_change else None

    def _junk(self, first: int, edges: Indices) -> Split | None:
        """Where errors come to drown the response, as in a landing, or where they cease to."""
        energies, rows = self._free_run[:, -1, -1], self._rows
        counts = np.array([rows[edges] - rows[first], rows[-1] - rows[edges]])
        sums = np.array([energies[edges] - energies[first], energies[-1] - energies[edges]])
        variances = np.maximum(sums / counts, 1e-100)
        likeliest = np.argmin((counts * np.log(variances)).sum(axis=0))
        calm, rough = np.sort(variances[:, likeliest])
        response = self._energy(0, self._last, self._response) / rows[-1]
        # It saves nothing in that sense, so new parameters on another output go first.
        return Split(0.0, int(edges[likeliest])) if calm / CALM < response < rough else None

    def _moves_alike(self, first: int, edge: int) -> bool:
        """Whether both sides cover the same range. If not, the plant may just not be linear."""
        before, after = np.split(self._motion, self._rows[[first, edge]])[1:]
        return bool(abs(before.mean() - after.mean()) < (before.std() + after.std()) / 2)

    def _differs(self, start: int, stop: int, pooled: Array) -> bool:
        """Whether the free run between these edges plainly needs another δ than the pooled one."""
        own = self._regress(start, stop)[0]
        errors_with_own, errors_with_pooled = (
            self._energy(start, stop, -delta, with_errors=True) for delta in (own, pooled)
        )
        share = SMALL if errors_with_own < errors_with_pooled / 2 else LARGE
        change, response = (
            self._energy(start, stop, each) for each in (own - pooled, self._response)
        )
        return change > share**2 * response

    def _regress(self, start: int, stop: int) -> tuple[Array, float]:
        """The best δ between these edges, and what it takes off the deviance."""
        gram = self._whitened[stop] - self._whitened[start]
        coefficients = solve(gram[:-1, :-1], gram[:-1, -1])
        return coefficients[self._parameters.start :], float(coefficients @ gram[:-1, -1])

    def _energy(self, start: int, stop: int, delta: Array, with_errors: bool = False) -> float:
        """The sum of squares of J δ in the free run, or of J δ + v, less what trends explain."""
        gram, trends = self._free_run[stop] - self._free_run[start], self._trends
        weights = np.zeros(len(gram))
        weights[self._parameters], weights[-1] = delta, with_errors
        products = gram[trends] @ weights
        return float(weights @ gram @ weights - products @ solve(gram[trends, trends], products))

    def _running_sums(self, signals: Array) -> Array:
        """Per edge, the Gram matrix of the signals up to it."""
        cells = np.split(signals, self._rows[:-1], axis=1)
        return np.cumsum([cell @ cell.T for cell in cells], axis=0)


def _sensitivities(fit: Fit) -> Array:
    """To the transfer functions' parameters, less what the transients and the offset can mimic."""
    positions = np.concatenate([fit.positions(index) for index in fit.shapes])
    noise = replace(fit.noise, weights=np.ones(len(fit.disturbance)))
    signals, transients = fit.sensitivities(), fit.transients(noise)
    signals -= transients.with_sizes(transients.sizes(noise.whiten(signals)))
    own, others = signals[positions], np.delete(signals, positions, axis=0)
    white = noise.whiten(others)
    return own - solve(white @ white.T, white @ noise.whiten(own).T).T @ others
