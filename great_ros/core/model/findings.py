"""From a fit to figures with intervals, or to the reason why there are none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import detrend

from great_ros.core.arrays import Array
from great_ros.core.model.experiment import has_one_frequency
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import NUDGE, Fit
from great_ros.core.model.regression import residual_variance
from great_ros.core.model.response import INTEGRATORS, Estimate, Response
from great_ros.core.model.search import best_match
from great_ros.core.model.structures import FIRST_ORDER
from great_ros.core.model.transfer import QUICKEST_PAIR, Structure, TransferFunction
from great_ros.core.model.uncertainty import QUANTILE, covariance, gain_bias, is_vague

# Where a free run drifts, it is judged over runs of so many samples.
SHORT_RUN = 100
# A lag below the first of these, in samples, cannot be told from a dead time. The second shows.
UNRESOLVED, JUST_RESOLVED = 0.25, 0.5
# No time is known better than this many samples. An integrator's dead time is known to half a
# sample, since sampled positions do not tell the moment of a rate.
BLUR, INTEGRATOR_BLUR = 0.05, 0.55
# No gain is known better than this times the share of the output that the free run misses.
GAIN_BLUR = 0.1
# "no effect" rules out an effect of this share of the output's spread.
NEGLIGIBLE = 0.15


@dataclass(frozen=True)
class Finding:
    """A response, with the transfer function behind it and its parameters' covariance."""

    response: Response
    transfer_function: TransferFunction | None = None
    covariance: Array | None = None


def unknown(reason: str) -> Finding:
    return Finding(Response("unknown", reason=reason))


def find(fit: Fit, index: int, unit: float) -> Finding:
    """What the fit says of one input. `unit` takes the gain to the user's units."""
    if index not in fit.shapes:
        if _largest_hidden_effect(fit, index) > NEGLIGIBLE:
            return unknown("no effect shows, but the data could hide one")
        reason = "the input moves, and the output does not answer"
        return Finding(Response("no effect", reason=reason))
    if reason := _doubt(fit, index):
        return unknown(reason)

    scaled, shape = fit.transfer_function(index), fit.shapes[index]
    units = np.append(np.ones(shape.size), np.full(len(scaled.numerator), unit))
    function = scaled.with_parameters(units * scaled.parameters)
    uncertainty = covariance(fit, index)
    # The mean squared error is the variance plus the squared bias.
    uncertainty[shape.size, shape.size] += gain_bias(fit, index) ** 2
    uncertainty *= np.outer(units, units)
    response = _figures(function, uncertainty, _free_run_fit(fit))
    if len(shape.poles) == 1 and shape.time_scale < UNRESOLVED:
        response = _with_unresolved_lag(response, fit, index)
    return Finding(response, function, uncertainty)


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


def _kind(structure: Structure) -> str:
    if structure.unstable:
        return "unstable"
    for kind, integrators in INTEGRATORS.items():
        if structure.integrators == integrators:
            return kind
    return "second order" if structure.pair else "first order"


def _figures(function: TransferFunction, uncertainty: Array, fit: float) -> Response:
    shape, structure = function.shape, function.shape.structure
    nudges = np.full(len(uncertainty), NUDGE)
    nudges[shape.size :] *= np.abs(function.numerator).max()
    nudged = [function.with_parameters(function.parameters + row) for row in np.diag(nudges)]

    def estimate(
        figure: Callable[[TransferFunction], float], blur: float = 0.0, lowest: float = 0.0
    ) -> Estimate:
        """The delta method: the variance is g C gᵀ, for the figure's gradient g."""
        value = float(figure(function))
        gradient = (np.array([figure(each) for each in nudged]) - value) / nudges
        error = math.hypot(QUANTILE * math.sqrt(abs(gradient @ uncertainty @ gradient)), blur)
        value = max(value, lowest)
        return Estimate(value, max(value - error, lowest), value + error)

    response = Response(
        _kind(structure),
        gain=estimate(TransferFunction.gain, GAIN_BLUR * (1 - fit) * function.gain(), -math.inf),
        time_constant=estimate(TransferFunction.time_constant, BLUR),
        dead_time=estimate(
            lambda each: each.shape.dead_time, INTEGRATOR_BLUR if structure.integrators else BLUR
        ),
        fit=fit,
    )
    # The quickest pair is a bound of the search, and no measurement.
    if not (structure.pair and shape.damping < 1 and shape.time_scale > QUICKEST_PAIR + BLUR / 10):
        return response
    sign = -1 if structure.unstable else 1
    return replace(
        response,
        frequency=estimate(lambda each: 1 / (2 * math.pi * each.shape.time_scale)),
        damping=estimate(lambda each: sign * each.shape.damping, lowest=min(sign, 0.0)),
    )


def _with_unresolved_lag(response: Response, fit: Fit, index: int) -> Response:
    """Give a lag that is over within a sample as 0, and count it to the dead time."""
    shape = fit.shapes[index]
    halfway = shape.dead_time + math.log(2) * shape.time_scale
    # The output jumps between two samples, and only an integrator shows where.
    dead_time = max(0.0, halfway if shape.structure.integrators else math.ceil(halfway))
    # The cost is flat around such a lag, so the intervals come from one that just shows.
    resolved = replace(
        shape, parameters=np.array([dead_time - JUST_RESOLVED, math.log(JUST_RESOLVED)])
    )
    nearby = Fit(fit.problem, fit.shapes | {index: resolved}, fit.noise)
    in_dead_time, in_log_lag = QUANTILE * np.sqrt(np.abs(covariance(nearby, index).diagonal()[:2]))
    error = math.hypot(1, in_dead_time)
    return replace(
        response,
        time_constant=Estimate(0.0, 0.0, JUST_RESOLVED * math.hypot(1, in_log_lag)),
        dead_time=Estimate(float(dead_time), max(dead_time - error, 0.0), dead_time + error),
    )


def _free_run_fit(fit: Fit) -> float:
    """1 - ‖error‖ / ‖output - its mean‖. Behind integrators, each short run has its own start."""
    measured, simulated = fit.free_run()
    signals = np.array([measured - simulated, measured])
    integrators = max(shape.structure.integrators for shape in fit.shapes.values())
    count = max(len(measured) // SHORT_RUN, 1) if integrators else 1
    trend = "linear" if integrators == 2 else "constant"
    runs = [detrend(run, type=trend) for run in np.array_split(signals, count, axis=1)]
    error, size = np.linalg.norm(np.hstack(runs), axis=1)
    return float(1 - error / (size or 1))


def _largest_hidden_effect(fit: Fit, index: int) -> float:
    """The spread of the most that an input which is not in the fit explains of the free run."""
    problem, noise = replace(fit.alone(index), feedthrough=True), Noise.white(fit.disturbance)
    saving = best_match(problem, index, FIRST_ORDER[::2], noise).saving
    # The saving is -N log (the share of the variance that is left).
    return math.sqrt(fit.disturbance.var() * (1 - math.exp(-max(saving, 0) / len(problem.rows))))
