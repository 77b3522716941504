"""A topic to command, whose type is that of its subscribers."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible
from trajectory_msgs.msg import JointTrajectory

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.arrays import Array
from great_ros.errors import SignalError
from great_ros.excitation.fields import Field
from great_ros.excitation.quantities import Controller, Quantity, quantity_of
from great_ros.excitation.rest import Rest
from great_ros.nodes.command_formats import FieldFormat, Joints, TrajectoryFormat
from great_ros.nodes.subscribers import CONTROLLER_PARAMETERS, ControllerQuery, receivers
from great_ros.nodes.topics import Topic, message_type, resolve
from great_ros.signals.paths import Signal

LATEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class CommandTopic:
    """Its methods take rows with a column for every field of the run, and pick their own."""

    def __init__(
        self,
        node: Node,
        name: str,
        fields: list[Field],
        settings: ExcitationSettings,
        run_clock: Callable[[], float],
    ) -> None:
        """`run_clock` reads the ROS seconds since the run began, later than `elapsed` was read."""
        self._node, self._settings, self._run_clock = node, settings, run_clock
        # rclpy gets the name as it was given, since remapping must apply once only.
        self.name, self._resolved = name, resolve(node, name)
        self._columns = [column for column, each in enumerate(fields) if each.signal.topic == name]
        self._fields = [fields[column] for column in self._columns]
        # Both exist from when a subscriber has shown the type.
        self._publisher: Any = None
        self._format: FieldFormat | TrajectoryFormat
        # For a JointTrajectory only: the state that its controller publishes.
        self._controller_state: Topic | None = None
        self._obstacle = f"nothing subscribes to {self._resolved}"
        self._queries: dict[tuple[str, bytes], ControllerQuery] = {}
        self._awaits_controller = False
        self.controller = Controller()

    def discover(self) -> None:
        """Call between runs. It finds the type, and what a controller says of its joints."""
        subscriptions = receivers(self._node, self.name)
        if self._publisher is None:
            try:
                self._advertise(sorted({found.topic_type for found in subscriptions}))
            except SignalError as error:
                self._obstacle = str(error)
        if self._controller_state:
            self._controller_state.discover()
        answers = [
            self._query(found).poll()
            for found in subscriptions
            if found.topic_type in CONTROLLER_PARAMETERS
        ]
        self._awaits_controller = None in answers
        self.controller = next((each for each in answers if each and each.joints), Controller())

    @property
    def _trajectories(self) -> TrajectoryFormat | None:
        return self._format if isinstance(self._format, TrajectoryFormat) else None

    def quantity(self, signal: Signal) -> Quantity:
        return quantity_of(signal, self._publisher.msg_type(), self.controller)

    @property
    def needs_test_moves(self) -> bool:
        """Whether a run must begin by measuring the controller's speed scaling."""
        return self._trajectories is not None and self._trajectories.needs_test_moves

    @property
    def is_testing(self) -> bool:
        return self._trajectories is not None and self._trajectories.is_testing

    @property
    def is_stamped(self) -> bool:
        return self._format.has_stamp and not self._settings.zero_stamps

    def objection(self) -> str:
        """Why no command should go out now; empty if all is well."""
        if self._publisher is None:
            return self._obstacle
        publishers = self._node.get_publishers_info_by_topic(self.name)
        own_name = self._node.get_name()
        if not self._has_receiver([found for found in publishers if found.node_name == own_name]):
            return f"nothing takes the commands on {self._resolved}"
        if len(publishers) > 1 and not self._settings.allow_other_publishers:
            names = [found.node_name for found in publishers if found.node_name != own_name]
            others = ", ".join(names) or "another of this name"
            advice = "stop it, or set allow_other_publishers"
            return f"another node publishes on {self._resolved} ({others}); {advice}"
        return self._trajectories.reported.objection() if self._trajectories else ""

    def check_form(self, joints: Joints) -> None:
        """Raise an error if the messages could not be sent safely, whatever their values."""
        if self._awaits_controller:
            raise SignalError(f"asking the subscriber of {self._resolved} for its joints")
        self._format.check_form(self.controller, joints)

    def check_range(self, extremes: Array) -> None:
        """Raise an error if these lowest and highest commands could not be sent."""
        self._format.check_range(extremes[:, self._columns])

    def begin(self, rows: Array, rests: list[Rest], joints: Joints) -> None:
        own_rests = [rests[column] for column in self._columns]
        self._format.begin(rows[:, self._columns], own_rests, self.controller, joints)

    def take_positions(self, positions: Array, elapsed: float) -> None:
        if self._trajectories:
            self._trajectories.take_positions(positions[self._columns], elapsed)

    def lapse(self, elapsed: float) -> str:
        """Why the robot is no longer where the run has got to; empty if it is.

        Like an objection, it aborts the run. It also bars the usual stop, which would be a jump.
        """
        return self._format.lapse(elapsed)

    def command(self, elapsed: float) -> None:
        self._publish_unless_lapsed(self._format.command(elapsed))

    def finish(self, elapsed: float) -> None:
        self._publish_unless_lapsed(self._format.finish(elapsed))

    def abort(self, elapsed: float) -> None:
        if self.is_testing:
            # This stop leads from wherever the arm is, so it also suits one that has fallen behind.
            self._publisher.publish(self._format.abort(elapsed))
        else:
            self._publish_unless_lapsed(self._format.abort(elapsed))

    def _publish_unless_lapsed(self, message: Any) -> None:
        # The clock is read anew, since the node may have been held up while it built the message.
        # An old trajectory would pull the arm back to where it was then.
        if message is None or self.lapse(self._run_clock()):
            return
        if self.is_stamped:
            message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _advertise(self, types: list[str]) -> None:
        topic, rate = self._resolved, self._settings.command_rate
        if not types:
            raise SignalError(f"nothing subscribes to {topic}")
        if len(types) > 1:
            raise SignalError(
                f"the subscribers of {topic} want different types: {', '.join(types)}"
            )
        kind = message_type(topic, types[0])
        if kind is JointTrajectory:
            self._format = TrajectoryFormat(self._fields, rate)
            self._watch_scaling(self._format)
        else:
            self._format = FieldFormat(kind, self._fields, rate)
        self._publisher = self._node.create_publisher(kind, self.name, self._format.QUEUE_DEPTH)

    def _watch_scaling(self, trajectories: TrajectoryFormat) -> None:
        def on_state(_: Topic, state: Any) -> None:
            trajectories.reported.take(getattr(state, "speed_scaling_factor", 0.0))

        name = f"{self._resolved.rpartition('/')[0]}/controller_state"
        self._controller_state = Topic(self._node, name, LATEST_ONLY, on_state)

    def _has_receiver(self, own_publishers: list[Any]) -> bool:
        """Whether a subscriber that can move a robot gets the commands.

        The publisher's own count will not do, since it includes observers. Both QoS profiles come
        from the graph, because rclpy's own has other values for "no deadline" and would not match.
        """
        verdicts = (
            qos_check_compatible(publisher.qos_profile, subscription.qos_profile)[0]
            for subscription in receivers(self._node, self.name)
            for publisher in own_publishers
        )
        can_match = any(verdict != QoSCompatibility.ERROR for verdict in verdicts)
        return can_match and self._publisher.get_subscription_count() > 0

    def _query(self, subscription: Any) -> ControllerQuery:
        # A controller that is loaded anew may have other joints, and has another identifier.
        key = subscription.node_name, bytes(subscription.endpoint_gid)
        if key not in self._queries:
            self._queries[key] = ControllerQuery(self._node, subscription)
        return self._queries[key]
