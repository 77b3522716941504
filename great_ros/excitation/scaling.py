"""Whether a trajectory controller plays its trajectories at full speed.

With a speed scaling s, joint_trajectory_controller gets through only s·Δt of a trajectory in the
time Δt, and starts the next one from its first point. So a stream of short trajectories would jump
ahead at each message, and it is sent only where s = 1. Newer controllers report s. For the others,
s is measured by two test moves in one trajectory, which any s merely slows down.
"""

import math

import numpy as np

from great_ros.core.arrays import Array

# In seconds. A test move takes RAMP to go out, and starts back when half of SPACING has passed.
RAMP, SPACING = 0.5, 2.0
# The second move must have shown by the time that it starts back, and is over RAMP later.
DEADLINE = 1.5 * SPACING
TEST_TIME = DEADLINE + RAMP
# A joint is out when it has made this share of a move, and back when it is below that one.
OUT, BACK = 0.6, 0.4
# How far s may be from 1: as reported, and as measured through the network's jitter.
REPORTED_TOLERANCE, MEASURED_TOLERANCE = 0.01, 0.1


def move_shares(rate: float) -> Array:
    """Per command, the share of a test move that is made by then: out and back, twice."""
    times = np.arange(math.ceil(TEST_TIME * rate) + 1) / rate
    shares = np.interp(times % SPACING, [0, RAMP, SPACING / 2, SPACING / 2 + RAMP], [0, 1, 1, 0])
    return np.where(times < TEST_TIME, shares, 0.0)


class ReportedScaling:
    """The `speed_scaling_factor` in a controller's state."""

    def __init__(self) -> None:
        self.factor: float | None = None

    def take(self, factor: float) -> None:
        # A controller that knows no scaling leaves this at 0. After any other value, 0 is a pause.
        if factor or self.factor is not None:
            self.factor = factor

    def objection(self) -> str:
        if self.factor is None or abs(self.factor - 1) <= REPORTED_TOLERANCE:
            return ""
        return (
            f"the controller's speed scaling is {self.factor:.0%}, which would make the arm jerk; "
            "set it to 100%, and lower rate_limits for gentler motion"
        )


class MeasuredScaling:
    """s = SPACING / (the time between a joint's two moves out). Its lag delays both alike."""

    def __init__(self, start: Array, sizes: Array) -> None:
        """Per joint, where it stands and how far its test move goes from there."""
        self.positions, self.has_passed = start, False
        self._start, self._sizes = start, sizes
        self._is_out = dict.fromkeys(np.flatnonzero(sizes).tolist(), False)
        self._went_out_at: dict[int, list[float]] = {joint: [] for joint in self._is_out}

    def take(self, positions: Array, time: float) -> None:
        """One joint that keeps time is enough, since the controller has one clock for all."""
        self.positions = np.where(np.isfinite(positions), positions, self.positions)
        for joint, times in self._went_out_at.items():
            share = (self.positions[joint] - self._start[joint]) / self._sizes[joint]
            was_out = self._is_out[joint]
            self._is_out[joint] = share > (BACK if was_out else OUT)
            if self._is_out[joint] and not was_out:
                times.append(time)
            if len(times) == 2 and time < DEADLINE:
                self.has_passed |= abs((times[1] - times[0]) / SPACING - 1) < MEASURED_TOLERANCE

    def objection(self, time: float) -> str:
        if self.has_passed or time < DEADLINE:
            return ""
        return (
            "the arm did not follow two test moves in time; check that it is enabled and that "
            "its speed scaling is 100%, and lower rate_limits for gentler motion"
        )
