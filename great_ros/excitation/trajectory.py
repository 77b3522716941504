"""A run as a stream of short trajectories, each of which ends at a standstill.

joint_trajectory_controller leads to a trajectory's first point from the *measured* position, which
would jolt a moving arm at every message. So each trajectory's first point is due at once, and lies
where the one before has just arrived.
"""

from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import Array

# In seconds: how often a trajectory is sent, how much of the run it holds, and how long the stop
# at its end takes. If the node dies, the arm moves on for the last two at most.
SEND_EVERY, LOOK_AHEAD, STOP_TIME = 0.1, 0.5, 0.25
STOP_POINTS = 10
# With fewer commands per second, a trajectory could run out before the next is sent.
LOWEST_RATE = 5.0
# Points are at least this far apart in time, since the controller wants times that increase.
INSTANT = 1e-4


@dataclass(frozen=True)
class Path:
    """Joint positions, a row per time. It is linear between the times, and still after the last."""

    times: Array
    positions: Array

    def at(self, time: float) -> Array:
        after = int(self.times.searchsorted(time).clip(1, len(self.times) - 1))
        near = slice(after - 1, after + 1)
        return np.array([np.interp(time, self.times[near], q) for q in self.positions[near].T])

    def between(self, start: float, end: float) -> "Path":
        inside = slice(*self.times.searchsorted([start + INSTANT, end - INSTANT]))
        return Path(
            np.r_[start, self.times[inside], end],
            np.vstack([self.at(start), self.positions[inside], self.at(end)]),
        )

    def stop_from(self, time: float) -> "Path":
        """Slow down evenly from position q and velocity v, within T = STOP_TIME:

            q(t) = q + d (1 - (1 - t / T)²),  with the distance d = v T / 2

        d is cut short so that no joint goes where this path would not have gone within T.
        """
        q = self.at(time)
        v = (self.at(time + INSTANT) - q) / INSTANT
        ahead = self.between(time, time + STOP_TIME).positions
        d = np.clip(q + v * STOP_TIME / 2, ahead.min(axis=0), ahead.max(axis=0)) - q
        t = np.linspace(0, STOP_TIME, STOP_POINTS + 1)
        return Path(time + t, q + np.outer(1 - (1 - t / STOP_TIME) ** 2, d))

    def then(self, other: "Path") -> "Path":
        """`other` starts where this ends."""
        return Path(
            np.r_[self.times, other.times[1:]], np.vstack([self.positions, other.positions[1:]])
        )


class TrajectoryStream:
    """Gives the paths to send during one run. Times are seconds since its start."""

    def __init__(self, run: Path, first_piece: float = LOOK_AHEAD) -> None:
        """The first path holds `first_piece` seconds of the run."""
        self._run = run
        self._sent: Path | None = None
        # Where the last path leaves the run for its stop.
        self._sent_until = first_piece
        self._stop: Path | None = None

    def is_late(self, time: float) -> bool:
        """Whether the arm has begun the stop at the end of the last path, and so left the run."""
        return self._sent is not None and time > self._sent_until

    def go_on(self, time: float) -> Path | None:
        """The next part of the run, if one is due."""
        if self._sent is not None and time + LOOK_AHEAD < self._sent_until + SEND_EVERY:
            return None
        self._sent_until = end = max(time + LOOK_AHEAD, self._sent_until)
        self._sent = self._run.between(time, end).then(self._run.stop_from(end))
        return self._sent

    def stop(self, time: float) -> Path | None:
        """What is left of a stop that begins at the first call; None if the arm stops by itself."""
        if self._sent is None or self.is_late(time):
            return None
        self._stop = self._stop or self._sent.stop_from(time)
        return self._stop.between(time, time + STOP_TIME)
