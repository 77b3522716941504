"""The data that a model is fitted on: a list of runs.

Within a run, each row is one sample after the row before. Between two runs any time may have
passed, so each has its own unknown initial state.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Indices, Mask
from great_ros.core.recording import Recording
from great_ros.core.timing import AGE, EXCESS, STANDING, Standing

# A gap ends a run if it is longer than so many of the usual intervals between usable rows.
SHORT_GAP = 10
# With fewer usable rows, a run would show little but its own initial state.
SHORTEST_RUN = 10
# In samples.
LONGEST_DEAD_TIME = 400
# Filling gaps adds so many rows at most. Beyond that, the oldest rows are left out.
MOST_FILLED = 200_000


@dataclass(frozen=True, eq=False)
class Run:
    """Rows from the time `start` on. Only `usable` ones are evidence.

    The others fill short gaps, or lead in: their inputs may still act in the first usable rows.
    """

    start: int
    inputs: Array
    outputs: Array
    usable: Mask
    # By row and signal, the fields of its `Timing`. None stands for all zeros.
    timings: np.ndarray | None = None
    # The number of the recording that it is from, where a dataset has several.
    recording: int = 0

    def __len__(self) -> int:
        return len(self.usable)

    def split(self, longest_gap: float) -> list["Run"]:
        """A run for each stretch of usable rows between two longer gaps."""
        rows = np.flatnonzero(self.usable)
        runs, previous = [], 0
        for own in np.split(rows, np.flatnonzero(np.diff(rows) - 1 > longest_gap) + 1):
            if len(own) >= SHORTEST_RUN:
                first, stop = int(own[0]), int(own[-1]) + 1
                # The lead-in takes the gap's rows, and may copy some of the run before. Copying no
                # more than the run's own length keeps the data from growing to over twice its size.
                gap = first - previous
                lead_in = min(LONGEST_DEAD_TIME, first, gap + len(own))
                runs.append(self._part(first, stop, lead_in))
                previous = stop
        return runs

    def _part(self, first: int, stop: int, lead_in: int) -> "Run":
        rows = slice(first - lead_in, stop)
        usable = np.append(np.zeros(lead_in, dtype=bool), self.usable[first:stop])
        timings = None if self.timings is None else self.timings[rows]
        signals = self.inputs[rows], self.outputs[rows]
        return Run(self.start + rows.start, *signals, usable, timings, self.recording)

    def timing(self, signal: int, field: int) -> Array:
        return np.zeros(len(self)) if self.timings is None else self.timings[:, signal, field]

    def until_commands_cease(self) -> Mask:
        """The rows up to the last message of a regular command that has not come again."""
        ceased = [
            self.timing(index, AGE)[-1]
            for index in range(self.inputs.shape[1])
            if self.timing(index, STANDING)[-1] == Standing.CEASED
        ]
        return np.arange(len(self)) <= len(self) - max(ceased, default=0)


@dataclass(frozen=True, eq=False)
class Dataset:
    """The runs of one plant. Its arrays have all their rows one after the other."""

    runs: list[Run]
    n_inputs: int
    n_outputs: int

    @classmethod
    def of(cls, recording: Recording, n_inputs: int) -> "Dataset":
        """The one way from samples to a fit's data. A row with a missing value is no evidence."""
        times, values = recording.times[: recording.count], recording.values[: recording.count]
        missing = ~(np.abs(values) < LARGEST_VALUE)
        usable = missing.sum(axis=1) == 0
        missed = np.diff(times) - 1
        ends = recording.ends_run[: len(missed)] | (missed > _longest_gap(times[usable]))
        filled_later = np.append(np.where(ends, 0, missed)[::-1].cumsum()[::-1], 0)
        oldest = int((filled_later > MOST_FILLED).sum())
        edges = np.unique(np.r_[0, np.flatnonzero(ends) + 1, len(times)].clip(oldest))
        runs = [
            _filled(recording, rows, held(values[rows], missing[rows]), usable[rows], n_inputs)
            for rows in map(slice, edges, edges[1:])
            if usable[rows].any()
        ]
        whole = cls(runs, n_inputs, values.shape[1] - n_inputs)
        commanded = _joined([run.until_commands_cease() for run in runs], np.zeros(0, dtype=bool))
        return whole.keeping(commanded)

    @classmethod
    def whole(cls, inputs: Array, outputs: Array) -> "Dataset":
        """One run without gaps."""
        run = Run(0, inputs, outputs, np.ones(len(inputs), dtype=bool))
        return cls([run], inputs.shape[1], outputs.shape[1])

    def __len__(self) -> int:
        return sum(map(len, self.runs))

    @cached_property
    def inputs(self) -> Array:
        return _joined([run.inputs for run in self.runs], np.zeros((0, self.n_inputs)))

    @cached_property
    def outputs(self) -> Array:
        return _joined([run.outputs for run in self.runs], np.zeros((0, self.n_outputs)))

    @cached_property
    def usable(self) -> Mask:
        return _joined([run.usable for run in self.runs], np.zeros(0, dtype=bool))

    @property
    def times(self) -> Indices:
        times = [run.start + np.arange(len(run)) for run in self.runs]
        return _joined(times, np.zeros(0, dtype=np.int64))

    @cached_property
    def spans(self) -> list[slice]:
        """Each run's rows."""
        return [slice(*pair) for pair in pairwise(np.cumsum([0, *map(len, self.runs)]).tolist())]

    @property
    def starts(self) -> Indices:
        """Each run's first usable row."""
        return np.array([span.start + self.usable[span].argmax() for span in self.spans])

    @property
    def longest_gap(self) -> int:
        """The longest gap, in rows, that does not end a run."""
        return _longest_gap(self.times[self.usable])

    def timing(self, signal: int, field: int) -> Array:
        """One field of a signal's `Timing` in all the rows. The inputs are numbered first."""
        return np.concatenate([np.zeros(0), *(run.timing(signal, field) for run in self.runs)])

    def with_standing(self, standing: Standing) -> "Dataset":
        """With the user's word on how to read the inputs, in place of leaving that open."""
        runs = []
        for run in self.runs:
            timings = None if run.timings is None else run.timings.copy()
            if timings is not None:
                own = timings[:, : self.n_inputs, STANDING]
                own[own <= Standing.SENT] = standing
            runs.append(replace(run, timings=timings))
        return replace(self, runs=runs)

    def with_signals(self, inputs: Array, outputs: Array) -> "Dataset":
        """The same runs with other values, or other signals."""
        runs = [
            replace(run, inputs=inputs[span], outputs=outputs[span])
            for run, span in zip(self.runs, self.spans, strict=True)
        ]
        return Dataset(runs, inputs.shape[1], outputs.shape[1])

    def keeping(self, kept: Mask) -> "Dataset":
        """With only these rows as evidence. Where that leaves a long gap, a new run begins."""
        runs, longest_gap = [], self.longest_gap
        for run, span in zip(self.runs, self.spans, strict=True):
            runs += replace(run, usable=run.usable & kept[span]).split(longest_gap)
        return replace(self, runs=runs)

    def between(self, first: float, last: float) -> "Dataset":
        """The evidence from the first time to the last."""
        return self.keeping((first <= self.times) & (self.times <= last))

    def latest(self, count: int) -> "Dataset":
        """The evidence in so many last rows."""
        return self.keeping(np.arange(len(self)) >= len(self) - count)

    def by_recording(self) -> dict[int, "Dataset"]:
        """By the recording's number, for those that have a run."""
        groups = groupby(self.runs, lambda run: run.recording)
        return {number: replace(self, runs=list(runs)) for number, runs in groups}

    def spreads(self) -> tuple[Array, Array]:
        """Of the inputs and of the outputs. Fits work on signals that are divided by these."""
        return spread(self.inputs), spread(self.outputs[self.usable])

    def unbroken(self, lags: int) -> Indices:
        """The usable rows that come at least so many rows after their run's first."""
        usable = self.usable.copy()
        for start, span in zip(self.starts, self.spans, strict=True):
            usable[start : min(start + lags, span.stop)] = False
        return np.flatnonzero(usable)

    def input_changes(self) -> Indices:
        """The usable rows at which an input has another value than in the row before."""
        changed = np.diff(self.inputs, axis=0, prepend=self.inputs[:1]).any(axis=1)
        return np.flatnonzero(changed & self.usable)


