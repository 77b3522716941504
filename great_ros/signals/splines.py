"""A JointTrajectory as a command: a joint's course, as joint_trajectory_controller takes it."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import BPoly

from great_ros.errors import SignalError
from great_ros.signals.paths import TRAJECTORY_FIELDS
from great_ros.signals.settings import SECOND

# A trajectory that ends this long before it arrives here was late for the controller too.
LATE = SECOND // 10


class Spline:
    """Linear between positions, cubic with velocities, and quintic with accelerations too.

    Each knot lists a value and its derivatives. After the last, the joint stands still.
    """

    def __init__(self, times: list[int], knots: list[list[float]], derivative: int = 0) -> None:
        self._times, self._knots, self._derivative = times, knots, derivative
        self._pieces: dict[int, BPoly] = {}

    def at(self, time: int) -> float:
        return self.state(time, self._derivative)

    def state(self, time: int, derivative: int) -> float:
        index = max(bisect_right(self._times, time) - 1, 0)
        if index == len(self._times) - 1:
            return 0.0 if derivative else self._knots[-1][0]
        start, end = self._times[index : index + 2]
        if index not in self._pieces:
            ends = self._knots[index : index + 2]
            known = min(map(len, ends))
            duration = (end - start) / SECOND
            self._pieces[index] = BPoly.from_derivatives(
                [0, duration], [each[:known] for each in ends]
            )
        return float(self._pieces[index](max(time - start, 0) / SECOND, derivative))


def follow(
    message: Any, field: str, joint: int | str, start: int, now: int, before: Spline | None
) -> Spline | None:
    """The course from now on, or None if the controller would turn the message down.

    It replaces the one before at once, and leads from where that one is to the first point.
    """
    points, names = message.points, list(message.joint_names)
    times = [
        start + each.time_from_start.sec * SECOND + each.time_from_start.nanosec for each in points
    ]
    if (
        not times
        or times[-1] < now - LATE
        or any(later <= earlier for earlier, later in pairwise(times))
    ):
        return None
    derivative = TRAJECTORY_FIELDS.index(field) % 3
    state = [before.state(now, order) for order in range(3)] if before else None
    if isinstance(joint, str) and joint not in names:
        # A joint that a trajectory leaves out stays where it is.
        return Spline([now], [state[:1]], derivative) if state else None
    index = names.index(joint) if isinstance(joint, str) else joint
    knots: list[list[float]] = []
    for number, (point, time) in enumerate(zip(points, times, strict=True)):
        lists = (
            [point.effort]
            if field == "effort"
            else [getattr(point, name) for name in TRAJECTORY_FIELDS[:3]]
        )
        if any(len(each) not in (0, len(names)) for each in lists) or not -len(
            names
        ) <= index < len(names):
            raise SignalError(
                f"point {number} of the trajectory does not fit its {len(names)} joints"
            )
        given = [float(each[index]) if len(each) else None for each in lists]
        previous = knots[-1] if knots else state
        knots.append(
            _completed(given, previous, (time - (times[number - 1] if number else now)) / SECOND)
        )
    if not np.isfinite(np.concatenate(knots)).all():
        return None
    if state and times[0] > now:
        times, knots = [now, *times], [state, *knots]
    return Spline(times, knots, derivative)


def _completed(
    given: list[float | None], previous: list[float] | None, duration: float
) -> list[float]:
    """Where a point has only derivatives, the trapezoid rule gives what comes before them."""
    last = max((order for order, each in enumerate(given) if each is not None), default=-1)
    earlier, knot = [*(previous or []), 0.0, 0.0, 0.0], [math.nan] * max(last + 1, 1)
    for order in range(last, -1, -1):
        value = given[order]
        if value is None:
            value = earlier[order] + duration * (earlier[order + 1] + knot[order + 1]) / 2
        knot[order] = value
    return knot
