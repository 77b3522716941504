"""What an input did between the samples, by each way to read its messages. Times are in samples.

An input has one value per row, and takes it at the row's `phase`. A fit counts its dead time from
the usual phase, so only the `offsets` from that reach the transfer function. Where there are none,
as with two topics of one rate, the fit is that of a plain table.

A reading is part of a candidate's `Structure`. candidates.py offers the smooth one, inputs.py looks
for a timeout, and score.py ranks them as it does all candidates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import Array, Mask
from great_ros.core.model.beat import beat_of_flow, beat_of_steps
from great_ros.core.model.dataset import SHORT_GAP, Dataset
from great_ros.core.model.response import Response
from great_ros.core.model.transfer import Reading
from great_ros.core.timing import (
    AGE,
    EXCESS,
    PAUSE,
    PHASE,
    SPREAD,
    STANDING,
    STEADY_SPREAD,
    Standing,
)

# A change that is spread out is made in four equal steps, so many spreads from its phase.
QUARTERS = np.array([[-1.5], [-0.5], [0.5], [1.5]])
# Offsets up to this are none.
NO_OFFSET = 0.01
# An output's age is averaged over so many rows, where its jitter is not the input's too.
AGE_ROWS = 16
# Only values that are this far apart leave the samples room to tell two readings apart.
SLOWER = 1.5
# A pause of this many intervals between two changes of a smooth input is a rest.
REST = 2.5


@dataclass(frozen=True, eq=False)
class Messages:
    """When one input's values came, as against the times at which one output was measured."""

    # Per row, as in `Timing`, and whether the input has changed since the row before.
    ages: Array
    phases: Array
    spreads: Array
    changed: Mask
    # From one value to the next. A table may repeat each in several rows.
    interval: float
    # Whether each value follows closely on the last, as a smooth signal's do, and not in steps.
    flows: bool
    # KNOWN, SENT or SAMPLED.
    standing: int

    @classmethod
    def of(cls, data: Dataset, index: int, output: int) -> "Messages":
        values, ages = data.inputs[:, index], data.timing(index, AGE)
        changed = np.diff(values, prepend=values[:1]) != 0
        # An input that changed in a long gap did so before the run that follows it.
        phases = np.maximum(data.timing(index, PHASE), -SHORT_GAP)
        earlier = _output_ages(data, output, phases, changed)
        rows, standings = np.flatnonzero(changed), data.timing(index, STANDING)
        flow = beat_of_flow(rows - ages[rows], values[rows])
        beat, pause = flow or beat_of_steps(rows), _usual(data.timing(index, PAUSE), changed)
        return cls(
            ages=(ages - earlier).astype(np.float32),
            phases=(phases + earlier).astype(np.float32),
            spreads=np.minimum(data.timing(index, SPREAD), 1, dtype=np.float32),
            changed=changed,
            interval=max(beat, pause) if beat >= SLOWER else pause,
            flows=bool(flow),
            standing=int(standings.max(initial=0, where=standings <= Standing.SAMPLED)),
        )

    @cached_property
    def phase(self) -> float:
        return _usual(self.phases, self.changed)

    @property
    def are_uneven(self) -> bool:
        return self._offsets is not None

    @property
    def may_be_smooth(self) -> bool:
        """Whether that is a candidate, since the samples could tell it from a held input."""
        return self.standing == Standing.SENT and self.flows and self.interval >= SLOWER

    @property
    def longest_pause(self) -> float:
        """The longest timeout that would show, or 0 if none would."""
        longest = float(self.ages.max(initial=0, where=self.ages < len(self.ages)))
        return longest if self.standing == Standing.SENT and longest >= SLOWER else 0.0

    def meant(self, reading: Reading) -> Reading:
        """SMOOTH if the user has said so, unless the input makes steps that the rows all show."""
        can_be = self.flows or self.interval >= SLOWER
        return Reading.SMOOTH if self.standing == Standing.SAMPLED and can_be else reading

    def phase_of(self, reading: Reading) -> float:
        """What a fit's dead time has beyond the plant's."""
        return 0.0 if self.meant(reading) is Reading.SMOOTH else self.phase

    def lead_of(self, reading: Reading) -> float:
        """How much longer a fit's dead time is than with the input held."""
        return self.interval / 2 - self.phase if reading is Reading.SMOOTH else 0.0

    def read(self, values: Array, reading: Reading, timeout: float) -> tuple[Array, Array | None]:
        """A column of `mean_inputs` by this reading, and any offsets as offsets.py takes them."""
        if self.meant(reading) is Reading.SMOOTH:
            return self._smooth(values), np.tile(STEADY_SPREAD * QUARTERS, len(values))
        if reading is Reading.EXPIRING:
            return self._expiring(values, timeout)
        return values, self._offsets

    def causal(self, offsets: Array, dead_time: float) -> Array:
        """For a closed loop, where a row's value may be the answer to that row's output.

        A fit would explain the output by that answer, so it acts no earlier than on a plain table.
        """
        may_answer = (self.ages <= 0) | (self.spreads > 0)
        return np.where(may_answer, np.maximum(offsets, -max(dead_time, 0)), offsets)

    def means(self, values: Array, reading: Reading, timeout: float) -> Array:
        """The input's mean from each sample to the next."""
        values, offsets = self.read(values, reading, timeout)
        later = 0 if offsets is None else offsets.mean(axis=0)
        phases = np.clip(self.phase_of(reading) + later, -2, 2)
        steps, means = np.diff(values, prepend=values[:1]), np.pad(values, 2)
        for row in range(-2, 2):
            # A step has made this share of its change in the row so many after its own.
            share = np.clip(row + 1 - phases, 0, 1)
            means[row + 2 : row - 2] += steps * (share - (row >= 0))
        return means[2:-2]

    def on_the_samples(self) -> "Messages":
        """As if each value had come at its sample's time."""
        zeros = 0 * self.phases
        return replace(self, phases=zeros, spreads=zeros, standing=Standing.KNOWN)

    @cached_property
    def _offsets(self) -> Array | None:
        offsets = self._as_offsets(self.phases, self.changed)
        return offsets if np.abs(offsets).max() > NO_OFFSET else None

    def _as_offsets(self, phases: Array, steps: Mask) -> Array:
        """An element may go on moving after a step, and does so on that step's phase."""
        last = np.maximum.accumulate(np.where(steps, np.arange(len(steps)), 0))
        offsets = np.maximum(phases[last], np.where(steps, -SHORT_GAP, -1)) - self.phase
        return offsets + QUARTERS * self.spreads if self.spreads.any() else offsets[np.newaxis]

    def _smooth(self, values: Array) -> Array:
        """A curve through the messages, at the middle of each sample."""
        if not len(rows := np.flatnonzero(self.changed)):
            return values
        times = np.maximum.accumulate(rows - self.ages[rows])
        # After a rest, the old value lasted until one interval before the change.
        interval = max(self.interval, 1)
        rested = np.diff(times, prepend=-np.inf) > (REST if self.flows else SLOWER) * interval
        knots, first = np.unique(np.append(times, times[rested] - interval), return_index=True)
        heights = np.append(values[rows], values[rows[rested] - 1])[first]
        middles = np.arange(len(values)) + 0.5
        # A step came at any time between two messages, and a ramp is the mean over those.
        lines = np.interp(middles, knots, heights)
        if not self.flows:
            return lines
        # Straight lines would damp the quick motion, and the lag would come out too short. The
        # fit draws some from middle to middle, and taking off u'' / 12 makes up for those.
        spline = CubicSpline(knots, heights)
        pauses = np.diff(knots, prepend=-np.inf, append=np.inf)[knots.searchsorted(middles)]
        curve = spline(middles) - spline(middles, 2) / 12
        return np.where(pauses < SLOWER * interval, curve, lines)

    def _expiring(self, values: Array, timeout: float) -> tuple[Array, Array]:
        """0 from `timeout` after each message until the next."""
        ends = timeout - self.ages.astype(float)
        # The step to 0 belongs to the row whose usual phase is nearest.
        expired = ends < self.phase + 0.5
        was_expired = np.append(False, expired[:-1])
        phases = np.select([expired, was_expired & ~self.changed], [ends, -self.ages], self.phases)
        steps = (expired != was_expired) | (self.changed & ~expired)
        return np.where(expired, 0.0, values), self._as_offsets(phases, steps)


