"""Follows JointTrajectory commands, and says where their controller may have done otherwise.

Only the controller knows its settings, the measured state and the goals that it got by action.
It publishes what it made of them as the `reference` of its controller_state.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from great_ros.core.timing import Standing
from great_ros.signals.paths import AbsentError, Signal
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND
from great_ros.signals.splines import Spline, follow, point_times

# A first point that is due within this time leaves the controller nothing to lead up to.
AT_ONCE = SECOND // 200
# The controller takes an end velocity below this for a standstill: float's epsilon.
STANDSTILL = float(np.finfo(np.float32).eps)
# A joint has come to rest so long after its command. If it then still moves by this share of all
# the motion seen, something else commands it.
SETTLED, UNCOMMANDED = 2 * SECOND, 0.3


class Trajectories:
    def __init__(self) -> None:
        # By channel.
        self._splines: dict[int, Spline] = {}
        self._topics: dict[int, str] = {}
        # By topic: one of its signals, the joints that it first named, and the first caveat found.
        self.signals: dict[str, Signal] = {}
        self._joints: dict[str, set[str]] = {}
        self._caveats: dict[str, str] = {}
        self._watch = _MotionWatch()

    def spline(self, channel: int, signal: Signal, message: Any, start: int, now: int) -> Spline:
        """Take in a trajectory that begins at `start`. Return the signal's spline from now on."""
        joint = signal.joint_of(message)
        if joint and (spline := follow(message, *joint, start, now, self._splines.get(channel))):
            self._splines[channel], self._topics[channel] = spline, signal.topic
            self.signals.setdefault(signal.topic, signal)
            if signal.topic not in self._caveats:
                joints = self._joints.setdefault(signal.topic, set(message.joint_names))
                if caveat := next(_caveats(message, joints, start - now), ""):
                    self._caveats[signal.topic] = caveat
        if channel not in self._splines:
            names = ", ".join(message.joint_names) or "no joint"
            raise AbsentError(
                f"{signal}: no valid trajectory for it yet; the last one names {names}"
            )
        return self._splines[channel]

    def judge(self, sample: Sample) -> None:
        """Mark the sample's inputs that the controller may have read otherwise."""
        if self._splines:
            self._watch.add(sample)
        for channel, topic in self._topics.items():
            if self._caveat(topic):
                timing = sample.timings[channel]
                sample.timings[channel] = timing._replace(standing=Standing.DOUBTED)

    def remarks(self) -> list[str]:
        return [
            f"{topic} may be misread: {caveat}; take {_reference(signal)} as the input"
            for topic, signal in self.signals.items()
            if (caveat := self._caveat(topic))
        ]

    def _caveat(self, topic: str) -> str:
        unseen = "the outputs move while no trajectory is under way, as with goals sent by action"
        return self._caveats.get(topic, unseen if self._watch.saw_motion else "")


def _caveats(message: Any, usual_joints: set[str], delay: int) -> Iterator[str]:
    """What joint_trajectory_controller does by default, and we do not. Only the first is shown.

    The trajectory starts `delay` nanoseconds after it arrives.
    """
    rejects = "by default its controller rejects"
    if set(message.joint_names) != usual_joints:
        yield f"its joints vary, and {rejects} a trajectory that lacks any or adds one"
    if any(not len(point.positions) for point in message.points):
        yield f"{rejects} points without positions"
    if any(abs(velocity) > STANDSTILL for velocity in message.points[-1].velocities):
        yield f"{rejects} a trajectory that does not end at a standstill"
    if any(len(point.effort) for point in message.points):
        yield f"{rejects} efforts, unless it commands them"
    if point_times(message, delay)[0] > AT_ONCE:
        yield (
            "by default its controller moves to a trajectory's first point from the measured "
            "state, not from the last command"
        )


def _reference(signal: Signal) -> Signal:
    """The same signal as its controller reports it."""
    controller, _, name = signal.topic.rpartition("/")
    prefix = controller if controller and name == "joint_trajectory" else "CONTROLLER"
    return Signal(f"{prefix}/controller_state", (("reference", None), *signal.steps))


class _MotionWatch:
    """Whether the outputs have moved far while the inputs had long been still."""

    def __init__(self) -> None:
        self._inputs: list[float] = []
        self._changed_at = 0
        # For each output: its extremes, and its value once it should have come to rest.
        self._lowest = self._highest = self._settled = np.array(np.nan)
        self._largest_move, self.saw_motion = 0.0, False

    def add(self, sample: Sample) -> None:
        outputs = np.array(sample.outputs)
        self._lowest, self._highest = (
            np.fmin(self._lowest, outputs),
            np.fmax(self._highest, outputs),
        )
        if sample.inputs != self._inputs or sample.missed is None or sample.left_out:
            self._inputs, self._changed_at = sample.inputs, sample.time
        if sample.time - self._changed_at < SETTLED:
            self._settled = outputs
        else:
            move = np.nan_to_num(np.abs(outputs - self._settled)).max()
            self._largest_move = max(self._largest_move, move)
        if self._largest_move:
            widest_range = np.nan_to_num(self._highest - self._lowest).max()
            self.saw_motion = bool(self._largest_move > UNCOMMANDED * widest_range)
