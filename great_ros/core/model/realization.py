"""State spaces: of the transfer functions, of an ARX model, and smaller ones of either."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from great_ros.core.arrays import Array
from great_ros.core.model.arx import Arx
from great_ros.core.model.transfer import TransferFunction

# The Hankel matrix has this many block rows, as far as its size allows.
BLOCK_ROWS, LARGEST_HANKEL = 80, 400
MOST_STATES = 40
# A coefficient this much smaller than the largest is rounding, and needs no state.
ROUNDING = 1e-9


class System(NamedTuple):
    """x⁺ = a x + b u and y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array

    @classmethod
    def side_by_side(cls, systems: Sequence["System"]) -> "System":
        """Each keeps its own inputs, states and outputs."""
        return cls(*(block_diag(*matrices) for matrices in zip(*systems, strict=True)))

    def run(self, inputs: Array) -> Array:
        """The outputs from rest, for (…, steps, inputs)."""
        state = np.zeros((*inputs.shape[:-2], len(self.a)))
        outputs = inputs @ self.d.T
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(inputs.shape[-2]):
                outputs[..., step, :] += state @ self.c.T
                state = state @ self.a.T + inputs[..., step, :] @ self.b.T
        return outputs

    def pulse_response(self, steps: int) -> Array:
        """(steps, outputs, inputs), from the sample of the pulse on."""
        pulses = np.eye(self.b.shape[1])[:, np.newaxis] * np.eye(steps, 1)
        return self.run(pulses).transpose(1, 2, 0)

    @property
    def radius(self) -> float:
        """The size of the largest pole."""
        return float(np.abs(np.linalg.eigvals(self.a)).max())


def from_transfer_functions(
    functions: dict[tuple[int, int], TransferFunction], n_inputs: int, n_outputs: int
) -> System:
    """One block of states in observer form per (input, output), fed through its dead time."""
    blocks, taps = [], []
    for (index, output), function in functions.items():
        delay, numerators, denominator = function.shape.sampled
        numerator = function.numerator @ numerators
        if delay and abs(numerator[-1]) <= ROUNDING * np.abs(numerator).max():
            # At a whole dead time, the block's own first step is one sample of the delay.
            delay, numerator = delay - 1, np.append(0, numerator[:-1])
        block = observer_form(-denominator[1:, None, None], numerator[:, None, None])
        into_output = np.eye(n_outputs)[:, [output]]
        blocks.append((block.a, block.b, into_output @ block.c, into_output @ block.d))
        taps.append((index, delay))
    a, b, c, d = zip(*blocks, strict=True)
    core = System(block_diag(*a), block_diag(*b), np.hstack(c), np.hstack(d))
    return _with_delays(core, taps, n_inputs)


def realizations(model: Arx | System, delays: list[int]) -> Iterator[System]:
    """Ho and Kalman's realizations of the model's pulse response, by rising order.

    Each input's delay is taken out first, since a short Hankel matrix could not hold it.
    """
    _, p, m = model.pulse_response(1).shape
    rows = max(min(BLOCK_ROWS, LARGEST_HANKEL // max(m, p)), 2)
    pulses = model.pulse_response(2 * rows + 1 + max(delays))
    pulses = np.stack(
        [pulses[delay:, :, index][: 2 * rows + 1] for index, delay in enumerate(delays)], axis=2
    )
    if not np.abs(pulses).max() < 1 / ROUNDING:
        return
    steps = 1 + np.add.outer(range(rows), range(rows))
    hankel, shifted = (
        pulses[each].transpose(0, 2, 1, 3).reshape(rows * p, -1) for each in (steps, steps + 1)
    )
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    is_stable = model.radius < 1
    for order in range(1, min(MOST_STATES, int((values > ROUNDING * values[0]).sum())) + 1):
        root = np.sqrt(values[:order])
        a = (left[:, :order] / root).T @ shifted @ (right[:order].T / root)
        core = System(a, root[:, None] * right[:order, :m], left[:p, :order] * root, pulses[0])
        # A truncation must not turn a stable model into an unstable one.
        if core.radius < 1 or not is_stable:
            yield _with_delays(core, list(enumerate(delays)), m)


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
