"""How well a fit knows its parameters."""

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array
from great_ros.core.model.noise import DEGREES_OF_FREEDOM
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve
from great_ros.core.model.transfer import DAMPING, DEAD_TIME, LOG_TIME_SCALE, TINY

# An interval reaches so many standard errors each way: the 97.5% point of Student's t for BLOCKS.
QUANTILE = 2.1
# A gain is vague if its interval reaches this share of the response's size each way.
VAGUE = 0.5
# The model-error model's lags, in time constants, and the prior's standard deviation for each cₖ.
ERROR_LAGS, USUAL_ERROR = np.array([0.25, 0.25, 0.5, 1, 3]), 0.1


def covariance(fit: Fit, index: int) -> Array:
    """Of one transfer function's parameters: s² (J W Jᵀ)⁻¹, the inverse of Fisher's information.

    That holds if the errors are as modelled. So each parameter's variance is raised to the sandwich
    estimate over blocks of rows, which holds also if they are not, but needs many moves.
    """
    (curvature, slopes), noise, own = fit.derivatives, fit.noise, fit.positions(index)
    # Under Student's t, the cost's curvature is lower than the weights suggest, by this factor.
    flattening = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + 3)
    information = flattening * curvature
    # A linearization does not reach beyond a factor e in the time scale. Without this weak prior,
    # a quick lag could seem to trade against any dead time.
    information[own[LOG_TIME_SCALE], own[LOG_TIME_SCALE]] += noise.variance
    if (shape := fit.shapes[index]).structure.zeros:
        # To first order, zeros can stand in for any dead time, but in truth only for this much.
        reach = 0.5 + shape.time_scale / 8
        information[own[DEAD_TIME], own[DEAD_TIME]] += noise.variance / reach**2
    inverse = solve(information, np.eye(len(information))[:, own])
    fisher = noise.variance * inverse[own]
    sandwich = np.square(inverse.T @ slopes).sum(axis=1)
    widening = np.sqrt(np.maximum(sandwich / np.abs(fisher.diagonal()), 1))
    return fisher * np.outer(widening, widening)


def gain_bias(fit: Fit, index: int) -> float:
    """How far the gain would move if the structure were richer: a model-error model.

    The richer response is G (1 + c₁ L₁ + c₂ L₁ L₂ + …), where each L is a lag with a gain of 1.
    One Gauss-Newton step from the fit gives the cₖ, and with them its gain.
    """
    function = fit.transfer_function(index)
    of_gain, of_lags = fit.positions(index)[function.shape.size], np.arange(-len(ERROR_LAGS), 0)
    noise, sensitivities = fit.noise, fit.sensitivities()
    response, lagged = sensitivities[of_gain], []
    for pole in np.exp(-1 / (ERROR_LAGS * (1 + function.time_constant()))):
        response = lfilter([1 - pole], [1, -pole], response)
        lagged.append(response)
    regressors = fit.transients(noise).remove(noise.weighed(np.vstack([sensitivities, *lagged])))
    gram = regressors @ regressors.T
    gram[of_lags, of_lags] += noise.variance / (USUAL_ERROR * function.gain() + TINY) ** 2
    moves = solve(gram, regressors @ noise.weighed(fit.disturbance))
    return float(moves[of_gain] + moves[of_lags].sum())


def is_vague(fit: Fit, index: int) -> bool:
    """Whether the data leaves the gain open, or is too short for the slowest pole."""
    function = fit.transfer_function(index)
    shape, size = function.shape, abs(function.gain())
    if shape.structure.zeros:
        # Such a response may fade away again. Its gain is then near 0, and well known all the same.
        times = shape.dead_time + shape.time_scale * np.geomspace(0.1, 10)
        size = np.abs(function.step(times)).max(initial=size)
    errors = QUANTILE * np.sqrt(np.abs(covariance(fit, index).diagonal()))
    if (
        shape.structure.unstable
        and shape.structure.pair
        and errors[DAMPING] > VAGUE * shape.damping
    ):
        return True
    return not errors[shape.size] < VAGUE * size or shape.outlasts(len(fit.problem.output))
