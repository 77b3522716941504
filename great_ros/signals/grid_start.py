"""Where a grid starts, and its period if none is given. Times are in nanoseconds.

Both functions return None while more messages must come first. `final` says that none will.
"""

from collections.abc import Sequence
from typing import NamedTuple

from great_ros.signals.channel import MEMORY, MOST_QUEUED, Channel
from great_ros.signals.rate import measure_interval, measure_phase, round_period
from great_ros.signals.settings import SECOND

# The outputs' rate is first measured on this many messages of each.
RATE_MESSAGES = 32
# Outputs that repeat their values are watched this long for a slower sensor behind them.
WATCHING = 4 * SECOND
# They may have one while each value comes about twice or more.
LEAST_REPEATS = 1.9
# The grid lies on that sensor if its interval is this many times the slowest output's.
SLOWER_SENSOR = 1.5


class Grid(NamedTuple):
    start: int
    period: int
    # The output on whose messages the grid lies; None if it lies on a slower sensor's values.
    pacemaker: Channel | None


def grid_of_outputs(outputs: Sequence[Channel], final: bool) -> Grid | None:
    """The grid on the beat of the slowest output, or of a sensor whose values an output repeats."""
    if min(len(channel.ahead) for channel in outputs) < (2 if final else RATE_MESSAGES):
        return None
    if not final and any(_may_repeat(channel) for channel in outputs):
        return None
    first = max(channel.ahead[0].time for channel in outputs)
    times = {channel: [entry.time for entry in channel.ahead] for channel in outputs}
    intervals = {channel: measure_interval(times[channel]) for channel in outputs}
    slowest = max(outputs, key=lambda channel: intervals[channel].value)

    repeating = max(outputs, key=lambda channel: channel.sensor_interval() or 0)
    if (repeating.sensor_interval() or 0) > SLOWER_SENSOR * intervals[slowest].value:
        return _grid_of_sensor([time for time, _ in repeating.changes], first)
    period = round_period(intervals[slowest])
    offsets = [time - first for time in times[slowest][:RATE_MESSAGES]]
    return Grid(first + round(measure_phase(offsets, period).offset), period, slowest)


def _grid_of_sensor(change_times: list[int], first: int) -> Grid:
    period = round_period(measure_interval(change_times))
    mean = first + round(measure_phase([time - first for time in change_times], period).offset)
    # A new value shows with the next message, so some come late. The grid waits for the latest.
    delays = [(time - mean + period // 2) % period - period // 2 for time in change_times]
    return Grid(mean + max(delays), period, pacemaker=None)


def _may_repeat(channel: Channel) -> bool:
    """Whether more messages could show a slower sensor."""
    count, changes = len(channel.ahead), len(channel.changes)
    waited = channel.ahead[-1].time - channel.ahead[0].time
    few_changes = changes < min(MEMORY, count / LEAST_REPEATS)
    return few_changes and waited < WATCHING and count < MOST_QUEUED / 2


def start_near_first_command(
    inputs: Sequence[Channel], outputs: Sequence[Channel], final: bool
) -> int | None:
    """For a given period: where the commands begin late, start at an output's message near them.

    Outputs that are faster than the grid leave its phase open. At any other phase, regular
    commands would count as sent too early or too late, which shows as a wrong dead time.
    """
    if not all(channel.held or channel.ahead for channel in inputs):
        return None
    first = max(channel.ahead[0].time for channel in outputs)
    commanded_at = max((channel.held or channel.ahead[0]).time for channel in inputs)
    if commanded_at <= first:
        return first
    if not final and any(channel.ahead[-1].time < commanded_at for channel in outputs):
        return None

    def distance(time: int) -> int:
        return abs(time - commanded_at)

    nearest = [min((entry.time for entry in channel.ahead), key=distance) for channel in outputs]
    # Taking the farthest keeps the grid on a slow output's beat, to within a fast one's step.
    return max(first, max(nearest, key=distance))
