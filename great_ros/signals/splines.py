"""One joint of a JointTrajectory as a spline, as joint_trajectory_controller makes it."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import BPoly

from great_ros.errors import SignalError
from great_ros.signals.paths import DERIVATIVES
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
                [0, duration], [knot[:known] for knot in ends]
            )
        return float(self._pieces[index](max(time - start, 0) / SECOND, derivative))


def point_times(message: Any, start: int) -> list[int]:
    offsets = (point.time_from_start for point in message.points)
    return [start + offset.sec * SECOND + offset.nanosec for offset in offsets]


def follow(
    message: Any, field: str, joint: int | str, start: int, now: int, before: Spline | None
) -> Spline | None:
    """The spline from now on, or None if the controller would turn the message down.

    It replaces the one before at once, and leads from where that one is to the first point.
    """
    times, names = point_times(message, start), list(message.joint_names)
    increasing = all(earlier < later for earlier, later in pairwise(times))
    if not times or not increasing or times[-1] < now - LATE:
        return None
    # An effort has no derivatives, and so makes a linear spline of its own.
    fields = DERIVATIVES if field in DERIVATIVES else (field,)
    derivative = fields.index(field)
    state = [before.state(now, order) for order in range(len(DERIVATIVES))] if before else None
    if isinstance(joint, str) and joint not in names:
        # A joint that a trajectory leaves out stays where it is.
        return Spline([now], [state[:1]], derivative) if state else None

    index = names.index(joint) if isinstance(joint, str) else joint
    knots: list[list[float]] = []
    for number, (earlier, time) in enumerate(pairwise([now, *times])):
        arrays = [getattr(message.points[number], name) for name in fields]
        sizes_fit = all(len(values) in (0, len(names)) for values in arrays)
        if not (sizes_fit and -len(names) <= index < len(names)):
            raise SignalError(
                f"point {number} of the trajectory does not fit its {len(names)} joints"
            )
        given = [float(values[index]) if len(values) else None for values in arrays]
        knots.append(_completed(given, knots[-1] if knots else state, (time - earlier) / SECOND))
    if not np.isfinite(np.concatenate(knots)).all():
        return None
    if state and times[0] > now:
        times, knots = [now, *times], [state, *knots]
    return Spline(times, knots, derivative)


def _completed(
    given: list[float | None], previous: list[float] | None, duration: float
) -> list[float]:
    """Where a point has only derivatives, the trapezoid rule gives what comes before them."""
    last = max((order for order, value in enumerate(given) if value is not None), default=-1)
    earlier, knot = [*(previous or []), 0.0, 0.0, 0.0], [math.nan] * max(last + 1, 1)
    for order in range(last, -1, -1):
        value = given[order]
        if value is None:
            value = earlier[order] + duration * (earlier[order + 1] + knot[order + 1]) / 2
        knot[order] = value
    return knot
