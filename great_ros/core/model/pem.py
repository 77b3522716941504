"""The prediction-error method (PEM) for one output.

    y = Σ Gᵢ uᵢ + offset + transients + v        D(q) v = e

Each input uᵢ acts through a transfer function Gᵢ, and the transients are their answers to each
run's unknown initial state. What is left is the disturbance v, which is the error of the free run.
The noise filter D turns it into the prediction errors e, and the fit makes those most likely.
Fitting D along with the Gᵢ keeps them unbiased in closed loop. With D = 1, the free run is fitted.

If a Gᵢ runs away, the whole equation first goes through its `Shape.stabilizer`.
"""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import detrend, lfilter

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.noise import Noise
from great_ros.core.model.problem import Problem
from great_ros.core.model.regression import RIDGE, solve
from great_ros.core.model.transfer import TINY, Shape, TransferFunction
from great_ros.core.model.transients import Transients, free_responses, in_each_run

# The shape of each input that acts, by the input's index.
Shapes = dict[int, Shape]

# Where a free run drifts, it is judged over runs of so many samples.
SHORT_RUN = 100
# The step for derivatives by finite differences.
NUDGE = 1e-5
# For the sandwich estimate, the errors are taken to be independent between so many blocks of rows.
BLOCKS = 20


class Derivatives(NamedTuple):
    """Of the Jacobian J = -∂e/∂θ, for the parameters θ of `Fit.sensitivities` and then D's."""

    # J W Jᵀ, where W has the rows' weights.
    curvature: Array
    # J W e, as one column per block of rows.
    slopes: Array


