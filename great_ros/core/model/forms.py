"""The simple forms that a response can take, sampled exactly under a zero-order hold."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import reduce

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter

from great_ros.core.arrays import Array

LONGEST_DEAD_TIME = 100


class Form(Enum):
    """Each with the number of its parameters."""

    FIRST = "first", 3
    INTEGRATING = "integrating", 3
    SECOND = "second", 4
    # Second order with a zero, as an airplane's pitch rate has.
    LEADING = "leading", 5
    # The same with a further lag and zero, as behind an actuator.
    ACTUATED = "actuated", 7


@dataclass(frozen=True)
class Term:
    """One input's effect on one output.

    The parameters are the gain, the dead time and the logarithm of the time scale T; then that of
    the damping ζ, the lead b, c, and that of the lag λ, in so far as the form has them:
    (gain + b T s + c T² s²) / (T² s² + 2 ζ T s + 1) / (λ T s + 1).
    """

    form: Form
    parameters: Array

    @property
    def gain(self) -> float:
        return self.parameters.item(0)

    @property
    def dead_time(self) -> float:
        """Slightly below 0 it stands for a quicker first sample; none answers its own input."""
        return min(max(self.parameters.item(1), -0.9), LONGEST_DEAD_TIME)

    @property
    def time_scale(self) -> float:
        return math.exp(min(max(self.parameters.item(2), -3), 10))

    @property
    def damping(self) -> float:
        # Two poles that coincide exactly would divide by zero.
        return math.exp(min(max(self.parameters.item(3), -7), 4)) + 1e-7

    def poles(self) -> np.ndarray:
        """In continuous time, without the integrator."""
        if self.form in (Form.FIRST, Form.INTEGRATING):
            return np.array([-1 / self.time_scale])
        root = np.sqrt(complex(self.damping**2 - 1))
        lags = [-math.exp(-min(max(each, -4), 4)) for each in self.parameters[6:]]
        return np.array([root - self.damping, -root - self.damping, *lags]) / self.time_scale

    def step(self, times: Array) -> Array:
        """The step response, counted from the end of the dead time."""
        times, poles = np.maximum(times, 0), self.poles()
        if self.form is Form.FIRST:
            return -self.gain * np.expm1(poles[0] * times)
        if self.form is Form.INTEGRATING:
            return self.gain * (times + self.time_scale * np.expm1(poles[0] * times))
        # Partial fractions: pole p weighs -N(p) over the product of 1 - p / q for the others, q.
        numerator = np.polyval([*self.parameters[5:3:-1], self.gain], poles * self.time_scale)
        others = (1 - poles[:, None] / poles + np.eye(len(poles))).prod(axis=1)
        return self.gain - (np.exp(np.outer(times, poles)) @ (numerator / others)).real

    def transfer(self) -> tuple[int, Array, Array]:
        """A delay in whole samples, and the numerator and the denominator in z⁻¹."""
        roots = np.exp(self.poles()).tolist() + [1.0] * (self.form is Form.INTEGRATING)
        denominator = reduce(np.convolve, ([1, -root] for root in roots), np.ones(1)).real
        delay = max(math.floor(self.dead_time), 0)
        samples = np.arange(delay, delay + len(roots) + 3.0)
        steps = self.step(samples - self.dead_time)
        steps[0] = 0
        pulses = steps[1:] - steps[:-1]
        return delay + 1, np.convolve(denominator, pulses)[: len(pulses)], denominator

    def run(self, inputs: Array) -> Array:
        """The outputs from rest."""
        delay, numerator, denominator = self.transfer()
        outputs = np.zeros(len(inputs))
        if delay < len(inputs):
            outputs[delay:] = lfilter(numerator, denominator, inputs[:-delay])
        return outputs

    def simpler(self, samples: int) -> "Term | None":
        """Without one of two real poles: as an integrator if it is slow for so many samples."""
        if self.form not in (Form.SECOND, Form.LEADING) or self.damping < 1:
            return None
        slow, fast = -1 / self.poles().real
        if slow > samples / 10:
            return Term(
                Form.INTEGRATING, np.array([self.gain / slow, self.dead_time, math.log(fast)])
            )
        return Term(Form.FIRST, np.array([self.gain, self.dead_time + fast, math.log(slow)]))

    def without_zeros(self) -> "Term | None":
        """The two poles alone, with the rest as a dead time. None if it has no zeros, or no gain.

        To first order in s, c drops out and (1 + b T s / gain) / (λ T s + 1) is a dead time of
        λ T - b T / gain. A strong zero takes the dead time out of range, and the result fits badly.
        """
        if self.form not in (Form.LEADING, Form.ACTUATED) or not self.gain:
            return None
        # Only ACTUATED has a third pole, which is at -1 / (λ T).
        lag = float(np.sum(-1 / self.poles()[2:].real))
        lead = self.parameters.item(4) * self.time_scale / self.gain
        dead_time = self.dead_time + lag - lead
        return Term(Form.SECOND, np.r_[self.gain, dead_time, self.parameters[2:4]])

    def time_constant(self) -> float:
        """From the end of the dead time to 63% of the step; for an integrator, of its rate."""
        if self.form in (Form.FIRST, Form.INTEGRATING):
            return self.time_scale

        def short(times: Array) -> Array:
            return self.step(np.atleast_1d(times)) / (self.gain or 1) - (1 - 1 / math.e)

        pace = 1 + 2 * self.damping + np.exp(self.parameters[6:].clip(-4, 4)).sum()
        times = self.time_scale * pace * np.linspace(0, 10, 201)
        index = int(np.argmax(short(times) > 0))
        return brentq(lambda t: short(t)[0], *times[index - 1 : index + 1]) if index else times[-1]
