"""State spaces that are exactly the model's paths, or exactly its regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from great_ros.core.arrays import Array
from great_ros.core.model.path import Path

# A coefficient this much smaller than the largest is rounding, and needs no state.
ROUNDING = 1e-9


class System(NamedTuple):
    """x⁺ = a x + b u and y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array

    def beside(self, other: "System") -> "System":
        """Both get the same inputs, and each gives some of the outputs."""
        b, c = np.vstack([self.b, other.b]), np.hstack([self.c, other.c])
        return System(block_diag(self.a, other.a), b, c, self.d + other.d)

    def frequency_response(self, frequencies: Array) -> np.ndarray:
        """c (z - a)⁻¹ b + d by frequency, output and input."""
        unit = np.eye(len(self.a))
        states = [
            np.linalg.lstsq(z * unit - self.a, self.b, rcond=None)[0]
            for z in np.exp(2j * np.pi * frequencies)
        ]
        return self.c @ np.reshape(states, (-1, *self.b.shape)) + self.d


def of_paths(paths: list[Path], n_inputs: int, n_outputs: int) -> System:
    """One block of states in observer form per path, fed through its dead time."""
    blocks = [System(*map(np.zeros, [(0, 0), (0, 0), (n_outputs, 0), (n_outputs, 0)]))]
    taps = []
    for path in paths:
        delay, numerators, denominator = path.function.shape.sampled
        numerator = path.function.numerator @ numerators
        if delay and abs(numerator[-1]) <= ROUNDING * np.abs(numerator).max():
            # At a whole dead time, the block's own first step is one sample of the delay.
            delay, numerator = delay - 1, np.append(0, numerator[:-1])
        block = observer_form(-denominator[1:, None, None], numerator[:, None, None])
        into_output = np.eye(n_outputs)[:, [path.output]]
        blocks.append(block._replace(c=into_output @ block.c, d=into_output @ block.d))
        taps.append((path.input, delay))
    a, b, c, d = zip(*blocks, strict=True)
    core = System(block_diag(*a), block_diag(*b), np.hstack(c), np.hstack(d))
    return _with_delays(core, taps, n_inputs)


def observer_form(from_outputs: Array, from_inputs: Array) -> System:
    """The state space of a difference equation, whose arrays are laid out as in `Arx`."""
    reach, m, p = from_inputs.shape
    size = max(len(from_outputs), reach - 1)
    feedback, feed = np.zeros((size, p, p)), np.zeros((size, m, p))
    feedback[: len(from_outputs)], feed[: reach - 1] = from_outputs, from_inputs[1:]
    feed += from_inputs[0] @ feedback
    dynamics = np.eye(size * p, k=p)
    dynamics[:, :p] = feedback.swapaxes(1, 2).reshape(-1, p)
    return System(
        dynamics, feed.swapaxes(1, 2).reshape(-1, m), np.eye(p, size * p), from_inputs[0].T
    )


def _with_delays(core: System, taps: Sequence[tuple[int, int]], n_inputs: int) -> System:
    """Feed each of the core's inputs from an input's line of delay states, at a tap."""
    lengths = [
        max([0, *(delay for each, delay in taps if each == index)]) for index in range(n_inputs)
    ]
    starts, total = np.cumsum([0, *lengths]), sum(lengths)
    # All maps act on the delay states and then the inputs.
    shift, tapped = np.zeros((total, total + n_inputs)), np.zeros((len(taps), total + n_inputs))
    for index, length in enumerate(lengths):
        for age in range(length):
            shift[starts[index] + age, starts[index] + age - 1 if age else total + index] = 1
    for row, (index, delay) in enumerate(taps):
        tapped[row, starts[index] + delay - 1 if delay else total + index] = 1
    whole = np.block(
        [
            [core.a, core.b @ tapped],
            [np.zeros((total, len(core.a))), shift],
            [core.c, core.d @ tapped],
        ]
    )
    states = len(core.a) + total
    return System(
        whole[:states, :states],
        whole[:states, states:],
        whole[states:, :states],
        whole[states:, states:],
    )
