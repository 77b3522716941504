"""Compares a running robot with its reference."""

import math
from collections import deque

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.health.alarm import Alarm
from great_ros.core.health.cause import cause_of
from great_ros.core.health.clock_error import STRETCH, without_clock_error
from great_ros.core.health.expected import Expectation
from great_ros.core.health.features import MEMORY
from great_ros.core.health.judging import CONTEXT, Comparison, Motion, Stops
from great_ros.core.health.moments import retimed, without_spikes
from great_ros.core.health.reference import Reference
from great_ros.core.health.series import REACH
from great_ros.core.health.yardstick import Yardstick
from great_ros.core.results import Health
from great_ros.core.timing import Timing, Timings

# Moments are judged so many at a time, which is much cheaper than one by one.
BATCH = 10
# An alarm's size and cause rest on so many of the latest moments.
RECENT = 1000
# They are renewed in one of so many batches, and the outputs take turns.
EXPLAIN_EVERY = 10
# Samples that two batches share: `retimed` needs the next one, and `without_spikes` its `REACH`.
OVERLAP = 1 + 2 * REACH

# Why an output is not judged.
STARTING = "its samples have gaps, or have only just begun"
RESTING = "it is not told to move"
UNSEEN = "the reference has no motion like this"
STOPPED = "no output follows its commands, as under an e-stop"


class Samples:
    """Those that wait to be judged."""

    STATE = ("values", "timings", "times", "count")

    def __init__(self, channels: int, size: int) -> None:
        self.values = np.zeros((size + OVERLAP, channels))
        self.timings = np.zeros((size + OVERLAP, channels, len(Timing._fields)), dtype=np.float32)
        self.times = np.zeros(size + OVERLAP, dtype=np.int64)
        self.count = 0

    def append(self, row: Array, timings: Timings, time: int) -> bool:
        """Returns whether that completes a batch."""
        if self.count == len(self.times):
            for column in (self.values, self.timings, self.times):
                column[:OVERLAP] = column[-OVERLAP:]
            self.count = OVERLAP
        index, self.count = self.count, self.count + 1
        self.values[index], self.timings[index], self.times[index] = row, timings or 0, time
        return self.count == len(self.times)


