"""The peer of the load benchmark: the identifier's topics and executor, and no work."""

import sys

from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from great_ros.configuration.nodes import NodeSettings
from great_ros.nodes.main import run
from great_ros.nodes.messages import STREAM_DEPTH
from great_ros.nodes.topics import subscription_qos


class Echo(Node):
    def __init__(self) -> None:
        super().__init__("identifier")
        self.finished = Future()
        self._publisher = self.create_publisher(JointTrajectory, "~/prediction", STREAM_DEPTH)
        self._names = [f"state.position[j{index}]" for index in range(3)]
        self._points = [JointTrajectoryPoint(positions=[0.0] * 3) for _ in range(5)]
        self._message = JointTrajectory(joint_names=self._names, points=self._points)
        qos = subscription_qos(NodeSettings())
        self.create_subscription(JointState, "command", lambda _: None, qos)
        self.create_subscription(JointState, "state", self._answer, qos)

    def close(self) -> None:
        """There is nothing to save."""

    def _answer(self, state: JointState) -> None:
        self._message.header.stamp = state.header.stamp
        self._publisher.publish(self._message)


if __name__ == "__main__":
    sys.exit(run(Echo))
