"""A path: all that lies between one input and one output.

    y = gain · after(G before(u) / gain)

G is the transfer function. The nonlinear elements stand before and after it, and all work in the
input's units. A path is in the user's units, and its polynomials are in powers of z⁻¹.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array
from great_ros.core.model.elements import Chain
from great_ros.core.model.transfer import TransferFunction, at_times

# The time before a past is cut into blocks at these ages, in samples. See `Path.earlier_effects`.
AGES = np.r_[0, 2 ** np.arange(12)]


@dataclass(frozen=True, eq=False)
class Path:
    input: int
    output: int
    function: TransferFunction
    # Values of the input from its lowest to its highest. A curve bends at these.
    knots: Array
    # Of `function.parameters`.
    covariance: Array

    @cached_property
    def chain(self) -> Chain:
        return self.function.shape.chain(self.knots)

    def steady(self, level: float) -> float:
        """The output that a lasting input gives, or if G integrates, its rate."""
        return self.function.gain() * self.chain.after(self.chain.before(np.array([level]))).item()

    def answer(self, inputs: Array, outputs: Array, growth: Array) -> Array:
        """R y for these rows of all inputs, whose first is taken to have held before.

        y itself may grow without bound. R is `growth`, which must have all the poles that make it
        do so, and so R y stays bounded. Gravity acts at the angles that are given as `outputs`.
        """
        shape, gain = self.function.shape, self.function.gain()
        chain = self._loaded(inputs, outputs) if shape.takes_loads else self.chain
        answer = self._bounded(chain.before(inputs[:, self.input])) / gain
        if shape.structure.integrators == 1:
            # Backlash acts on the position, and not on its rate.
            answer = np.diff(self.chain.after(np.append(0, answer.cumsum())))
        else:
            answer = self.chain.after(answer)
        return gain * filtered(self._others(growth), answer)

    def slope(self, growth: Array) -> float:
        """What a lasting rise of the input by 1 adds to `answer`, without the elements."""
        return float(self._bounded(np.ones(1)).item() * self._others(growth).sum())

    def earlier_effects(self, count: int, growth: Array) -> Array:
        """What `answer` would gain in so many rows, had the input been higher before them.

        There is a row for each block of that earlier time, and the rise is half the input's range.
        """
        step = self._bounded(np.append(0, np.ones(count + AGES[-1])))
        step = filtered(self._others(growth), step)[1:]
        since = [step[age : age + count] for age in AGES] + [np.full(count, self.slope(growth))]
        return np.diff(since, axis=0) * np.ptp(self.knots) / 2

    def _loaded(self, inputs: Array, angles: Array) -> Chain:
        """A row's input acts from one dead time after the row, for one sample."""
        signals = np.vstack([angles, np.delete(inputs, self.input, axis=1).T])
        later = at_times(signals, np.arange(len(inputs)) + self.function.shape.dead_time + 0.5)
        return self.chain.under(later[0], later[1:])

    def _others(self, growth: Array) -> Array:
        """The factor of R that is not this path's own."""
        return np.polydiv(growth, self.function.shape.growth)[0].astype(float)

    def _bounded(self, values: Array) -> Array:
        """The values through G without its own growth, from a steady state at the first one."""
        numerator, denominator = self.function.sampled_numerator, self.function.shape.decay
        settled = values[0] * numerator.sum() / denominator.sum()
        return settled + lfilter(numerator, denominator, values - values[0])


def filtered(polynomial: Array, values: Array) -> Array:
    """The polynomial applied to values whose first is taken to have held before."""
    return np.convolve(np.pad(values, (len(polynomial) - 1, 0), "edge"), polynomial, "valid")