def spread(values: Array) -> Array:
    """The standard deviation per column, or 1 where it is constant."""
    deviations = (values - values[0]).std(axis=0)
    return np.where(deviations > 0, deviations, 1.0)


def held(values: Array, wrong: Mask) -> Array:
    """In place of each wrong value, its column's last right one, or else its first."""
    rows = np.arange(len(values))[:, np.newaxis]
    sources = np.maximum.accumulate(np.where(wrong, wrong.argmin(axis=0), rows), axis=0)
    return np.take_along_axis(values, sources, axis=0)


def _joined(parts: list[np.ndarray], empty: np.ndarray) -> np.ndarray:
    """A single part is not copied, since it may be long."""
    return parts[0] if len(parts) == 1 else np.concatenate([empty, *parts])


def _longest_gap(times: Indices) -> int:
    return SHORT_GAP * (int(np.median(np.diff(times))) if len(times) > 1 else 1)


def _filled(recording: Recording, span: slice, values: Array, usable: Mask, n_inputs: int) -> Run:
    """A row for every time. One that was not recorded repeats the row before, and is unusable."""
    times = recording.times[span]
    all_times = np.arange(times[0], times[-1] + 1)
    rows = times.searchsorted(all_times, "right") - 1
    inputs, outputs = np.hsplit(values[rows], [n_inputs])
    recorded, timings = times[rows] == all_times, recording.timings[span][rows]
    timings[~recorded, :, EXCESS] = 0
    return Run(int(times[0]), inputs, outputs, usable[rows] & recorded, timings)
