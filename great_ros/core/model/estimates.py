"""From transfer functions to figures with intervals."""

import math
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.model.elements import Unit
from great_ros.core.model.pem import NUDGE
from great_ros.core.model.response import INTEGRATORS, Estimate, Response
from great_ros.core.model.transfer import (
    LOG_TIME_SCALE,
    QUICKEST_PAIR,
    Structure,
    TransferFunction,
)
from great_ros.core.model.uncertainty import JUST_RESOLVED, is_unresolved

# In cycles per sample. The samples show nothing quicker.
NYQUIST = 0.5

Figure = Callable[[TransferFunction], float]


class DeltaMethod:
    """A figure's variance is g C gᵀ, for its gradient g and the parameters' covariance C."""

    def __init__(self, function: TransferFunction, covariance: Array, reach: float) -> None:
        self.function, self.covariance = function, reach**2 * covariance
        self._nudges = NUDGE * np.maximum(np.abs(function.parameters), 1)
        self._nudges[function.shape.size :] = NUDGE * np.abs(function.numerator).max() + 1e-300
        self._nudged = [
            function.with_parameters(function.parameters + row) for row in np.diag(self._nudges)
        ]

    def estimate(self, figure: Figure, lowest: float = 0.0) -> Estimate:
        value = float(figure(self.function))
        gradient = (np.array([figure(each) for each in self._nudged]) - value) / self._nudges
        error = math.sqrt(abs(gradient @ self.covariance @ gradient))
        value = max(value, lowest)
        return Estimate(value, max(value - error, lowest), value + error)


def figures(
    function: TransferFunction, covariance: Array, reach: float, phase: float = 0.0
) -> Response:
    """Each interval reaches so many standard errors each way.

    The input changes `phase` samples after the output is measured.
    """
    shape, delta = function.shape, DeltaMethod(function, covariance, reach)
    gain = delta.estimate(TransferFunction.gain, -math.inf)
    lag, dead_time = _times(delta, phase)
    response = Response(_kind(shape.structure), gain, lag, dead_time)
    response = replace(response, nonlinearities=_nonlinearities(delta))
    if shape.structure.settles:
        response = replace(response, bandwidth=_bandwidth(delta, lag))
    # The quickest pair is a bound of the search, and no measurement.
    if not shape.structure.pair or shape.time_scale < 1.01 * QUICKEST_PAIR or shape.damping >= 1:
        return response
    sign = -1 if shape.structure.unstable else 1
    return replace(
        response,
        frequency=delta.estimate(lambda each: 1 / (2 * math.pi * each.shape.time_scale)),
        damping=delta.estimate(lambda each: sign * each.shape.damping, lowest=min(sign, 0.0)),
    )


def _kind(structure: Structure) -> str:
    if structure.unstable:
        return "unstable"
    for name, integrators in INTEGRATORS.items():
        if structure.integrators == integrators:
            return name
    return "second order" if structure.pair else "first order"


def _times(delta: DeltaMethod, phase: float) -> tuple[Estimate, Estimate]:
    """The time constant and the dead time."""
    shape = delta.function.shape
    lag = delta.estimate(TransferFunction.time_constant)
    dead_time = delta.estimate(lambda each: each.shape.dead_time)
    # A smooth input shows L + T, and beyond that only T², by which a lag differs from a delay. So
    # the interval is also taken on T², which reaches further down. What T loses there, L gains.
    lowest = math.sqrt(max(lag.value**2 - 2 * lag.value * lag.error, 0))
    further = max(lag.low - lowest, 0) * min(dead_time.error / (lag.error + TINY), 1)
    lag, dead_time = lag.covering(lowest), dead_time.covering(dead_time.high + further)
    # The two trade against each other, but neither can be longer than their sum.
    longest = delta.estimate(lambda each: each.time_constant() + max(each.shape.dead_time, 0)).high
    lag, dead_time = (replace(each, high=min(each.high, longest)) for each in (lag, dead_time))
    if is_unresolved(shape):
        # The output jumps between two samples, and only an integrator shows where.
        halfway = shape.dead_time + math.log(2) * shape.time_scale
        shown = math.ceil(halfway + phase) - phase
        value = max(0.0, halfway if shape.structure.integrators else shown)
        error = math.hypot(1, dead_time.error)
        dead_time = Estimate(value, max(value - error, 0.0), value + error)
        in_log_lag = math.sqrt(abs(delta.covariance[LOG_TIME_SCALE, LOG_TIME_SCALE]))
        lag = Estimate(0.0, 0.0, JUST_RESOLVED * math.hypot(1, in_log_lag))
    return lag, dead_time


def _bandwidth(delta: DeltaMethod, lag: Estimate) -> Estimate:
    """For one lag it is 1 / (2 π T), so its interval is at least that of the time constant."""
    own, time = delta.estimate(TransferFunction.bandwidth), delta.function.time_constant()
    ends = [own.value * time / (each + TINY) for each in (lag.low, lag.high)]
    if len(delta.function.shape.poles) == 1:
        own = Estimate(own.value, own.value, own.value)
    return Estimate(*(min(each, NYQUIST) for each in astuple(own.covering(*ends))))


def _nonlinearities(delta: DeltaMethod) -> dict[str, Estimate]:
    return {
        name: delta.estimate(
            partial(_element_figure, position=position, name=name),
            -math.inf if link.element.unit is Unit.GAIN else link.element.lowest,
        )
        for position, link in enumerate(delta.function.shape.links)
        for name in link.figures
    }


def _element_figure(function: TransferFunction, position: int, name: str) -> float:
    link = function.shape.links[position]
    factors = {Unit.GAIN: function.gain(), Unit.OUTPUT: abs(function.gain())}
    return link.figures[name] * factors.get(link.element.unit, 1.0)
