"""The smallest state space that runs about as well as the difference equation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.arx import FREE_RUN, Arx, Trials
from great_ros.core.model.forms import Term

MOST_STATES = 40
# The simple forms are more exact, which is worth this many states.
FEW_STATES = 5


class System(NamedTuple):
    """x⁺ = a x + b u and y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array

    def run(self, inputs: Array) -> Array:
        """The outputs from rest, for (…, steps, inputs)."""
        state = np.zeros((*inputs.shape[:-2], len(self.a)))
        outputs = inputs @ self.d.T
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(inputs.shape[-2]):
                outputs[..., step, :] += state @ self.c.T
                state = state @ self.a.T + inputs[..., step, :] @ self.b.T
        return outputs


def realize(arx: Arx, trials: Trials, unseen_error: float, simple: System | None) -> System:
    """Take the simple forms if they will do, and else the lowest order that does.

    The forms repeat the poles that outputs share, so far fewer states go before them.
    """
    held, moves = trials.run(arx, held=True), trials.input_moves()
    # The equation has seen these trials, so its error on them is too good to ask of others.
    seen_error = trials.error(trials.run(arx))
    limit = 1.02 * np.sqrt(seen_error * max(unseen_error, seen_error)) + 1e-3 * trials.error(held)
    delays = arx.from_inputs.any(axis=2).argmax(axis=0).clip(1) - 1
    ranked = [(float(len(each.a)), each) for each in _by_order(arx, delays)]
    if simple:
        states = len(simple.a)
        ranked.append((min(states * (1 - 1 / len(simple.c)), states - FEW_STATES), simple))
    for _, system in sorted(ranked, key=lambda each: each[0]):
        if trials.error(held + system.run(moves)) <= limit:
            return system
    return _observer_form(arx)


def from_terms(terms: dict[tuple[int, int], Term], n_inputs: int, n_outputs: int) -> System:
    """One block of states for each pair of an input and an output."""
    blocks, taps = [], []
    for (index, output), term in terms.items():
        delay, numerator, denominator = term.transfer()
        matter = np.flatnonzero(np.abs(numerator) > 1e-9 * np.abs(numerator).max())
        size = max(len(denominator) - 1, matter[-1] + 1)
        dynamics = np.eye(size, k=1)
        dynamics[: len(denominator) - 1, 0] = -denominator[1:]
        blocks.append(
            (dynamics, numerator[:size, None], np.outer(np.eye(n_outputs)[output], np.eye(size)[0]))
        )
        taps.append((index, delay - 1))
    a, b, c = zip(*blocks, strict=True)
    core = System(block_diag(*a), block_diag(*b), np.hstack(c), np.zeros((n_outputs, len(taps))))
    return _with_delays(core, taps, n_inputs)


def _by_order(arx: Arx, delays: Indices) -> Iterator[System]:
    """Ho and Kalman's realizations of the pulse response."""
    _, m, p = arx.from_inputs.shape
    rows = max(min(2 * FREE_RUN, 400 // max(m, p)), 2)
    pulses = arx.pulse_response(2 * rows + 1 + delays.max())
    pulses = np.stack(
        [pulses[delay:, :, index][: 2 * rows + 1] for index, delay in enumerate(delays)], axis=2
    )
    if not np.abs(pulses).max() < 1e9:
        return
    places = 1 + np.add.outer(range(rows), range(rows))
    hankel, shifted = (
        pulses[each].transpose(0, 2, 1, 3).reshape(rows * p, -1) for each in (places, places + 1)
    )
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    for order in range(1, min(MOST_STATES, int((values > 1e-10 * values[0]).sum())) + 1):
        root = np.sqrt(values[:order])
        dynamics = (left[:, :order] / root).T @ shifted @ (right[:order].T / root)
        if np.abs(np.linalg.eigvals(dynamics)).max() < (1 if arx.radius < 1 else arx.radius + 1e-3):
            core = System(
                dynamics, root[:, None] * right[:order, :m], left[:p, :order] * root, pulses[0]
            )
            yield _with_delays(core, list(enumerate(delays)), m)


def _observer_form(arx: Arx) -> System:
    """The equation itself."""
    reach, m, p = arx.from_inputs.shape
    size = max(len(arx.from_outputs), reach - 1)
    feedback, feed = np.zeros((size, p, p)), np.zeros((size, m, p))
    feedback[: len(arx.from_outputs)], feed[: reach - 1] = arx.from_outputs, arx.from_inputs[1:]
    feed += arx.from_inputs[0] @ feedback
    dynamics = np.eye(size * p, k=p)
    dynamics[:, :p] = feedback.swapaxes(1, 2).reshape(-1, p)
    return System(
        dynamics, feed.swapaxes(1, 2).reshape(-1, m), np.eye(p, size * p), arx.from_inputs[0].T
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
