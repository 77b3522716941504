"""The two ways in which a run becomes messages: field by field, or as joint trajectories.

In both, `rows` has a row per command and a column per field of the topic. `elapsed` is the
seconds since the run began.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message

from great_ros.core.arrays import Array
from great_ros.errors import SignalError
from great_ros.excitation.fields import skipped_elements, write
from great_ros.excitation.readings import Joint
from great_ros.excitation.rest import Controller
from great_ros.excitation.trajectory import LOWEST_RATE, Path, TrajectoryStream
from great_ros.nodes.messages import Trajectory
from great_ros.signals.paths import Signal
from great_ros.signals.settings import SECOND


class FieldFormat:
    """One message per command, with each value in its field. A run ends with the rest values."""

    QUEUE_DEPTH = 10

    def __init__(self, kind: Any, signals: list[Signal], rate: float) -> None:
        self._kind, self._signals, self._rate = kind, signals, rate
        self.skipped = skipped_elements(kind(), signals)
        self.has_stamp = hasattr(getattr(kind(), "header", None), "stamp")
        self._rows, self._rest = np.zeros((0, len(signals))), np.zeros(len(signals))

    def check(self, extremes: Array, controller: Controller, joints: Mapping[Joint, float]) -> None:
        """Raise an error if the subscriber could not take these lowest and highest commands."""
        topic, sent = self._signals[0].topic, len(self._signals) + len(self.skipped)
        if controller.joints and sent != len(controller.joints):
            raise SignalError(
                f"{topic} would get {sent} elements, but its controller needs one for each of "
                f"{', '.join(controller.joints)}; name them all, if need be with an amplitude of 0"
            )
        for row in extremes:
            # A small integer field would wrap a value around, and so command quite another.
            try:
                message = self._message(row, rest=extremes.mean(axis=0))
                received = deserialize_message(serialize_message(message), self._kind)
            except (AssertionError, OverflowError) as error:
                cause = f"the amplitudes do not fit the fields of {topic}: {error}"
                raise SignalError(cause) from None
            for signal, value in zip(self._signals, row, strict=True):
                # An integer field rounds by less than 1, and a float32 by a millionth.
                if not abs(signal.read(received) - value) < 1 + 1e-6 * abs(value):
                    raise SignalError(f"{signal} cannot hold the value {value:g}")

    def begin(
        self, rows: Array, rest: Array, controller: Controller, joints: Mapping[Joint, float]
    ) -> None:
        self._rows, self._rest = rows, rest

    def is_late(self, elapsed: float) -> bool:
        """Never: a command stands until the next one comes."""
        return False

    def command(self, elapsed: float) -> Any:
        return self._message(self._rows[round(elapsed * self._rate)], self._rest)

    def stop(self, elapsed: float) -> Any:
        return self._message(self._rest, self._rest)

    def _message(self, row: Array, rest: Array) -> Any:
        message = self._kind()
        for column, signal in enumerate(self._signals):
            write(message, signal, row.item(column), rest.item(column))
        return message


class TrajectoryFormat:
    """What joint_trajectory_controller accepts by default: all of its joints, and positions.

    Its joints that no input names are held where they are. The stamp is always zero, which means
    "start now" whatever the controller's clock says. A run ends with a gentle stop.
    """

    # After a network outage, old trajectories must not be delivered one after another.
    QUEUE_DEPTH = 1

    def __init__(self, signals: list[Signal], rate: float) -> None:
        if rate < LOWEST_RATE:
            raise SignalError(f"a JointTrajectory needs a command_rate of {LOWEST_RATE:g} or more")
        for signal in signals:
            if [(field, type(pick)) for field, pick in signal.steps] != [("positions", str)]:
                raise SignalError(
                    f"{signal}: a JointTrajectory is commanded by the positions of named joints, "
                    f"as in {signal.topic}.positions[elbow]"
                )
        self._topic, self._rate = signals[0].topic, rate
        self._named = [str(signal.steps[0][1]) for signal in signals]
        self.skipped: list[Signal] = []
        self.has_stamp = False

    def check(self, extremes: Array, controller: Controller, joints: Mapping[Joint, float]) -> None:
        """Raise an error if the controller would turn the trajectories down."""
        foreign = [joint for joint in self._named if joint not in controller.joints]
        if controller.joints and foreign:
            raise SignalError(
                f"the controller of {self._topic} has no joint {foreign[0]}; "
                f"it has {', '.join(controller.joints)}"
            )
        if unknown := [joint for joint in self._held(controller) if joint not in joints]:
            raise SignalError(
                f"the controller of {self._topic} also needs a position for {', '.join(unknown)}; "
                "watch its joint states, or add inputs with an amplitude of 0"
            )

    def begin(
        self, rows: Array, rest: Array, controller: Controller, joints: Mapping[Joint, float]
    ) -> None:
        held = self._held(controller)
        self._names = self._named + held
        still = np.tile([joints[joint] for joint in held], (len(rows), 1))
        times = np.arange(len(rows)) / self._rate
        self._stream = TrajectoryStream(Path(times, np.hstack([rows, still])))

    def is_late(self, elapsed: float) -> bool:
        return self._stream.is_late(elapsed)

    def command(self, elapsed: float) -> Any:
        return self._message(self._stream.go_on(elapsed))

    def stop(self, elapsed: float) -> Any:
        return self._message(self._stream.stop(elapsed))

    def _held(self, controller: Controller) -> list[str]:
        return [joint for joint in controller.joints if joint not in self._named]

    def _message(self, path: Path | None) -> Any:
        if path is None:
            return None
        offsets = [round((time - path.times[0]) * SECOND) for time in path.times]
        return Trajectory(self._names, offsets).fill(0, path.positions)
