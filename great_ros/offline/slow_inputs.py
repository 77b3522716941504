"""Inputs of which a recording has only some values, as a logger keeps them.

Holding such a value makes the input seem to come late by half an interval, which is then missing
from the dead time. So the model is fitted on an interpolation. Predictions are not, as that would
show them the future.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from great_ros.core.arrays import Array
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

    @classmethod
    def behind(cls, sample_times: Array, held: Array, ages: Array) -> "InputMessages":
        """From each sample's held value, and how long before the sample it came."""
        times = sample_times - ages
        is_new = np.diff(times, prepend=-np.inf) > SAME_MESSAGE
        # A value can also change without a message, as when a command expires.
        has_changed = np.diff(held, prepend=held[:1]) != 0
        times = np.where(has_changed & ~is_new, sample_times, times)
        kept = (is_new | has_changed) & np.isfinite(held)
        times, values = times[kept], held[kept]
        in_order = times > np.maximum.accumulate(np.append(-np.inf, times))[:-1]
        return cls(times[in_order], values[in_order])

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

    def interpolated(self, sample_times: Array, held: Array) -> Array:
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
        return np.where((pauses < LONG_PAUSE * self.interval) & np.isfinite(held), curve, held)


def slowness_warning(
    name: str, messages: InputMessages, responses: list[Pair], period: float, interpolated: bool
) -> str:
    """Say so if an input's values are too far apart for its figures, or else return ""."""
    interval = messages.interval * period
    response_times = [
        _response_time(pair) for pair in responses if pair["input"] == name and pair["gain"]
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
    times = [pair[name]["value"] for name in ("time_constant", "dead_time") if pair[name]]
    if pair["frequency"]:
        times.append(1 / (2 * np.pi * pair["frequency"]["value"]))
    return sum(times)
