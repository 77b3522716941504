"""The input that a motion needs, in the form that WPILib's motor and elevator models have.

    u = ks sign(v) + kv v + ka dv/dt + kg

v is the output, or its rate if the output integrates. For a lag, τ dv/dt + v = gain u, and so
kv = 1 / gain and ka = τ / gain. For a joint at the angle q, kg cos(q + angle) + offset takes the
place of kg, as in WPILib's arm model.
"""

import cmath
import math
from dataclasses import astuple

from great_ros.core.arrays import TINY
from great_ros.core.model.elements import DRAGS, GRAVITY
from great_ros.core.model.estimates import DeltaMethod
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import Estimate, Response
from great_ros.core.model.transfer import TransferFunction
from great_ros.core.model.uncertainty import QUANTILE

# The form holds with gravity, with DRAGS, which make ks, and with these, which bound its range.
LIMITS = ("lower_limit", "upper_limit", "rate_limit", "threshold")
# A pair with so much damping is close to one lag.
WELL_DAMPED = 0.7
# An input as large as this times the share of the output that the free run misses could be hidden
# in the errors. It is in units of the input's spread.
HIDDEN = 0.5
# The motion goes one way if the input that drives it the other way stays below this share.
ONE_WAY = 0.05


def feedforward(
    response: Response, path: Path, fit: Fit, input_spread: float
) -> dict[str, Estimate] | None:
    """None if the form does not fit. The response has figures, and its gain has a clear sign."""
    gain, lag, index, shape = response.gain, response.time_constant, path.input, path.function.shape
    swings = response.damping and response.damping.value < WELL_DAMPED
    elements = {element.name for element in shape.structure.elements}
    if (
        not (gain and lag)
        or swings
        or shape.structure.zeros
        or elements - {*DRAGS, *LIMITS, GRAVITY.name}
    ):
        return None
    inverse = Estimate(1 / gain.value, 1 / gain.high, 1 / gain.low)
    if shape.structure.integrators == 2:
        kv, ka = Estimate(0.0, 0.0, 0.0), inverse
    else:
        kv, ka = inverse, lag.times(inverse.value)
        ka = ka.covering(lag.low * inverse.low, lag.high * inverse.high)
        ka = ka.covering(lag.low * inverse.high, lag.high * inverse.low)
    ks, kg = _offsets(response, fit, index, input_spread, gain)
    # ks changes sign where v does only if the output is 0 while the plant sticks. A dead zone
    # under a load, for one, acts against the input's sign instead.
    is_loaded = 0 < abs(ks.value) < abs(input_spread * fit.balance(index))
    if is_loaded or {"dead_zone", GRAVITY.name} <= elements:
        return None
    found = {"ks": ks, "kv": kv, "ka": ka, "kg": kg}
    if weight := response.nonlinearities.get(GRAVITY.name):
        found |= _of_joint(path, gain, weight) | ({} if kg.low <= 0 <= kg.high else {"offset": kg})
    return found


def _of_joint(path: Path, gain: Estimate, kg: Estimate) -> dict[str, Estimate]:
    """With little damping, the gain and the lag are both vague, and yet their ratio is not."""
    delta = DeltaMethod(path.function, path.covariance, QUANTILE)
    # The gain's interval spans the rivals too, which would move these about as much.
    widening = gain.error / (delta.estimate(TransferFunction.gain, -math.inf).error + TINY)
    delta = DeltaMethod(path.function, path.covariance, widening * QUANTILE)

    def weight(function: TransferFunction) -> complex:
        """kg exp(i angle), since a = kg cos(angle) and b = -kg sin(angle)."""
        return complex(*function.shape.parameters[function.shape.places_of(GRAVITY)]).conjugate()

    def ka(function: TransferFunction) -> float:
        is_damped = function.shape.structure.integrators == 1
        return (function.time_constant() if is_damped else 1) / function.gain()

    # The angle is measured from its own value, so that it cannot wrap around.
    own = weight(path.function)
    turn = delta.estimate(lambda each: cmath.phase(weight(each) / own), -math.inf)
    angle = Estimate(*(cmath.phase(own) + each for each in astuple(turn)))
    return {"ka": delta.estimate(ka, -math.inf), "kg": kg, "angle": angle}


def _offsets(
    response: Response, fit: Fit, index: int, input_spread: float, gain: Estimate
) -> tuple[Estimate, Estimate]:
    """ks and kg. The response is in the user's units, and the fit in those of `input_spread`."""
    shape, balance = fit.shapes[index], fit.balance(index)
    # The part of the input that moves the plant, where a positive one moves it forward.
    direction = math.copysign(1, gain.value)
    pushes = direction * (fit.problem.effective_input(index, shape)[fit.problem.rows] - balance)
    hidden = HIDDEN * (1 - (response.fit or 0)) * input_spread

    drags = [each for name, each in response.nonlinearities.items() if name in DRAGS]
    drag = sum(each.value for each in drags)
    error = math.hypot(hidden, *(each.error for each in drags))
    ks = Estimate(drag, max(drag - error, 0.0), drag + error).times(direction)

    load = input_spread * (balance + shape.chain(fit.problem.knots[index]).load)
    # The farther the data is from standing still, the more the gain's error counts.
    error = math.hypot(error, input_spread * pushes.mean() * gain.error / gain.value)
    kg = Estimate(load, load - error, load + error)

    forward, backward = pushes.max(), -pushes.min()
    if min(forward, backward) > ONE_WAY * max(forward, backward):
        return ks, kg
    # Moving one way shows only ks sign(v) + kg, and either of them may be all of that.
    sign = 1.0 if forward > backward else -1.0
    total = sign * ks.value + kg.value
    most_drag = max(direction * sign * total + error, 0)
    return ks.covering(0, direction * most_drag), kg.covering(0, total - error, total + error)
