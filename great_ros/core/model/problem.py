"""What one output's fit is given: its signals, and the limits of the search."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import LONGEST_DEAD_TIME, SHORT_GAP, Dataset
from great_ros.core.model.elements import Context, backlash
from great_ros.core.model.transfer import Shape
from great_ros.core.screening.activity import MOVING_SHARE

# Dead times are searched up to this share of the data.
DEAD_TIME_SHARE = 1 / 4
# Errors do not count below this share of the output's usual change over so many samples.
RESOLUTION, RESOLUTION_SPAN = 0.005, 50
# An output's smallest step is taken for its sensor's, up to this share of its spread.
COARSEST_STEP = 0.2
# The white-noise correction of `Noise.updated`. Without it, a low-order model of a real plant is
# fitted to the quickest ripples, and its gain is off. With it, a plant that runs away unless a
# controller holds it gets the wrong kind. So a closed loop is first fitted without it.
CORRECTION = 0.01
# If the inputs move only within this share of the data, the plant is taken to start from rest.
# Its answer to so early a step could not be told from that to an initial state.
EARLY = 0.1
# Drift is what takes longer than this share of the data, and than so many samples.
DRIFT_SHARE, QUICKEST_DRIFT = 1 / 4, 100
# A curve has at most so many straight pieces.
CURVE_PIECES = 6


class RunRows(NamedTuple):
    """Where a run lies among all the rows, and what is unknown of its start."""

    # Its first row, its first usable one, and the next run's first.
    first: int
    start: int
    stop: int
    # Whether its initial state is fitted, and whether the input from before it is too.
    has_own_state: bool
    has_unknown_past: bool


@dataclass(frozen=True, eq=False)
class Problem:
    # A row per input, measured from its first value. All signals have unit spread.
    inputs: Array
    output: Array
    # Those first values, and the output's, measured from the signals' true zeros.
    first_inputs: Array
    first_output: float
    # Per input, some of its true values that are about evenly spread. A curve bends at those.
    knots: list[Array]
    # The rows that are evidence.
    rows: Indices
    runs: list[RunRows]
    # Whether the first run begins at rest.
    from_rest: bool
    # Whether a search may find that the output answers within the input's own sample, which is a
    # dead time from -1 to 0. In closed loop that needs a check, since the controller does so too.
    feedthrough: bool
    # See `Noise.updated`.
    floor: float
    correction: float
    # Whether to fit the free run by plain least squares, with no noise model.
    plain: bool = False
    # The search for a change fits ever smaller parts. This counts the larger ones around these rows
    # in which no input had an effect, each of which makes a match here more likely to be chance.
    misses: int = 0

    @classmethod
    def of(cls, data: Dataset, output: int, closed_loop: bool) -> "Problem":
        rows, values = np.flatnonzero(data.usable), data.outputs[:, output]
        input_spreads, output_spreads = data.spreads()
        values = (values - values[rows[0]]) / output_spreads[output]
        inputs = ((data.inputs - data.inputs[0]) / input_spreads).T.copy()
        from_rest = _is_steady(inputs[:, int(EARLY * len(data)) :], inputs)
        return cls(
            inputs=inputs,
            output=values,
            first_inputs=data.inputs[0] / input_spreads,
            first_output=data.outputs[rows[0], output] / output_spreads[output],
            knots=[_knots(column) for column in (data.inputs[rows] / input_spreads).T],
            rows=rows,
            runs=_runs(data, inputs, from_rest),
            from_rest=from_rest,
            feedthrough=not closed_loop,
            floor=_floor(values[rows]),
            correction=0.0 if closed_loop else CORRECTION,
        )

    @property
    def longest_dead_time(self) -> int:
        return min(LONGEST_DEAD_TIME, int(DEAD_TIME_SHARE * len(self.output)))

    @cached_property
    def restarts(self) -> Indices:
        """Where each run but the first begins, counted in usable rows."""
        return self.rows.searchsorted([run.start for run in self.runs[1:]])

    @cached_property
    def observed_spans(self) -> list[slice]:
        """Each run's share of the usable rows."""
        edges = [0, *self.restarts.tolist(), len(self.rows)]
        return list(map(slice, edges, edges[1:]))

    @property
    def may_have_one_way_runs(self) -> bool:
        """Whether an input only rises or only falls, or has just one move in half of several runs.

        A single step back ends the first, so it holds for commands and not for noisy measurements.
        """
        if len(self.runs) > 1:
            return any(self._share_of_single_moves(values) >= 1 / 2 for values in self.inputs)
        changes = np.diff(self.inputs)
        return bool(((changes > 0).any(axis=1) != (changes < 0).any(axis=1)).any())

    def _share_of_single_moves(self, values: Array) -> float:
        ripple = MOVING_SHARE * float(np.ptp(values))
        runs = (values[run.start : run.stop] for run in self.runs)
        return float(np.mean([ripple > 0 and _has_one_move(run, ripple) for run in runs]))

    def true_input(self, index: int) -> Array:
        """An input measured from its true zero, as an element sees it."""
        return self.inputs[index] + self.first_inputs[index]

    def drifts(self, shape: Shape) -> bool:
        """An integrator drifts, unless the first input happens to be the one at which it rests."""
        return bool(shape.structure.integrators) and not self.from_rest

    def effective_input(self, index: int, shape: Shape) -> Array:
        """What the elements before the shape's transfer function make of the true input."""
        chain = shape.chain(self.knots[index])
        # What an element remembers of one run says nothing of the next.
        values = self.true_input(index)
        return np.concatenate([chain.before(values[run.first : run.stop]) for run in self.runs])

    def settled_input(self, index: int, shape: Shape) -> float:
        """The effective input from which `responses` measures. It is taken to have held before."""
        if shape.structure.elements and self.drifts(shape):
            # Backlash needs the position itself, and not how it differs from a steady drift.
            return 0.0
        return shape.chain(self.knots[index]).before(self.first_inputs[[index]]).item()

    def responses(self, index: int, shape: Shape) -> Array:
        """One input's effect through the shape and its elements, as one row per bⱼ."""
        if not shape.structure.elements:
            return self.linear_responses(self.inputs[index], shape)
        chain, settled = shape.chain(self.knots[index]), self.settled_input(index, shape)
        answers = self.linear_responses(self.effective_input(index, shape) - settled, shape)
        return np.array([chain.after(answer + settled) - settled for answer in answers])

    def linear_responses(self, values: Array, shape: Shape) -> Array:
        """During a run's first dead time, its first value acts, and not the end of the run before.

        The shape's state does carry over, which the run's transients make up for.
        """
        delay, late = shape.sampled.delay, np.empty_like(values)
        late[delay:] = values[: max(len(values) - delay, 0)]
        for run in self.runs:
            late[run.first : run.first + delay] = values[run.first]
        return shape.responses(late)

    def bounds(self, shape: Shape) -> Array:
        """The lowest and the highest parameters that a shape may move to, as two rows."""
        # A shape that was found without feedthrough stays so when it is fitted with others.
        shortest = -1 if self.feedthrough or shape.dead_time < 0 else 0
        others = shape.structure.bounds(slowest=len(self.output))
        return np.column_stack([(shortest, self.longest_dead_time), others])

    def high_passed(self, signals: Array) -> Array:
        """The signals without drift. Filtering both sides of a linear equation leaves it true."""
        return lfilter([1, -1], [1, -self._drift_pole], signals)

    @property
    def _drift_pole(self) -> float:
        return 1 - 1 / max(DRIFT_SHARE * len(self.output), QUICKEST_DRIFT)

    @cached_property
    def _fading(self) -> Array:
        """Per usable row, what is left of the high-pass filter's state at the start of its run."""
        ages = [np.arange(span.stop - span.start) for span in self.observed_spans]
        return self._drift_pole ** np.concatenate(ages)

    def observed(self, signals: Array) -> Array:
        """The signals as a fit sees them: their usable rows, high-passed run by run."""
        if len(self.rows) < len(self.output):
            signals = signals.take(self.rows, axis=-1)
        passed = self.high_passed(signals)
        if len(self.runs) > 1:
            # Taking out the states that carry over is quicker than a filter for each run.
            firsts = np.append(0, self.restarts)
            states = passed[..., firsts] - signals[..., firsts]
            passed -= states.repeat(np.diff(firsts, append=len(self.rows)), axis=-1) * self._fading
        return passed

    def trends(self, length: int) -> Array:
        """What the high-pass filter leaves of an offset, and of a drift if one is fitted."""
        return np.array([self.high_passed(np.ones(length)), np.full(length, not self.from_rest)])


