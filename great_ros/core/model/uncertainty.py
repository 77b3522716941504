"""How well a fit knows its parameters, and where parts of the data disagree with it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Mask
from great_ros.core.model import jumps
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve
from great_ros.core.model.score import effective_samples
from great_ros.core.model.transfer import DEAD_TIME, LOG_TIME_SCALE, Shape, TransferFunction

# An interval reaches so many standard errors each way. It is the 97.5% point of Student's t for the
# 20 blocks of the sandwich estimate.
QUANTILE = 2.1
# In samples: a lag below the first cannot be told from a dead time, and one of the second can.
UNRESOLVED, JUST_RESOLVED = 0.25, 0.5
# Two halves differ if their χ² is above this. With three parameters, chance does that once in 100.
BEYOND_CHANCE = 11.3
# Motion is slow if it passes lags of so many time constants.
SLOW_LAGS = (0.5, 2)


def is_unresolved(shape: Shape) -> bool:
    return len(shape.poles) == 1 and shape.time_scale < UNRESOLVED


def covariance(fit: Fit, index: int) -> Array:
    """Of one transfer function's parameters: σ² (J W Jᵀ)⁻¹, for the effective number of samples.

    Each parameter's variance is raised to the sandwich estimate over blocks of rows, which allows
    for errors that come with the moves.
    """
    shape, own, variance = fit.shapes[index], fit.positions(index), _effective_variance(fit)
    linearized = _just_resolved(fit, index) if is_unresolved(shape) else fit
    information = linearized.derivatives.curvature.copy()
    # A linearization does not reach beyond a factor e in the time scale, or beyond the input's
    # spread in an element's value. Without this weak prior, a quick lag could seem to trade against
    # any dead time.
    bounded = own[[LOG_TIME_SCALE, *range(shape.structure.linear_size, shape.size)]]
    information[bounded, bounded] += variance
    if shape.structure.zeros:
        # To first order, zeros can stand in for any dead time, but in truth only for this much.
        reach = 0.5 + shape.time_scale / 8
        information[own[DEAD_TIME], own[DEAD_TIME]] += variance / reach**2
    inverse = solve(information, np.eye(len(information))[:, own])
    fisher = variance * inverse[own]
    if linearized is fit:
        sandwich = np.square(inverse.T @ fit.derivatives.slopes).sum(axis=1)
        widening = np.sqrt(np.maximum(sandwich / (np.abs(fisher.diagonal()) + 1e-300), 1))
        fisher *= np.outer(widening, widening)
    for place in jumps.places(shape):
        error = jumps.error(fit, index, place, QUANTILE**2 * variance) / QUANTILE
        fisher[place], fisher[:, place], fisher[place, place] = 0, 0, error**2
    return fisher


def _effective_variance(fit: Fit) -> float:
    """The σ² of σ² (J W Jᵀ)⁻¹: an M-estimator's, times the errors' autocorrelation time.

    With ψ = w e, a robust fit is as good as least squares on errors of variance E ψ² / (E ψ')².
    """
    noise, weights = fit.noise, fit.noise.weights
    squares = np.square(fit.errors) + fit.problem.floor * (noise.filter @ noise.filter)
    variance = np.mean(weights**2 * squares) / np.mean(weights * (2 * weights - 1)) ** 2
    return float(variance * weights.mean() * len(weights) / effective_samples(fit))


def _just_resolved(fit: Fit, index: int) -> Fit:
    """The errors do not change around an unresolved lag, so one that just shows stands in."""
    shape = fit.shapes[index]
    parameters = shape.parameters.copy()
    parameters[DEAD_TIME] = max(math.ceil(shape.dead_time), 0) - JUST_RESOLVED
    parameters[LOG_TIME_SCALE] = math.log(JUST_RESOLVED)
    nearby = Fit(
        fit.problem, fit.shapes | {index: replace(shape, parameters=parameters)}, fit.noise
    )
    # Its errors are no measure of the noise, since it has not been fitted.
    nearby.noise = fit.noise
    return nearby


class Subsamples:
    """What parts of the data say by themselves, each by one Gauss-Newton step from the fit."""

    def __init__(self, fit: Fit, index: int) -> None:
        self._fit, self._index, self._function = fit, index, fit.transfer_function(index)
        # A part has a dead time, a time scale and a gain of its own, and shares the rest.
        self._places = [DEAD_TIME, LOG_TIME_SCALE, self._function.shape.size]
        rows = fit.positions(index)[self._places]
        white = fit.transients(fit.noise).remove(fit.noise.weighed(fit.sensitivities()))
        self._own, self._shared = white[rows], np.delete(white, rows, axis=0)
        self._errors, self._variance = fit.noise.weighed(fit.disturbance), _effective_variance(fit)

    def halves(self) -> list[TransferFunction]:
        """Those of any two halves of the rows that differ beyond chance."""
        return [self._moved(step) for side in self._splits() for step in self._of_halves(side)]

    def slow_motion(self) -> TransferFunction:
        """With the gain that it would have if quicker motion had gains of its own.

        A structure that is only roughly right gives up some of the steady gain to fit the moves.
        """
        response = slow = self._own[-1]
        quick = []
        for lag in SLOW_LAGS:
            pole = math.exp(-1 / (lag * (1 + self._function.time_constant())))
            slow = lfilter([1 - pole], [1, -pole], slow)
            quick.append(response - slow)
        regressors = np.vstack([self._own, self._shared, *quick])
        step = solve(regressors @ regressors.T, regressors @ self._errors)
        return self._moved(np.array([0, 0, step[2]]))

    def _splits(self) -> Iterator[Mask]:
        """Early and late rows, high and low ones, rising and falling, and large and small moves."""
        levels = self._fit.levels(self._index)
        moves = np.gradient(levels)
        energies = np.square(moves)
        yield energies.cumsum() < energies.sum() / 2
        yield levels > levels.mean()
        yield moves > 0
        length = 3 + 4 * math.ceil(min(self._function.time_constant(), len(moves)))
        sizes = maximum_filter1d(np.abs(moves), length)
        order = np.argsort(sizes)
        yield sizes > sizes[order[energies[order].cumsum().searchsorted(energies.sum() / 3)]]

    def _of_halves(self, side: Mask) -> list[Array]:
        """Each half's step, if Wald's test says that the two differ."""
        regressors = np.vstack([self._own * side, self._own * ~side, self._shared])
        gram = regressors @ regressors.T
        # As in `covariance`, a linearization reaches only about one time scale.
        reaches = np.tile([1 + self._function.shape.time_scale, 1, math.inf], 2)
        gram[:6, :6] += np.diag(self._variance / reaches**2)
        inverse = solve(gram, np.eye(len(gram)))[:6]
        steps, contrast = inverse @ (regressors @ self._errors), np.hstack([np.eye(3), -np.eye(3)])
        difference, spread = contrast @ steps, contrast @ inverse[:, :6] @ contrast.T
        differ = difference @ solve(spread, difference) > BEYOND_CHANCE * self._variance
        return [steps[:3], steps[3:]] if differ else []

    def _moved(self, step: Array) -> TransferFunction:
        function, parameters = self._function, self._function.parameters.copy()
        parameters[self._places] += step
        size = function.shape.size
        parameters[:size] = parameters[:size].clip(*self._fit.problem.bounds(function.shape))
        return function.with_parameters(parameters)
