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
from great_ros.excitation import scaling
from great_ros.excitation.fields import Field, unnamed_signals, write
from great_ros.excitation.quantities import Controller, quantity_of
from great_ros.excitation.readings import Joint
from great_ros.excitation.rest import Rest, check_unnamed
from great_ros.excitation.trajectory import LOOK_AHEAD, LOWEST_RATE, Path, TrajectoryStream
from great_ros.nodes.messages import Trajectory
from great_ros.signals.settings import SECOND

Joints = Mapping[Joint, float]


class FieldFormat:
    """One message per command, with each value in its field."""

    QUEUE_DEPTH = 10

    def __init__(self, kind: Any, fields: list[Field], rate: float) -> None:
        self._kind, self._rate = kind, rate
        self._signals = [field.signal for field in fields]
        self._largest_steps = np.array([field.rate_limit for field in fields]) / rate
        self._unnamed = unnamed_signals(kind, self._signals)
        self.has_stamp = hasattr(getattr(kind(), "header", None), "stamp")

    def check_form(self, controller: Controller, joints: Joints) -> None:
        """Raise an error if the subscriber would reject a message, or read more into it."""
        topic, sent = self._signals[0].topic, len(self._signals) + len(self._unnamed)
        if controller.joints and sent != len(controller.joints):
            raise SignalError(
                f"{topic} would get {sent} elements, but its controller needs one for each of "
                f"{', '.join(controller.joints)}; name them all, if need be with an amplitude of 0"
            )
        blank = self._kind()
        check_unnamed({each: quantity_of(each, blank, controller) for each in self._unnamed})

    def check_range(self, extremes: Array) -> None:
        """Raise an error if the fields cannot take these lowest and highest commands."""
        for row in extremes:
            # A small integer field would wrap a value around, and so command quite another.
            try:
                message = self._message(row, rest=extremes.mean(axis=0))
                received = deserialize_message(serialize_message(message), self._kind)
            except (AssertionError, OverflowError) as error:
                topic = self._signals[0].topic
                cause = f"the amplitudes do not fit the fields of {topic}: {error}"
                raise SignalError(cause) from None
            for signal, value in zip(self._signals, row, strict=True):
                # An integer field rounds by less than 1, and a float32 by a millionth.
                if not abs(signal.read(received) - value) < 1 + 1e-6 * abs(value):
                    raise SignalError(f"{signal} cannot hold the value {value:g}")

    def begin(self, rows: Array, rests: list[Rest], controller: Controller, joints: Joints) -> None:
        self._rows = rows
        self._rest, self._sent = np.array([(each.value, each.start) for each in rests]).T
        self._stays = np.array([each.on_abort is None for each in rests])
        self._on_abort = np.array([each.on_abort or 0.0 for each in rests])

    def lapse(self, elapsed: float) -> str:
        """Never any: a command stands until the next one comes."""
        return ""

    def command(self, elapsed: float) -> Any:
        return self._next(self._towards(self._rows[round(elapsed * self._rate)]))

    def finish(self, elapsed: float) -> Any:
        return self._next(np.where(self._stays, self._towards(self._rest), self._rest))

    def abort(self, elapsed: float) -> Any:
        return self._next(np.where(self._stays, self._sent, self._on_abort))

    def _towards(self, row: Array) -> Array:
        """The rows keep to the rate limits, but a node that was held up has skipped some."""
        return row.clip(self._sent - self._largest_steps, self._sent + self._largest_steps)

    def _next(self, row: Array) -> Any:
        self._sent = row
        return self._message(row, self._rest)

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

    def __init__(self, fields: list[Field], rate: float) -> None:
        if rate < LOWEST_RATE:
            raise SignalError(f"a JointTrajectory needs a command_rate of {LOWEST_RATE:g} or more")
        signals = [field.signal for field in fields]
        for signal in signals:
            if [(name, type(pick)) for name, pick in signal.steps] != [("positions", str)]:
                raise SignalError(
                    f"{signal}: a JointTrajectory is commanded by the positions of named joints, "
                    f"as in {signal.topic}.positions[elbow]"
                )
        self._topic, self._rate = signals[0].topic, rate
        self._named = [str(signal.steps[0][1]) for signal in signals]
        self._moves = any(field.amplitude for field in fields)
        self.has_stamp = False
        self.reported = scaling.ReportedScaling()
        # From the start of a run with test moves until the arm has passed them.
        self._test: scaling.MeasuredScaling | None = None

    @property
    def needs_test_moves(self) -> bool:
        return self._moves and self.reported.factor is None

    def check_form(self, controller: Controller, joints: Joints) -> None:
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

    def check_range(self, extremes: Array) -> None:
        """A position is a float64, which takes any command."""

    def begin(self, rows: Array, rests: list[Rest], controller: Controller, joints: Joints) -> None:
        held = self._held(controller)
        self._names, self._held_at = self._named + held, [joints[joint] for joint in held]
        times = np.arange(len(rows)) / self._rate
        run = Path(times, np.hstack([rows, np.tile(self._held_at, (len(rows), 1))]))
        self._test, first_piece = None, LOOK_AHEAD
        if self.needs_test_moves:
            # `Preflight.commands` has put the test moves first.
            all_the_way_out = rows[int(scaling.SPACING / 2 * self._rate)]
            self._test = scaling.MeasuredScaling(rows[0], all_the_way_out - rows[0])
            first_piece = scaling.TEST_TIME
        self._stream = TrajectoryStream(run, first_piece)

    @property
    def is_testing(self) -> bool:
        return self._test is not None

    def take_positions(self, positions: Array, elapsed: float) -> None:
        if self._test:
            self._test.take(positions, elapsed)
            if self._test.has_passed:
                self._test = None

    def lapse(self, elapsed: float) -> str:
        """Why the arm is not where the run has got to; empty if it is.

        A further piece of the run would then make it jump. The last one ends at a standstill.
        """
        if self._stream.is_late(elapsed):
            return "the node was held up, and the arm has stopped by itself"
        return self.reported.objection() or (self._test.objection(elapsed) if self._test else "")

    def command(self, elapsed: float) -> Any:
        return self._message(self._stream.go_on(elapsed))

    def finish(self, elapsed: float) -> Any:
        return self._message(self._stream.stop(elapsed))

    def abort(self, elapsed: float) -> Any:
        if self._test is None:
            return self.finish(elapsed)
        # How far the controller has got is not known yet, so it is to lead from where the arm is.
        # The way is no longer than a test move, so the same time keeps to the rate limits.
        goal = np.array([[*self._test.positions, *self._held_at]])
        return Trajectory(self._names, [round(scaling.RAMP * SECOND)]).fill(0, goal)

    def _held(self, controller: Controller) -> list[str]:
        return [joint for joint in controller.joints if joint not in self._named]

    def _message(self, path: Path | None) -> Any:
        if path is None:
            return None
        offsets = [round((time - path.times[0]) * SECOND) for time in path.times]
        return Trajectory(self._names, offsets).fill(0, path.positions)
