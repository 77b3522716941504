"""From a path to its figures, with their intervals."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.elements import Chain, Unit
from great_ros.core.model.path import Path
from great_ros.core.model.pem import NUDGE
from great_ros.core.model.response import INTEGRATORS, NOT_LINEAR, Estimate, Response
from great_ros.core.model.transfer import QUICKEST_PAIR, Structure, TransferFunction
from great_ros.core.model.uncertainty import QUANTILE

# No time is known better than this many samples. Some dead times are known only to half a sample.
# Sampled positions do not tell the moment of a rate, and a rate limit may step or ramp in between.
BLUR, HALF_SAMPLE_BLUR = 0.05, 0.55
# As shares of their sizes, no gain and no element's value are known better than these times the
# share of the output that the free run misses.
GAIN_BLUR, ELEMENT_BLUR = 0.1, 0.5

Figure = Callable[[TransferFunction], float]


class _DeltaMethod:
    """A figure's variance is g C gᵀ, for its gradient g and the parameters' covariance C."""

    def __init__(self, function: TransferFunction, covariance: Array) -> None:
        self.function, self._covariance = function, covariance
        self._nudges = NUDGE * np.maximum(np.abs(function.parameters), 1)
        self._nudges[function.shape.size :] = NUDGE * np.abs(function.numerator).max()
        self._nudged = [
            function.with_parameters(function.parameters + row) for row in np.diag(self._nudges)
        ]

    def estimate(self, figure: Figure, blur: float = 0.0, lowest: float = 0.0) -> Estimate:
        value = float(figure(self.function))
        gradient = (np.array([figure(each) for each in self._nudged]) - value) / self._nudges
        error = math.hypot(QUANTILE * math.sqrt(abs(gradient @ self._covariance @ gradient)), blur)
        value = max(value, lowest)
        return Estimate(value, max(value - error, lowest), value + error)


def figures(path: Path, fit: float) -> Response:
    function, chain = path.function, path.chain
    shape, structure = function.shape, function.shape.structure
    delta = _DeltaMethod(function, path.covariance)
    gain = delta.estimate(TransferFunction.gain, GAIN_BLUR * (1 - fit) * function.gain(), -math.inf)
    has_rate_limit = any(element.limits_rate for element in structure.elements)
    dead_time_blur = HALF_SAMPLE_BLUR if structure.integrators or has_rate_limit else BLUR
    response = Response(
        _kind(structure),
        gain=gain,
        time_constant=delta.estimate(TransferFunction.time_constant, BLUR),
        dead_time=delta.estimate(lambda each: each.shape.dead_time, dead_time_blur),
        fit=fit,
        nonlinearities=_nonlinearities(delta, chain, fit),
    )
    if slopes := chain.slopes():
        lowest, highest = sorted([gain.value * min(slopes), gain.value * max(slopes)])
        response = replace(
            response,
            gain=gain.covering(lowest - gain.error, highest + gain.error),
            reason=f"{NOT_LINEAR}: the gain varies with the input's level, as its interval shows",
        )
    # The quickest pair is a bound of the search, and no measurement.
    if not (structure.pair and shape.damping < 1 and shape.time_scale > QUICKEST_PAIR + BLUR / 10):
        return response
    sign = -1 if structure.unstable else 1
    return replace(
        response,
        frequency=delta.estimate(lambda each: 1 / (2 * math.pi * each.shape.time_scale)),
        damping=delta.estimate(lambda each: sign * each.shape.damping, lowest=min(sign, 0.0)),
    )


def _kind(structure: Structure) -> str:
    if structure.unstable:
        return "unstable"
    for kind, integrators in INTEGRATORS.items():
        if structure.integrators == integrators:
            return kind
    return "second order" if structure.pair else "first order"


def _nonlinearities(delta: _DeltaMethod, chain: Chain, fit: float) -> dict[str, Estimate]:
    found, amplitude = {}, np.ptp(chain.context.knots) / 2
    for position, (element, _) in enumerate(chain.links):
        if element.is_curve:
            continue
        figure = partial(_element_figure, position=position)
        size = abs(figure(delta.function))
        if element.unit is Unit.INPUT:
            # A limit can be far from 0 and yet well known, as on a pulse width.
            size = min(size, amplitude)
        lowest = -math.inf if element.unit is Unit.GAIN else element.lowest
        found[element.name] = delta.estimate(figure, ELEMENT_BLUR * (1 - fit) * size, lowest)
    return found


def _element_figure(function: TransferFunction, position: int) -> float:
    element, values = function.shape.links[position]
    factors = {Unit.GAIN: function.gain(), Unit.OUTPUT: abs(function.gain())}
    return values.item(0) * factors.get(element.unit, 1.0)