def _runs(data: Dataset, inputs: Array, from_rest: bool) -> list[RunRows]:
    # Where the data begins with a long rest, that is taken to have begun earlier. An unknown step
    # before the first row could otherwise take the place of a single known one.
    begins_steady = _is_steady(inputs[:, : int(EARLY * len(data)) + 1], inputs)
    runs = []
    for span, start in zip(data.spans, data.starts.tolist(), strict=True):
        is_first = span.start == 0 and start <= SHORT_GAP
        has_own_state = not (is_first and from_rest)
        knows_past = (is_first and begins_steady) or start - span.start >= LONGEST_DEAD_TIME
        has_unknown_past = has_own_state and not knows_past
        runs.append(RunRows(span.start, start, span.stop, has_own_state, has_unknown_past))
    return runs


def _is_steady(part: Array, inputs: Array) -> bool:
    """Whether no input moves in this part, by the measure that the identifier's `Activity` uses."""
    return bool((np.ptp(part, axis=1) <= MOVING_SHARE * np.ptp(inputs, axis=1)).all())


def _has_one_move(values: Array, ripple: float) -> bool:
    """Whether the values turn back once at most, apart from such ripples."""
    # Backlash of the ripples' size takes them out. It has no use for the context.
    changes = np.diff(backlash(values, Context(1.0, values[:0]), ripple))
    directions = np.sign(changes[changes != 0])
    return bool(np.count_nonzero(np.diff(directions)) <= 1)


def _knots(values: Array) -> Array:
    targets = np.linspace(values.min(), values.max(), CURVE_PIECES + 1)
    nearest = np.array([values[np.abs(values - target).argmin()] for target in targets])
    # Where the input has no value near a target, nothing says how the curve bends there.
    return np.unique(nearest[np.abs(nearest - targets) <= (targets[1] - targets[0]) / 2])


def _floor(values: Array) -> float:
    """The variance below which errors say nothing of the plant."""
    span = min(RESOLUTION_SPAN, len(values) // 2)
    usual_change = np.std(values[span:] - values[:-span]) or 1
    # Rounding to a step adds noise of the variance step² / 12.
    step = np.diff(np.unique(values)).min(initial=COARSEST_STEP)
    return float((RESOLUTION * usual_change) ** 2 + step**2 / 12 + 1e-20)
