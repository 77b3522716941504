"""PID gains by Skogestad's SIMC rule (Journal of Process Control 13, 2003), in parallel form.

    u = kp e + ki ∫ e dt + kd de/dt

The rule has one choice, the time constant τc that the closed loop should have. It starts at the
dead time, as Skogestad advises, and grows until the sampled loop is robust for every gain and dead
time within their intervals. Times are in samples.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from great_ros.core.model.elements import GRAVITY, UNITS, Unit
from great_ros.core.model.response import Response
from great_ros.core.model.transfer import TINY, Shape, TransferFunction

# The controller holds its output for a sample, and the grid may have hidden some dead time.
SAMPLING_DELAY = 1.0
# Behind a rate limit so slow that a move takes this many samples, no linear rule applies.
LONGEST_DELAY = 10_000
# The loop is asked to be at most so many times quicker than the plant. More would amplify noise.
MOST_SPEED_UP = 4
# On a joint, it is asked to be so many times quicker than gravity.
OUTRUN = 8
# τc is tried at these multiples of its start.
DETUNINGS = 1.3 ** np.arange(14)
# The peak Ms of 1 / |1 + loop|. With 2, the gain margin is at least 2 and the phase margin 29°.
MOST_SENSITIVITY = 2.0
# What the free run misses may hide a higher gain. The loop must bear a gain that is higher by this
# times that share.
HIDDEN_GAIN = 4


class Pid(NamedTuple):
    kp: float
    ki: float
    kd: float


def feedback(
    response: Response, function: TransferFunction, input_spread: float
) -> dict[str, float] | None:
    """None if no τc gives a robust loop. The response has figures, and its gain a clear sign."""
    gain, lag, dead_time = response.gain, response.time_constant, response.dead_time
    if not (gain and lag and dead_time):
        return None
    # An integral would hunt about a threshold, and about a position servo that sticks.
    elements = response.nonlinearities
    if "threshold" in elements or ("backlash" in elements and response.follows_its_input):
        return None
    gains, delay = [gain.low, gain.high], dead_time.high + SAMPLING_DELAY
    for name, estimate in response.nonlinearities.items():
        if UNITS[name] is Unit.GAIN:
            gains += [estimate.low, estimate.high]
        elif UNITS[name] is Unit.INPUT_PER_SAMPLE:
            # A rate limit delays a move by about the time that it takes to make a usual one.
            delay += input_spread / max(estimate.value, TINY)
    if min(gains) * max(gains) <= 0 or delay > LONGEST_DELAY:
        return None
    shapes = [function.shape.with_dead_time(each) for each in (dead_time.low, delay)]
    largest = max(gains, key=abs)
    extremes = min(gains, key=abs), largest * (1 + HIDDEN_GAIN * (1 - (response.fit or 0)))
    plants = [
        TransferFunction(shape, function.numerator * each / gain.value)
        for shape, each in product(shapes, extremes)
    ]
    quickest, springs = lag.value / MOST_SPEED_UP, [0.0]
    if weight := response.nonlinearities.get(GRAVITY.name):
        # Gravity is a spring of up to ±kg, which the loop must outrun. Its rate is √(kg / ka).
        springs = [-weight.high, weight.high]
        quickest = min(quickest, math.sqrt(lag.value / abs(gain.value) / weight.high) / OUTRUN)
    for loop_time in DETUNINGS * max(delay, quickest):
        pid = simc(function.shape, largest, loop_time + delay)
        loops = product((pid._replace(kp=pid.kp + each) for each in springs), plants)
        if all(peak_sensitivity(*loop, loop_time) <= MOST_SENSITIVITY for loop in loops):
            return {name: float(value) + 0.0 for name, value in pid._asdict().items()}
    return None


def simc(shape: Shape, gain: float, time: float) -> Pid:
    """The gains for a plant of this shape, where `time` is τc plus the dead time."""
    structure, scale = shape.structure, 1 / (gain * time)
    swings = structure.pair and shape.damping < 1
    lags = [] if swings else sorted(-1 / shape.poles.real, reverse=True)
    slow, quick = [*lags, 0.0, 0.0][:2]
    if structure.integrators == 2:
        return _from_series(scale / (4 * time), 4 * time, 4 * time)
    if structure.integrators:
        return _from_series(scale, 4 * time, slow)
    if swings:
        # The controller's zeros cancel the pair, as in the internal-model design behind SIMC.
        return Pid(scale * 2 * shape.damping * shape.time_scale, scale, scale * shape.time_scale**2)
    return _from_series(scale * slow, min(slow, 4 * time), quick)


def _from_series(gain: float, integral_time: float, derivative_time: float) -> Pid:
    """The parallel form of gain (1 + 1 / (integral_time s)) (1 + derivative_time s)."""
    return Pid(
        gain * (1 + derivative_time / integral_time), gain / integral_time, gain * derivative_time
    )


def peak_sensitivity(pid: Pid, plant: TransferFunction, loop_time: float) -> float:
    """Ms of the sampled loop around a plant that is not unstable, or infinity if the loop is."""
    frequencies = np.geomspace(0.01 / loop_time, math.pi, 1500) / (2 * math.pi)
    difference = 1 - np.exp(-2j * math.pi * frequencies)  # 1 - z⁻¹
    controller = pid.kp + pid.ki / difference + pid.kd * difference
    distance = 1 + controller * plant.frequency_response(frequencies)
    # Nyquist's criterion: each integrator starts the phase 90° lower, and it must come back to 0.
    phase = np.unwrap(np.angle(distance))
    expected = (plant.shape.structure.integrators + 1) * math.pi / 2
    is_stable = abs(phase[-1] - phase[0] - expected) < math.pi / 2
    return float(1 / np.abs(distance).min()) if is_stable else math.inf
