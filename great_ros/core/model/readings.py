"""What an input did between the samples, by each way to read its messages. Times are in samples.

An input has one value per row, and takes it at the row's `phase`. A fit counts its dead time from
the usual phase, so only the `offsets` from that reach the transfer function.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from great_ros.core.arrays import Array, Indices, Mask
from great_ros.core.model.dataset import SHORT_GAP, Dataset
from great_ros.core.model.response import Response
from great_ros.core.model.transfer import Reading
from great_ros.core.timing import AGE, EXCESS, PHASE, SPREAD, STANDING, STEADY_SPREAD, Standing

# A change that is spread out is made in four equal steps, so many spreads from its phase.
QUARTERS = np.array([[-1.5], [-0.5], [0.5], [1.5]])
# Offsets up to this are none.
NO_OFFSET = 0.01
# Uneven times have errors of their own, which may bias a dead time by this much.
BLUR = 0.05
# An output's age is averaged over so many rows, where its jitter is not the input's too.
AGE_ROWS = 16
# Messages that are this far apart leave room for another reading.
SLOWER = 1.5
# An input flows if it has so many changes, this share of them lie within the second share of the
# usual interval (or a row) of its beat, and each value has this correlation with the one before.
FEWEST_CHANGES, ON_BEAT, BEAT_SLACK, RELATED = 10, 0.8, 0.3, 0.5
# A pause of this many intervals between two changes is a rest.
REST = 2.5


@dataclass(frozen=True, eq=False)
class Messages:
    """When one input's values came, as against the times at which one output was measured."""

    # Per row, as in `Timing`, and whether the input has changed since the row before.
    ages: Array
    phases: Array
    spreads: Array
    changed: Mask
    # Whether each value follows closely on the last, as a smooth signal's do, and not in steps.
    flows: bool = False
    standing: int = Standing.KNOWN

    @classmethod
    def of(cls, data: Dataset, index: int, output: int) -> "Messages":
        values, ages = data.inputs[:, index], data.timing(index, AGE)
        changed = np.diff(values, prepend=values[:1]) != 0
        # An input that changed in a long gap did so before the run that follows it.
        phases = np.maximum(data.timing(index, PHASE), -SHORT_GAP)
        earlier = _output_ages(data, output, phases, changed)
        standings = data.timing(index, STANDING)
        standing = standings.max(initial=0, where=standings <= Standing.SAMPLED)
        flows = _flows(np.flatnonzero(changed) - ages[changed], values[changed])
        return cls(ages - earlier, phases + earlier, data.timing(index, SPREAD), changed, flows, int(standing))

    @cached_property
    def phase(self) -> float:
        """The usual one."""
        return float(np.median(self.phases[self.changed] if self.changed.any() else self.phases))

    @cached_property
    def interval(self) -> float:
        """From one value to the next. A table may repeat each in several rows."""
        rows = self._changes if self.flows else np.flatnonzero(np.diff(self.ages) < 0.5) + 1
        return float(np.median(np.diff(rows - self.ages[rows]))) if len(rows) > 1 else 0.0

    @property
    def may_be_smooth(self) -> bool:
        """Whether the samples could tell that from a held input."""
        return self.standing == Standing.SENT and self.interval >= SLOWER and len(self._changes) > 1

    @property
    def longest_pause(self) -> float:
        """For how long a command may have expired at most, or 0 if none can have."""
        longest = float(self.ages.max(initial=0, where=self.ages < len(self.ages)))
        return longest if self.standing == Standing.SENT and longest >= SLOWER else 0.0

    @property
    def blur(self) -> float:
        return 0.0 if self._offsets is None else BLUR

    @property
    def hidden_lead(self) -> float:
        """By how much a smooth input would be ahead of the held one, where no fit could tell."""
        is_open = self.standing == Standing.SENT and self.flows and not self.may_be_smooth
        return max(self._lead, 0.0) if is_open else 0.0

    def meant(self, reading: Reading) -> Reading:
        """The user may have said that the input is smooth. Steps in every row still are not."""
        can_be = self.flows or (self.interval >= SLOWER and len(self._changes) > 1)
        return Reading.SMOOTH if self.standing == Standing.SAMPLED and can_be else reading

    def phase_of(self, reading: Reading) -> float:
        """What a fit's dead time has beyond the plant's."""
        return 0.0 if self.meant(reading) is Reading.SMOOTH else self.phase

    def lead_of(self, reading: Reading) -> float:
        """How much longer a fit's dead time is than with the input held."""
        return self._lead - self.phase if reading is Reading.SMOOTH else 0.0

    def read(self, values: Array, reading: Reading, timeout: float) -> tuple[Array, Array | None]:
        """The input by this reading, and its offsets if it has any."""
        if self.meant(reading) is Reading.SMOOTH:
            return self._smooth(values), np.tile(STEADY_SPREAD * QUARTERS, len(values))
        if reading is Reading.EXPIRING:
            return self._expiring(values, timeout)
        return values, self._offsets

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

    def without_times(self) -> "Messages":
        return replace(self, phases=0 * self.phases, spreads=0 * self.spreads, standing=Standing.KNOWN)

    @cached_property
    def _changes(self) -> Indices:
        return np.flatnonzero(self.changed)

    @cached_property
    def _lead(self) -> float:
        """From a value's message to the middle of the time for which it is held."""
        return self.interval / 2 + float(np.median((self.phases + self.ages)[self.changed]))

    @cached_property
    def _offsets(self) -> Array | None:
        offsets = self._as_offsets(self.phases, self.changed)
        return offsets if np.abs(offsets).max() > NO_OFFSET else None

    def _as_offsets(self, phases: Array, steps: Mask) -> Array:
        """An element may go on moving after a step, and does so on that step's phase."""
        last = np.maximum.accumulate(np.where(steps, np.arange(len(steps)), 0))
        offsets = np.maximum(phases[last], np.where(steps, -SHORT_GAP, -1)) - self.phase
        spreads = np.minimum(self.spreads, 1)
        return offsets + QUARTERS * spreads if spreads.any() else offsets[np.newaxis]

    def _smooth(self, values: Array) -> Array:
        """A curve through the messages, at the middle of each sample."""
        rows = self._changes
        times = np.maximum.accumulate(rows - self.ages[rows])
        # After a rest, the old value lasted until one interval before the change.
        rested = np.diff(times, prepend=-np.inf) > (REST if self.flows else SLOWER) * self.interval
        knots, first = np.unique(np.append(times, times[rested] - self.interval), return_index=True)
        heights = np.append(values[rows], values[rows[rested] - 1])[first]
        middles = np.arange(len(values)) + 0.5
        # A step came at any time between two messages, and a ramp is the mean over those.
        lines = np.interp(middles, knots, heights)
        if not self.flows:
            return lines
        # Straight lines would damp the quick motion, and the lag would come out too short.
        pauses = np.diff(knots, prepend=-np.inf, append=np.inf)[knots.searchsorted(middles)]
        spline = CubicSpline(knots, heights)
        # The same holds for those from one sample's middle to the next, by u'' / 12.
        curve = spline(middles) - spline(middles, 2) / 12
        return np.where(pauses < SLOWER * self.interval, curve, lines)

    def _expiring(self, values: Array, timeout: float) -> tuple[Array, Array]:
        """0 from `timeout` after each message until the next."""
        ends = timeout - self.ages
        expired = ends < self.phase + 0.5
        was_expired = np.append(False, expired[:-1])
        phases = np.select([expired, was_expired & ~self.changed], [ends, -self.ages], self.phases)
        steps = (expired != was_expired) | (self.changed & ~expired)
        return np.where(expired, 0.0, values), self._as_offsets(phases, steps)


