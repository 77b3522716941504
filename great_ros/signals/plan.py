"""Planned inputs, from JointTrajectory messages."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array
from great_ros.core.learners.joints import can_use
from great_ros.core.settings import Settings
from great_ros.errors import SignalError, suggest
from great_ros.signals.channel import SNAP
from great_ros.signals.paths import header_time
from great_ros.signals.sample import Sample
from great_ros.signals.splines import point_times

MOST_PLANS = 2000
# As a plan's frame_id, this allows its columns to count in order where their names fit no input.
IN_ORDER = "in_order"


def spline_plan(sample: Sample, settings: Settings) -> Array | None:
    """The rest of the trajectories that are being followed, with any other inputs held."""
    if sample.ahead is None:
        return None
    plan = np.array([sample.ahead(step + 1) for step in range(settings.horizon)])
    return plan if can_use(plan, independent=settings.independent) else None


class Plan(NamedTuple):
    times: list[int]
    values: list[Any]
    columns: list[int]


class Plans:
    """Each point applies until the next, and the last for one sample.

    A plan replaces earlier ones from its first point on. The earlier ones are kept until then,
    because a plan may overtake the sample that it follows.
    """

    def __init__(self, input_names: list[str]) -> None:
        self.input_names = input_names
        self._plans: deque[Plan] = deque(maxlen=MOST_PLANS)
        self._all_columns = list(range(len(input_names)))

    def clear(self) -> None:
        self._plans.clear()

    def add(self, message: Any, now: int, start: int | None = None) -> None:
        """Take in a plan from `start`, its stamp or else `now`. An empty one cancels all plans."""
        columns = self._columns(message.joint_names, message.header.frame_id == IN_ORDER)
        start = start or header_time(message) or now
        times, values = point_times(message, start), []
        for index, point in enumerate(message.points):
            positions = point.positions
            values.append(positions)
            if len(positions) != len(columns):
                raise SignalError(
                    f"point {index} has {len(positions)} positions for {len(columns)} inputs"
                )
            if not sum(map(abs, positions)) < LARGEST_VALUE / 1e6:
                raise SignalError(f"point {index} is not finite")
            if index and times[index] <= times[index - 1]:
                raise SignalError(f"time_from_start does not increase at point {index}")
        if not times:
            self.clear()
            return
        while self._plans and self._plans[-1].times[0] >= times[0]:
            self._plans.pop()
        self._plans.append(Plan(times, values, columns))

    def future(self, time: int, period: int, horizon: int, held: Array) -> tuple[Array | None, int]:
        """Return the inputs after this time, and how many of the first steps are all planned."""
        plans, slack = self._plans, round(SNAP * period)
        while len(plans) > 1 and plans[1].times[0] <= time + period + slack:
            plans.popleft()
        if not plans or (len(plans) == 1 and plans[0].times[-1] <= time + slack):
            return None, 0
        rows, planned, current, row = [], 0, 0, held.tolist()
        for step in range(horizon):
            moment = time + (step + 1) * period + slack
            while current + 1 < len(plans) and plans[current + 1].times[0] <= moment:
                current += 1
            times, values, columns = plans[current]
            if times[0] <= moment < times[-1] + period:
                row = row.copy()
                for column, value in zip(
                    columns, values[bisect_right(times, moment) - 1], strict=True
                ):
                    row[column] = value
                if planned == step and len(columns) == len(row):
                    planned += 1
            rows.append(row)
        return np.array(rows), planned

    def _columns(self, names: list[str], in_order: bool) -> list[int]:
        """The input that each of a plan's names stands for."""
        if not names:
            return self._all_columns
        matches = [self._matching(name, [_is_named, _is_same_signal]) for name in names]
        if in_order and len(names) == len(self.input_names):
            # Behind a remapping or a multiplexer, a command has another topic here.
            matches = [
                found or self._matching(name, [_is_same_field])
                for name, found in zip(names, matches, strict=True)
            ]
            left = [column for column in self._all_columns if [column] not in matches]
            matches = [found if len(found) == 1 else [left.pop(0)] for found in matches]
        columns: list[int] = []
        for name, found in zip(names, matches, strict=True):
            if len(found) != 1 or found[0] in columns:
                raise SignalError(
                    f"'{name}' does not name one input once; {suggest(name, self.input_names)}"
                )
            columns += found
        return columns

    def _matching(self, name: str, rules: list[Callable[[str, str], bool]]) -> list[int]:
        """The inputs that fit the name, by the first rule that finds any."""
        for fits in rules:
            if found := [i for i, signal in enumerate(self.input_names) if fits(name, signal)]:
                return found
        return []


def _is_named(name: str, signal: str) -> bool:
    return signal == name or signal.endswith(f"[{name}]")


def _is_same_signal(name: str, signal: str) -> bool:
    """As cmd_vel.linear.x and /robot/cmd_vel.twist.linear.x are."""
    topics = (text.partition(".")[0].lstrip("/").split("/") for text in (name, signal))
    return _end_alike(*topics) and _is_same_field(name, signal)


def _is_same_field(name: str, signal: str) -> bool:
    return _end_alike(name.split(".")[1:], signal.split(".")[1:])


def _end_alike(one: list[str], other: list[str]) -> bool:
    shared = min(len(one), len(other))
    return shared > 0 and one[-shared:] == other[-shared:]