class Monitor:
    """`add` only notes a sample, so that the prediction need not wait. `work_ahead` judges it.

    `times`, `inputs`, `compared` and `is_judged` have a row for each of the `RECENT` moments.
    `lead_in` has the last moments themselves, since their commands still act on the next batch.
    """

    STATE = (
        "samples", "lead_in", "times", "inputs", "compared", "is_judged", "stops", "alarms",
        "reasons",
    )  # fmt: skip

    def __init__(self, reference: Reference, n_inputs: int, changed_at: int = 0) -> None:
        self.reference, self._n_inputs = reference, n_inputs
        self.yardstick = Yardstick(reference.rows, n_inputs)
        channels, n_outputs = reference.rows.shape[1], len(self.yardstick.edges)
        self._new: tuple[Array, Timings, int] | None = None
        self.samples = Samples(channels, BATCH * self.yardstick.pace.stride)
        self.lead_in = np.full((MEMORY, channels), np.nan)
        self.times, self.inputs = np.zeros(0, dtype=np.int64), np.zeros((0, n_inputs))
        self.compared = np.zeros((0, len(Comparison._fields), n_outputs))
        self.is_judged = np.zeros((0, n_outputs), dtype=bool)
        self.stops = Stops(n_outputs)
        # A checkpoint can store a deque's objects.
        self.alarms = deque(Alarm(self.yardstick.pace.stride) for _ in range(n_outputs))
        for alarm in self.alarms:
            alarm.ended_at = changed_at
        self.reasons = [STARTING] * n_outputs
        self.moments = 0

    def latest(self, count: int) -> Comparison:
        """Of so many moments at most."""
        raw = Comparison(*self.compared[-count - STRETCH :].swapaxes(0, 1))
        if expectation := self.yardstick.expectation:
            raw = without_clock_error(raw, expectation.motion)
        return Comparison(*(each[-count:] for each in raw))

    @property
    def changed_at(self) -> int:
        """The latest time at which an alarm began or ended, under an earlier reference too."""
        self.work_ahead()
        return max(alarm.since if alarm.is_on else alarm.ended_at for alarm in self.alarms)

    def add(self, row: Array, timings: Timings, time: int) -> None:
        self.work_ahead()
        self._new = row, timings, time

    def note_gap(self, time: int) -> None:
        self.add(np.full(self.lead_in.shape[1], np.nan), (), time)

    def restart_time(self, time: int) -> None:
        """What was this time is 0 from now on."""
        self.note_gap(time)
        self.work_ahead()
        self.times -= time
        self.samples.times -= time
        for alarm in self.alarms:
            alarm.restart_time(time)

    def work_ahead(self) -> None:
        new, self._new = self._new, None
        if new and self.samples.append(*new) and (expectation := self.yardstick.expectation):
            self._compare(expectation)
            self._judge(expectation.motion)

    def health(self) -> list[Health]:
        self.work_ahead()
        return [
            Health(
                differs=alarm.is_on,
                since=alarm.since if alarm.is_on else None,
                deviation=None if math.isnan(alarm.deviation) else alarm.deviation,
                difference=alarm.difference if alarm.is_on else None,
                integrates=bool(self.yardstick.pace.integrates[output]),
                cause=alarm.cause,
                judged=alarm.judged / max(self.moments, 1),
                not_judged=self.yardstick.lacks[output] or self.reasons[output],
            )
            for output, alarm in enumerate(self.alarms)
        ]

    def _compare(self, expectation: Expectation) -> None:
        samples, pace = self.samples, self.yardstick.pace
        rows = retimed(samples.values, samples.timings, self._n_inputs)
        moments = pace.moments(without_spikes(rows, self.yardstick.spike_sizes))
        led_in = np.vstack([self.lead_in, moments])
        self.lead_in, self.moments = led_in[-MEMORY:], self.moments + BATCH
        self.compared = _latest(self.compared, np.stack(expectation.compare(led_in, MEMORY), 1))
        self.times = _latest(self.times, samples.times[REACH :: pace.stride][:BATCH])
        self.inputs = _latest(self.inputs, moments[:, : self._n_inputs])

    def _judge(self, motion: Motion) -> None:
        context, edges = self.latest(BATCH + CONTEXT), self.yardstick.edges
        spans = self.yardstick.pace.spans()
        stopped, doubted = self.stops.follow(context, motion, -BATCH)
        scores = context.scores(motion)[-BATCH:]
        judged = np.isfinite(scores) & ~doubted[:, None] & [edge is not None for edge in edges]
        self.is_judged = _latest(self.is_judged, judged)
        self.reasons = (
            [STOPPED] * len(edges) if stopped.any() else _reasons(context, motion, judged)
        )
        for output, (alarm, edge) in enumerate(zip(self.alarms, edges, strict=True)):
            if edge and (rows := judged[:, output]).any():
                alarm.observe(scores[rows, output], self.times[-BATCH:][rows].tolist(), edge)
                is_its_turn = (self.moments // BATCH + output) % EXPLAIN_EVERY == 0
                is_new = math.isnan(alarm.difference)
                if alarm.is_on and (is_new or (is_its_turn and alarm.deviation > 1)):
                    self._explain(output)
            if stopped.any():
                alarm.note_stop(self.times.item(-1), motion.far[output] / spans[output])

    def _explain(self, output: int) -> None:
        alarm, pace = self.alarms[output], self.yardstick.pace
        own = Comparison(*(each[:, output] for each in self.latest(RECENT)))
        errors = own.errors()
        rows = self.is_judged[:, output] & (self.times >= alarm.since) & np.isfinite(errors)
        alarm.difference = float(errors[rows].mean() / pace.spans()[output])
        alarm.cause = cause_of(own.measured, own.expected, self.inputs, rows)


def _reasons(context: Comparison, motion: Motion, judged: Mask) -> list[str]:
    """Why each output was not judged in this batch, or ""."""
    lacks_samples = np.isnan(context.expected).any(axis=0) | np.isnan(context.measured[-1])
    is_unseen = np.isnan(context.usual_error).any(axis=0)
    cases = [judged.any(axis=0), lacks_samples, ~context.is_moving(motion)[-1], is_unseen]
    # What is left is the doubt whether the robot has stopped.
    return list(map(str, np.select(cases, ["", STARTING, RESTING, UNSEEN], STOPPED)))


def _latest(earlier: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.concatenate([earlier[len(new) - RECENT :], new])
