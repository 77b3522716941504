"""What one output's fit is given: its signals, and the limits of the search."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import LONGEST_DEAD_TIME, Dataset
from great_ros.core.model.noise import Noise
from great_ros.core.model.readings import Messages, mean_inputs
from great_ros.core.model.transfer import Shape, Start, at_times, delayed

# Dead times are searched up to this share of the data.
DEAD_TIME_SHARE = 1 / 4
# Errors do not count below this share of the output's usual change over so many samples.
RESOLUTION, RESOLUTION_SPAN = 0.005, 50
# An output's smallest step is taken for its sensor's, up to this share of its spread.
COARSEST_STEP = 0.2
# The white-noise correction of `Noise.updated`. Without it, a low-order model of a real plant is
# fitted to the quickest ripples, and its gain is off.
CORRECTION = 0.01
# Drift is what takes longer than this share of the data, and than so many samples.
DRIFT_SHARE, QUICKEST_DRIFT = 1 / 4, 100
# A curve has at most so many straight pieces.
CURVE_PIECES = 6


class Effective(NamedTuple):
    """What reaches a transfer function: before each run, in all the rows, and with what offsets."""

    befores: Array
    values: Array
    offsets: Array | None


class RunRows(NamedTuple):
    """Where a run lies among all the rows: its first, its first usable one, and the next run's."""

    first: int
    start: int
    stop: int
    # The number of the recording that it is from, and what its effective input is multiplied by.
    recording: int
    gain: float = 1.0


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
    messages: list[Messages]
    # The output as it was measured, in the user's units. Gravity takes it for an angle.
    angles: Array
    # The rows that are evidence.
    rows: Indices
    runs: list[RunRows]
    closed_loop: bool
    # See `Noise.updated`. With None for the correction, there is no filter.
    floor: float
    correction: float | None
    # Whether a search may find that the output answers within the input's own sample, which is a
    # dead time from -1 to 0. In closed loop that needs a check, since the controller does so too.
    feedthrough: bool
    # Whether a search leaves out the elements, and the start that it must keep to, if any.
    linear: bool
    start: Start | None = None

    @classmethod
    def of(cls, data: Dataset, output: int, closed_loop: bool, linear: bool = False) -> "Problem":
        rows, values = np.flatnonzero(data.usable), data.outputs[:, output]
        input_spreads, output_spreads = data.spreads()
        values = (values - values[rows[0]]) / output_spreads[output]
        inputs = ((mean_inputs(data) - data.inputs[0]) / input_spreads).T.copy()
        return cls(
            inputs=inputs,
            output=values,
            first_inputs=data.inputs[0] / input_spreads,
            first_output=data.outputs[rows[0], output] / output_spreads[output],
            knots=[_knots(column) for column in (data.inputs[rows] / input_spreads).T],
            messages=[Messages.of(data, index, output) for index in range(data.n_inputs)],
            angles=data.outputs[:, output],
            rows=rows,
            runs=[
                RunRows(span.start, start, span.stop, run.recording)
                for run, span, start in zip(
                    data.runs, data.spans, data.starts.tolist(), strict=True
                )
            ],
            feedthrough=not closed_loop,
            correction=CORRECTION,
            closed_loop=closed_loop,
            linear=linear,
            floor=_floor(values[rows], np.searchsorted(data.starts, rows, "right")),
        )

    @property
    def is_filtered(self) -> bool:
        return self.correction is not None

    @property
    def moving(self) -> list[int]:
        """The inputs that are not constant."""
        return list(map(int, np.flatnonzero(np.ptp(self.inputs, axis=1))))

    @property
    def recording_gains(self) -> dict[int, float]:
        """By each recording's number. It is 1 unless `with_gain` has set it."""
        return {run.recording: run.gain for run in self.runs}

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

    @cached_property
    def joined_output(self) -> Array:
        """With each run beginning where the last has ended. An integrator may start anywhere."""
        firsts, jumps = self.rows[self.restarts], np.zeros(len(self.output))
        jumps[firsts] = self.output[firsts] - self.output[self.rows[self.restarts - 1]]
        return self.output - jumps.cumsum()

    @property
    def no_filter(self) -> Noise:
        """The noise model to begin with."""
        return Noise.white(self.observed(self.output), self.restarts)

    def with_earlier_inputs(self, samples: int) -> "Problem":
        """Each input comes so many rows earlier, and on the samples' times."""
        inputs = np.pad(self.inputs[:, samples:], ((0, 0), (0, samples)), "edge")
        messages = [each.on_the_samples() for each in self.messages]
        return replace(self, inputs=inputs, messages=messages, feedthrough=True)

    def with_gain(self, recording: int, gain: float) -> "Problem":
        """With this factor on one recording's effective inputs. The data is unchanged."""
        runs = [run._replace(gain=gain) if run.recording == recording else run for run in self.runs]
        return replace(self, runs=runs)

    def true_input(self, index: int) -> Array:
        """An input measured from its true zero, as an element sees it."""
        return self.inputs[index] + self.first_inputs[index]

    def effective_input(self, index: int, shape: Shape) -> Array:
        """What the elements before the shape's transfer function make of the true input."""
        return self._effective(index, shape).values

    def settled_input(self, index: int, shape: Shape) -> float:
        """The effective input from which `responses` measures."""
        if shape.structure.elements and shape.drifts:
            # Backlash needs the position itself, and not how it differs from a steady drift.
            return 0.0
        return self._effective(index, shape).befores.item(0)

    def responses(self, index: int, shape: Shape) -> Array:
        """One input's effect through the shape and its elements, as one row per bⱼ."""
        chain, settled = shape.chain(self.knots[index]), self.settled_input(index, shape)
        (befores, effective, offsets), delay = self._effective(index, shape), shape.sampled.delay
        levels = befores if shape.structure.settles else np.full(len(befores), settled)
        # During a run's first dead time, the input from before it acts, and not the last run's.
        late = delayed(effective, delay)
        for run, level in zip(self.runs, levels, strict=True):
            late[run.first : run.first + delay] = level
        # After an unknown start, the transients make up for the state that the last run leaves.
        runs = self.runs[1:] if shape.structure.start is not Start.UNKNOWN else []
        answers = []
        edges = [0, *(run.first for run in runs), len(late)]
        if offsets is not None and self.closed_loop:
            offsets = self.messages[index].causal(offsets, shape.dead_time)
        offsets = None if offsets is None else delayed(offsets, delay)
        for span, level in zip(map(slice, edges, edges[1:]), levels, strict=False):
            own = None if offsets is None else offsets[:, span]
            answers.append(shape.responses(late[span] - level, own))
            answers[-1][0] = chain.after(answers[-1][0] + level) - settled
        return np.hstack(answers)

    def _effective(self, index: int, shape: Shape) -> Effective:
        structure, chain = shape.structure, shape.chain(self.knots[index])
        # Elements with memory are slow, and most steps of a search leave them as they are.
        reading = structure.reading, shape.timeout
        of_loads = shape.takes_loads and shape.dead_time
        key = index, structure.start, structure.settles, reading, of_loads, chain.key_of_before()
        if key not in self._latest:
            values, offsets = self.messages[index].read(self.true_input(index), *reading)
            runs = []
            for run, before in zip(self.runs, self._before(index, shape, values), strict=True):
                own = chain.under(*self._loads(index, shape, run)) if shape.takes_loads else chain
                runs.append(run.gain * own.before(np.append(before, values[run.first : run.stop])))
            befores, effective = np.array([e[0] for e in runs]), np.hstack([e[1:] for e in runs])
            self._latest.clear()
            self._latest[key] = Effective(befores, effective, offsets)
        return self._latest[key]

    def _loads(self, index: int, shape: Shape, run: RunRows) -> tuple[Array, Array]:
        """The angle and the other inputs while each row's input acts, from before the run on."""
        times = np.arange(run.first - 1, run.stop) + shape.dead_time + 0.5
        measured = self.rows[slice(*self.rows.searchsorted([run.start, run.stop]))]
        rows = np.arange(run.first, run.stop)
        others = np.delete(self.inputs[:, rows] + self.first_inputs[:, None], index, axis=0)
        others = at_times(others, times - run.first)
        others[:, 0] *= shape.structure.start is not Start.REST
        return np.interp(times, measured, self.angles[measured]), others

    @cached_property
    def _latest(self) -> dict[Hashable, Effective]:
        return {}

    def _before(self, index: int, shape: Shape, values: Array) -> Array:
        """Per run, the input before it."""
        start, firsts = shape.structure.start, [run.first for run in self.runs]
        if start is Start.UNKNOWN and shape.structure.settles:
            return self._likely_inputs[index]
        return values[firsts] * (start is not Start.REST)

    @cached_property
    def _likely_inputs(self) -> Array:
        """What the output at each run's start says of the inputs, by linear regression."""
        level = self.output - self.output[self.rows].mean()
        inputs, firsts = self.inputs[:, self.rows], level[[run.first for run in self.runs]]
        slopes = inputs @ level[self.rows] / (np.square(level[self.rows]).sum() + 1e-100)
        return (inputs.mean(axis=1) + self.first_inputs)[:, None] + np.outer(slopes, firsts)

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
        """What the high-pass filter leaves of an offset, and of a drift."""
        return np.array([self.high_passed(np.ones(length)), np.ones(length)])


def _knots(values: Array) -> Array:
    targets = np.linspace(values.min(), values.max(), CURVE_PIECES + 1)
    nearest = np.array([values[np.abs(values - target).argmin()] for target in targets])
    # Where the input has no value near a target, nothing says how the curve bends there.
    return np.unique(nearest[np.abs(nearest - targets) <= (targets[1] - targets[0]) / 2])


def _floor(values: Array, runs: Indices) -> float:
    """The variance below which errors say nothing of the plant. `runs` numbers each value's run."""
    span = min(RESOLUTION_SPAN, np.bincount(runs).max() // 2)
    # Between two runs, the output may have gone anywhere.
    usual_change = np.std((values[span:] - values[:-span])[runs[span:] == runs[:-span]]) or 1
    # Rounding to a step adds noise of the variance step² / 12.
    step = np.diff(np.unique(values)).min(initial=COARSEST_STEP)
    return float((RESOLUTION * usual_change) ** 2 + step**2 / 12 + 1e-20)