def mean_inputs(data: Dataset) -> Array:
    """The inputs with the `excess` that gives each the area that it truly had."""
    columns = []
    for index, values in enumerate(data.inputs.T):
        excess = np.append(data.timing(index, EXCESS)[1:], 0.0)
        # A glitch between two samples is beyond the reach of `cleaning`.
        columns.append((values + excess).clip(values.min(), values.max()))
    return np.transpose(columns)


def as_applied(data: Dataset, responses: list[list[Response]]) -> Dataset:
    """With each input's mean from one sample to the next, as the pair that fits best reads it.

    A model's state space and its simulation take such inputs.
    """
    if not data.runs:
        return data
    columns = []
    for index, (values, row) in enumerate(zip(mean_inputs(data).T, responses, strict=True)):
        output, best = max(enumerate(row), key=lambda pair: pair[1].fit or 0)
        reading = Reading(best.reading or Reading.HELD)
        columns.append(Messages.of(data, index, output).means(values, reading, best.timeout or 0))
    runs = data.with_signals(np.transpose(columns), data.outputs).runs
    return replace(data, runs=[replace(run, timings=None) for run in runs])


def _usual(values: Array, changed: Mask) -> float:
    return float(np.median(values[changed] if changed.any() else values))


def _output_ages(data: Dataset, output: int, phases: Array, changed: Mask) -> Array:
    """Jitter that the input shares, as in a table's rows, cancels. Any other is averaged out."""
    rows = np.flatnonzero(data.usable)
    ages = np.interp(np.arange(len(data)), rows, data.timing(data.n_inputs + output, AGE)[rows])
    if not changed.any():
        return ages
    choices = ages, uniform_filter1d(ages, AGE_ROWS)
    return min(choices, key=lambda each: (phases + each)[changed].var())
