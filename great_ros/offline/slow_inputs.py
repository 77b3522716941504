"""Inputs of which a recording has only some values, as a logger keeps them.

Holding such a value makes the input seem to come late by half an interval, which is then missing
from the dead time. So the model is fitted on an interpolation. Predictions are not, as that would
show them the future.
"""

import math
from array import array
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from great_ros.core.arrays import LARGEST_VALUE, Array, Indices
from great_ros.core.model.dataset import Dataset
from great_ros.signals.figures import Pair

# A pause of this many usual intervals is a gap, or a command that is sent only on change.
LONG_PAUSE = 2.5
# Two ages that give times within this many samples of each other belong to one message.
SAME_MESSAGE = 0.1
# Messages that are at least this many samples apart are slower than the grid.
SLOWER = 1.5
# An input moves in steps if at most this share of its changes follow one another directly.
RUNNING_CHANGES = 0.8
# An interval is too long for the figures from this share of the lag and the dead time on.
TOO_SLOW = 0.3


@dataclass(frozen=True)
class InputMessages:
    """The messages of one input that the samples took. Times are in samples."""

    times: Array
    values: Array

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    @property
    def moves_in_steps(self) -> bool:
        changes = np.diff(self.values) != 0
        return (changes[1:] & changes[:-1]).sum() <= RUNNING_CHANGES * changes.sum()

    @property
    def shows_each_step(self) -> bool:
        """Whether the input moves in steps and each sample has a message, so holding is right."""
        return self.moves_in_steps and self.interval < SLOWER

    def interpolated(self, sample_times: Indices, held: Array) -> Array:
        """The input in the middle of each sample, since the model holds it for the whole sample."""
        if len(self.times) < 2 or self.shows_each_step:
            return held
        middles = sample_times + 0.5
        if self.moves_in_steps:
            # A step came at any time between two messages, and a ramp is the mean over those.
            curve = np.interp(middles, self.times, self.values)
        else:
            # Straight lines would damp the quick motion, and the lag would come out too short.
            curve = CubicSpline(self.times, self.values)(middles)
        # The pause that each sample lies in. It is endless before the first and after the last.
        all_pauses = np.diff(self.times, prepend=-np.inf, append=np.inf)
        pauses = all_pauses[self.times.searchsorted(middles, "right")]
        return np.where(pauses < LONG_PAUSE * self.interval, curve, held)


class InputLog:
    """Finds one input's messages behind its samples, and keeps at least the `kept` last ones."""

    def __init__(self, kept: int) -> None:
        self._kept, self._times, self._values = kept, array("d"), array("d")
        self._sent, self._held = -math.inf, math.nan

    def add(self, time: int, held: float, age: float) -> None:
        """A sample's value, and how many samples before it that came."""
        is_new, has_changed = time - age - self._sent > SAME_MESSAGE, held != self._held
        self._sent, self._held = time - age, held
        # A value can also change without a message, as when a command expires.
        at = time - age if is_new else time
        is_in_order = not self._times or at > self._times[-1]
        if (is_new or has_changed) and is_in_order and abs(held) < LARGEST_VALUE:
            self._times.append(at)
            self._values.append(held)
        if len(self._times) > 2 * self._kept:
            del self._times[: self._kept], self._values[: self._kept]

    def messages(self) -> InputMessages:
        return InputMessages(np.array(self._times), np.array(self._values))


def with_interpolated_inputs(plants: list[Dataset], messages: list[InputMessages]) -> list[Dataset]:
    """The messages are those of all the plants' inputs, in turn."""
    remaining, interpolated = iter(messages), []
    for data in plants:
        columns = [next(remaining).interpolated(data.times, held) for held in data.inputs.T]
        interpolated.append(data.with_signals(np.transpose(columns), data.outputs))
    return interpolated


def slowness_warning(
    name: str, messages: InputMessages, responses: list[Pair], period: float, interpolated: bool
) -> str:
    """Say so if an input's values are too far apart for its figures, or else return ""."""
    interval = messages.interval * period
    response_times = [
        _response_time(pair) for pair in responses if pair.input == name and pair.gain
    ]
    if not response_times or interval <= TOO_SLOW * min(response_times) or messages.shows_each_step:
        return ""
    if interpolated:
        return (
            f"{name} is logged only every {interval:.2g} s, which is too slow for exact figures: "
            f"their times may be off by {interval / 2:.2g} s more than shown; log it faster"
        )
    if messages.moves_in_steps or messages.interval < SLOWER:
        return ""
    return (
        f"{name} has a value only every {interval:.2g} s. If the robot got more values than were "
        "logged, that is too slow for the figures, and the dead time is "
        f"{interval / 2:.2g} s too short; log it faster, or give --interpolate-inputs"
    )


def _response_time(pair: Pair) -> float:
    """About how long the output takes to answer."""
    times = [each.value for each in (pair.time_constant, pair.dead_time) if each]
    if pair.frequency:
        times.append(1 / (2 * np.pi * pair.frequency.value))
    return sum(times)
