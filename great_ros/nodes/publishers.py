"""What the identifier node publishes of its predictions and its model."""

import math
from array import array
from collections.abc import Sequence

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from great_ros.core.identifier import Identifier
from great_ros.core.results import Prediction
from great_ros.nodes.latched import LatchedPublisher
from great_ros.nodes.messages import STREAM_DEPTH, Trajectory, matrix_message
from great_ros.signals import wire
from great_ros.signals.comparison import curve_names, curves
from great_ros.signals.settings import SECOND

LATCH_EVERY = 1.0


class Publishers:
    def __init__(self, node: Node, basis_rate: float) -> None:
        self._interval = 1 / basis_rate
        self._served_at = self._latched_at = -math.inf
        self._unlatched = True
        self._outputs = node.create_publisher(JointTrajectory, "~/prediction", STREAM_DEPTH)
        self._stddev = node.create_publisher(JointTrajectory, "~/prediction_stddev", STREAM_DEPTH)
        self._comparison = node.create_publisher(JointState, "~/comparison", STREAM_DEPTH)
        self._basis_topics = {
            name: LatchedPublisher(node, Float64MultiArray, f"~/{name}")
            for name in ("basis", "normalization", "directions")
        }
        self._sensitivity = LatchedPublisher(node, Float64MultiArray, "~/sensitivity")
        self._radius = node.create_publisher(Float64, "~/radius", 10)
        self._certified = node.create_publisher(Float64, "~/certified_radius", 10)
        self._trajectory = Trajectory([], range(0))
        self._curves = JointState()

    def prepare(self, output_names: list[str], period: int, horizon: int) -> None:
        self._trajectory = Trajectory(output_names, range(period, (horizon + 1) * period, period))
        self._curves = JointState(name=curve_names(output_names))

    def reset(self) -> None:
        """Withdraw the forgotten model, and serve the next one as soon as it exists."""
        for publisher in (*self._basis_topics.values(), self._sensitivity):
            publisher.withdraw()
        self._served_at = self._latched_at = -math.inf

    def wants_predictions(self) -> bool:
        publishers = self._outputs, self._stddev, self._comparison
        return any(publisher.get_subscription_count() for publisher in publishers)

    def prediction(self, time: int, prediction: Prediction) -> None:
        for publisher, rows in (
            (self._outputs, prediction.outputs),
            (self._stddev, prediction.stddev),
        ):
            if publisher.get_subscription_count():
                publisher.publish(self._trajectory.fill(time, rows))

    def comparison(self, time: int, measured: Sequence[float], due: Prediction) -> None:
        if self._comparison.get_subscription_count():
            stamp = self._curves.header.stamp
            stamp.sec, stamp.nanosec = divmod(time, SECOND)
            self._curves.position = array("d", curves(measured, due).tobytes())
            self._comparison.publish(self._curves)

    def model(self, identifier: Identifier, now: float) -> None:
        """Call after each sample; at the basis's rate, this serves whoever listens."""
        self._unlatched = True
        if now - self._served_at < self._interval or not identifier.ready:
            return
        self._served_at = now
        if (
            self._sensitivity.get_subscription_count()
            and (matrix := identifier.sensitivity) is not None
        ):
            self._sensitivity.publish(matrix_message(matrix, wire.SENSITIVITY_LABELS))
        if self._radius.get_subscription_count():
            self._radius.publish(Float64(data=identifier.radius))
        if self._certified.get_subscription_count():
            self._certified.publish(Float64(data=wire.certified_radius(identifier)))
        if any(publisher.get_subscription_count() for publisher in self._basis_topics.values()):
            self._publish_basis(identifier, now)

    def latch(self, identifier: Identifier, now: float) -> None:
        """Call from a timer; this keeps the basis's topics recent for those who join later."""
        if self._unlatched and now - self._latched_at >= max(LATCH_EVERY, self._interval):
            self._publish_basis(identifier, now)

    def _publish_basis(self, identifier: Identifier, now: float) -> None:
        if topics := wire.basis_topics(identifier):
            for name, (matrix, labels) in topics.items():
                self._basis_topics[name].publish(matrix_message(matrix, labels))
            self._latched_at, self._unlatched = now, False
