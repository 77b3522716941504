"""From a fit to paths and their figures, or to the reason why there are none."""

import math
from dataclasses import replace

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.elements import Unit
from great_ros.core.model.estimates import figures
from great_ros.core.model.experiment import has_one_frequency
from great_ros.core.model.feedback import feedback
from great_ros.core.model.feedforward import feedforward
from great_ros.core.model.noise import Noise
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import residual_variance
from great_ros.core.model.response import ROUGH, Estimate, Response, unknown
from great_ros.core.model.search import best_match
from great_ros.core.model.structures import FIRST_ORDER
from great_ros.core.model.transfer import DEAD_TIME, LOG_TIME_SCALE, TransferFunction
from great_ros.core.model.uncertainty import QUANTILE, covariance, gain_bias, is_vague

# A lag below the first of these, in samples, cannot be told from a dead time. The second shows.
UNRESOLVED, JUST_RESOLVED = 0.25, 0.5
# "no effect" rules out an effect of this share of the output's spread.
NEGLIGIBLE = 0.15
# Beside the input that a controller should use, any other has less than this share of its effect.
MINOR = 0.5


def path_of(fit: Fit, index: int, output: int, input_spread: float, output_spread: float) -> Path:
    """The path of an input that acts in the fit. The spreads take it to the user's units."""
    scaled = fit.transfer_function(index)
    units, of_gain = _units(scaled, input_spread, output_spread), scaled.shape.size
    uncertainty = covariance(fit, index)
    # The mean squared error is the variance plus the squared bias.
    uncertainty[of_gain, of_gain] += gain_bias(fit, index) ** 2
    function = scaled.with_parameters(units * scaled.parameters)
    knots = input_spread * fit.problem.knots[index]
    return Path(index, output, function, knots, uncertainty * np.outer(units, units))


def response_of(path: Path, fit: Fit, input_spread: float) -> Response:
    """The path's figures and controller gains, if the fit has fixed them."""
    index, shape = path.input, path.function.shape
    if reason := _doubt(fit, index):
        return unknown(reason)
    response = figures(path, 1 - fit.share_of_output(fit.free_run_error()))
    if len(shape.poles) == 1 and shape.time_scale < UNRESOLVED:
        response = _with_unresolved_lag(response, fit, index)
    if not _suits_a_controller(response, fit, index):
        return response
    return replace(
        response,
        feedforward=feedforward(response, fit, index, input_spread),
        feedback=feedback(response, path.function, input_spread),
    )


def response_without_path(fit: Fit, index: int) -> Response:
    if _largest_hidden_effect(fit, index) > NEGLIGIBLE:
        return unknown("no effect shows, but the data could hide one")
    return Response("no effect", reason="the input moves, and the output does not answer")


def _units(function: TransferFunction, input_spread: float, output_spread: float) -> Array:
    """Per parameter, the factor from signals of unit spread to the user's."""
    units = [1.0] * function.shape.structure.linear_size
    for element, values in function.shape.links:
        units += [1.0 if element.unit is Unit.GAIN else input_spread] * len(values)
    return np.array(units + [output_spread / input_spread] * len(function.numerator))


def _suits_a_controller(response: Response, fit: Fit, index: int) -> bool:
    """Whether the figures are good, and this input is the one that drives the output."""
    spreads = {each: fit.problem.observed(fit.effect(each)).std() for each in fit.shapes}
    is_main = all(spreads[other] < MINOR * spreads[index] for other in fit.without(index))
    gain = response.gain
    has_sign = gain is not None and gain.low * gain.high > 0
    return is_main and has_sign and (response.fit or 0) >= ROUGH and response.kind != "unstable"


def _doubt(fit: Fit, index: int) -> str:
    """Why the data does not fix this input's figures, or ""."""
    problem, longest = fit.problem, fit.problem.longest_dead_time
    if fit.shapes[index].dead_time > longest - 1:
        return f"the output answers later than the {longest} samples that were searched"
    # Any lag fits a steady sine, given a gain and a dead time to match. Only a transient tells
    # which, and then the output is more than a mix of the input and its slope.
    inputs, output = problem.inputs[index, problem.rows], problem.output[problem.rows]
    beyond_sine = residual_variance(np.array([inputs, np.gradient(inputs, edge_order=2)]), output)
    if has_one_frequency(inputs) and beyond_sine < 2 * fit.disturbance.var() + problem.floor:
        return "the input does not vary enough: it has one frequency"
    if is_vague(fit, index):
        return "the input does not vary enough, or for long enough, to fix the figures"
    return ""


def _with_unresolved_lag(response: Response, fit: Fit, index: int) -> Response:
    """Give a lag that is over within a sample as 0, and count it to the dead time."""
    shape = fit.shapes[index]
    halfway = shape.dead_time + math.log(2) * shape.time_scale
    # The output jumps between two samples, and only an integrator shows where.
    dead_time = max(0.0, halfway if shape.structure.integrators else math.ceil(halfway))
    # The cost is flat around such a lag, so the intervals come from one that just shows.
    parameters = shape.parameters.copy()
    parameters[[DEAD_TIME, LOG_TIME_SCALE]] = dead_time - JUST_RESOLVED, math.log(JUST_RESOLVED)
    resolved = replace(shape, parameters=parameters)
    nearby = Fit(fit.problem, fit.shapes | {index: resolved}, fit.noise)
    in_dead_time, in_log_lag = QUANTILE * np.sqrt(np.abs(covariance(nearby, index).diagonal()[:2]))
    error = math.hypot(1, in_dead_time)
    return replace(
        response,
        time_constant=Estimate(0.0, 0.0, JUST_RESOLVED * math.hypot(1, in_log_lag)),
        dead_time=Estimate(float(dead_time), max(dead_time - error, 0.0), dead_time + error),
    )


def _largest_hidden_effect(fit: Fit, index: int) -> float:
    """The spread of the most that an input which is not in the fit explains of the free run."""
    problem = replace(fit.alone(index), feedthrough=True)
    noise = Noise.white(fit.disturbance, problem.restarts)
    saving = best_match(problem, index, FIRST_ORDER[::2], noise).saving
    # The saving is -N log (the share of the variance that is left).
    return math.sqrt(fit.disturbance.var() * (1 - math.exp(-max(saving, 0) / len(problem.rows))))