def as_applied(data: Dataset, responses: list[list[Response]]) -> Dataset:
    """With each input's mean from one sample to the next, as the pair that fits best reads it.

    A model's state space and its simulation take such inputs.
    """
    columns = []
    for index, (values, row) in enumerate(zip(mean_inputs(data).T, responses, strict=True)):
        output, best = max(enumerate(row), key=lambda pair: pair[1].fit or 0)
        reading = Reading(best.reading or Reading.HELD)
        columns.append(Messages.of(data, index, output).means(values, reading, best.timeout or 0))
    runs = data.with_signals(np.transpose(columns), data.outputs).runs
    return replace(data, runs=[replace(run, timings=None) for run in runs])


def mean_inputs(data: Dataset) -> Array:
    """Each input's mean for as long as it keeps a row's value, as a column per input."""
    columns = []
    for index, values in enumerate(data.inputs.T):
        excess = np.append(data.timing(index, EXCESS)[1:], 0.0)
        # A glitch between two samples is beyond the reach of `cleaning`.
        columns.append((values + excess).clip(values.min(), values.max()))
    return np.transpose(columns)


def _output_ages(data: Dataset, output: int, phases: Array, changed: Mask) -> Array:
    """Jitter that the input shares, as in a table's rows, cancels. Any other is averaged out."""
    rows = np.flatnonzero(data.usable)
    ages = np.interp(np.arange(len(data)), rows, data.timing(data.n_inputs + output, AGE)[rows])
    choices = ages, uniform_filter1d(ages, AGE_ROWS)
    return min(choices, key=lambda each: (phases + each)[changed | ~changed.any()].var())


def _flows(times: Array, values: Array) -> bool:
    if len(times) < FEWEST_CHANGES:
        return False
    pauses = np.diff(times)
    usual = np.median(pauses)
    on_beat = np.abs(pauses - usual) <= max(BEAT_SLACK * usual, 1)
    correlation = 1 - np.diff(values).var() / (2 * values.var())
    return bool(on_beat.mean() >= ON_BEAT and correlation > RELATED)