class Fit:
    """The best fit with these shapes. It solves for all that enters linearly (variable projection).

    It weighs the rows by an earlier fit's noise model, and then updates that model. So each Fit is
    one round of iteratively reweighted least squares.

    A search holds many fits at once, so each keeps only a few arrays of the data's length.
    """

    def __init__(self, problem: Problem, shapes: Shapes, noise: Noise) -> None:
        self.problem, self.shapes, self._earlier_noise = problem, shapes, noise
        self._regressors = {index: _regressors(problem, index, shapes) for index in shapes}
        offset, output = stabilized(
            np.array([np.ones(len(problem.output)), problem.output]), shapes.values()
        )
        observed = problem.observed(np.vstack([*self._regressors.values(), offset, output]))
        white, transients = noise.weighed(observed), self.transients(noise)

        # The ridge keeps a regressor at 0 if the transients can mimic all of it.
        ridge = RIDGE * np.diag(np.einsum("ij,ij->i", white, white))
        sizes_by_signal = transients.sizes(white)
        gram = transients.remove(white, sizes_by_signal) @ white.T + ridge
        coefficients = solve(gram[:-1, :-1], gram[:-1, -1])
        # These weights turn the signals into the output less its fit.
        error = np.append(-coefficients, 1)[np.newaxis]
        sizes = error @ sizes_by_signal
        self.disturbance = (error @ observed - transients.with_sizes(sizes))[0]
        # Under the earlier noise model, so that it compares with the earlier fit's.
        self.squared_errors = float(np.square(error @ white).sum())

        self._offset = coefficients[-1]
        self._coefficients = _by_input(coefficients, self._regressors)
        # By input, a row for each run with the sizes of its transients.
        counts = {index: range(shape.transients) for index, shape in shapes.items()}
        self._sizes = {index: own.T for index, own in _by_input(sizes[:, 0].T, counts).items()}

    def transients(self, noise: Noise) -> Transients:
        problem, shapes = self.problem, self.shapes
        signals = [in_each_run(problem, _free(problem, index, shapes)) for index in shapes]
        return Transients(problem, np.vstack([np.zeros((0, len(problem.rows))), *signals]), noise)

    @cached_property
    def noise(self) -> Noise:
        problem = self.problem
        return self._earlier_noise.updated(self.disturbance, problem.floor, problem.correction)

    @property
    def deviance(self) -> float:
        """-2 log likelihood."""
        return self.noise.deviance

    @property
    def errors(self) -> Array:
        return self.noise.whiten(self.disturbance)

    def free_run(self) -> tuple[Array, Array]:
        """The measured and the simulated output in the usable rows, with their drift."""
        measured, error = self._measured(), self._left_by(self.shapes, self.shapes)
        return measured, measured - error[self.problem.rows]

    def _measured(self) -> Array:
        return stabilized(self.problem.output, self.shapes.values())[self.problem.rows]

    def free_run_error(self) -> Array:
        measured, simulated = self.free_run()
        return measured - simulated

    def explained_share(self) -> float:
        """1 - ‖error‖ / ‖output‖, less their means. Behind integrators, short runs count."""
        if not self.shapes:
            return 0.0
        signals = np.array([self.free_run_error(), self._measured()])
        integrators = max(shape.structure.integrators for shape in self.shapes.values())
        parts = [signals]
        if integrators:
            runs = [signals[:, span] for span in self.problem.observed_spans]
            parts = [
                part
                for run in runs
                for part in np.array_split(run, max(run.shape[1] // SHORT_RUN, 1), axis=1)
            ]
        trend = "linear" if integrators == 2 else "constant"
        detrended = np.hstack([detrend(part, type=trend) for part in parts])
        size, whole = np.linalg.norm(detrended, axis=1)
        return float(1 - size / (whole or 1))

    def transfer_function(self, index: int) -> TransferFunction:
        shape = self.shapes[index]
        return TransferFunction(shape, self._coefficients[index][: shape.structure.zeros + 1])

    def effect(self, index: int) -> Array:
        """What one input adds to the output, without the transients."""
        numerator = self.transfer_function(index).numerator
        return numerator @ self._regressors[index][: len(numerator)]

    def levels(self, index: int) -> Array:
        """That effect in the usable rows, as it is before any integrators."""
        levels = self.effect(index)[self.problem.rows]
        for _ in range(self.shapes[index].structure.integrators):
            levels = np.gradient(levels)
        return levels

    def balance(self, index: int) -> float:
        """The effective input at which the output is 0, or at which an integrator stands still.

        Any other inputs are taken to be at their means.
        """
        problem, shape = self.problem, self.shapes[index]
        # An element that is only being tried may block all of the input.
        gain = self.transfer_function(index).gain() or TINY
        settled = problem.settled_input(index, shape)
        if shape.structure.integrators:
            drift = self._coefficients[index][-1] if shape.drifts else 0.0
            return float(settled - drift / gain)
        offset = self._level_without(index) + np.median(self.free_run_error())
        return float(settled - (problem.first_output + offset) / gain)

    # Derivatives.

    def sensitivities(self) -> Array:
        """A row of -∂v/∂θ per parameter θ: the shapes', the numerators', and last the offset.

        The transients' sizes are not among them. Regress those out with `transients`.
        """
        problem, slopes = self.problem, []
        for index, shape in self.shapes.items():
            # An unstable shape moves its stabilizer, and with it every part of the equation.
            affected = list(self.shapes) if shape.structure.unstable else [index]
            before = self._left_by(affected, self.shapes)
            for nudge in NUDGE * np.eye(shape.size):
                moved = self.shapes | {index: replace(shape, parameters=shape.parameters + nudge)}
                slopes.append((before - self._left_by(affected, moved)) / NUDGE)
        offset = stabilized(np.ones(len(problem.output)), self.shapes.values())
        return problem.observed(np.vstack([*slopes, *self._regressors.values(), offset]))

    @cached_property
    def derivatives(self) -> Derivatives:
        noise, weights = self.noise, np.sqrt(self.noise.weights)
        by_plant = self.transients(noise).remove(noise.weighed(self.sensitivities()))
        by_noise = noise.lagged(self.disturbance, len(noise.filter) - 1)[1:] * weights
        # The rows of J √W, and last e √W.
        rows = np.vstack([by_plant, by_noise, self.errors * weights])
        grams = np.array([block @ block.T for block in np.array_split(rows, BLOCKS, axis=1)])
        return Derivatives(grams.sum(axis=0)[:-1, :-1], grams[:, :-1, -1].T)

    def positions(self, index: int) -> Indices:
        """The rows of the derivatives that belong to `transfer_function(index).parameters`."""
        counts = [shape.size for shape in self.shapes.values()]
        rank = list(self.shapes).index(index)
        of_shape = sum(counts[:rank]) + np.arange(counts[rank])
        first_linear = sum(counts) + sum(map(len, list(self._regressors.values())[:rank]))
        of_numerator = first_linear + np.arange(self.shapes[index].structure.zeros + 1)
        return np.concatenate([of_shape, of_numerator])

    # One input at a time.

    def without(self, index: int) -> Shapes:
        return {other: shape for other, shape in self.shapes.items() if other != index}

    def alone(self, index: int) -> Problem:
        """The problem of one input, with the other inputs' effects taken from the output."""
        others = self.without(index)
        inputs = stabilized(self.problem.inputs, others.values())
        output, shape = self._left_by(others, others), self.shapes.get(index)
        if others and shape and not shape.stabilizer:
            # Transients of several inputs can be vast and cancel each other, so all of them go.
            output = output - self._transient(index, self.shapes)
            if shape.drifts:
                output = output - self._coefficients[index][-1] * self._regressors[index][-1]
        first_output = self.problem.first_output + self._level_without(index)
        return replace(self.problem, inputs=inputs, output=output, first_output=first_output)

    def _level_without(self, index: int) -> float:
        """The offset, and the mean effect of the other inputs."""
        effects = [self.effect(other)[self.problem.rows].mean() for other in self.without(index)]
        return float(self._offset + sum(effects))

    def _left_by(self, indices: Iterable[int], shapes: Shapes) -> Array:
        """The output less its offset and these inputs' effects, if the shapes were those."""
        problem = self.problem
        left = stabilized(problem.output - self._offset, shapes.values())
        for index in indices:
            same = shapes is self.shapes
            regressors = self._regressors[index] if same else _regressors(problem, index, shapes)
            left = left - self._coefficients[index] @ regressors - self._transient(index, shapes)
        return left

    def _transient(self, index: int, shapes: Shapes) -> Array:
        """What one input's states add to the output after the start of each run."""
        responses = _free(self.problem, index, shapes)
        transient = np.zeros(len(self.problem.output))
        for run, sizes in zip(self.problem.runs, self._sizes[index], strict=True):
            transient[run.start : run.stop] = sizes @ responses[:, : run.stop - run.start]
        return transient


def _regressors(problem: Problem, index: int, shapes: Shapes) -> Array:
    """One input's responses, a row per term of the numerator, and last any integrator's drift."""
    shape = shapes[index]
    rows = problem.responses(index, shape)
    if shape.drifts:
        rows = np.vstack([rows, shape.responses(np.ones(len(problem.output)))[0]])
    return _behind_the_others(rows, index, shapes)


def _free(problem: Problem, index: int, shapes: Shapes) -> Array:
    longest = max(run.stop - run.start for run in problem.runs)
    return _behind_the_others(free_responses(shapes[index], longest), index, shapes)


def _behind_the_others(signals: Array, index: int, shapes: Shapes) -> Array:
    return stabilized(signals, [shape for other, shape in shapes.items() if other != index])


def _by_input(values: Array, blocks: Mapping[int, Sized]) -> dict[int, Array]:
    """Share out the first rows of the values, as many to each input as its block has."""
    ends = np.cumsum([len(block) for block in blocks.values()], dtype=int)
    return dict(zip(blocks, np.split(values, ends), strict=False))


def stabilized(signals: Array, shapes: Iterable[Shape]) -> Array:
    """The signals after the stabilizer of each shape that has one."""
    for shape in shapes:
        if shape.stabilizer:
            signals = lfilter(*shape.stabilizer, signals + TINY)
    return signals
