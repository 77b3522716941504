"""A topic that keeps its last message for late subscribers, until that is withdrawn."""

from typing import Any

from rclpy.node import Node

from great_ros.nodes.messages import LATCHED


class LatchedPublisher:
    def __init__(self, node: Node, kind: Any, topic: str) -> None:
        self._node, self._kind, self._topic = node, kind, topic
        self._publisher = node.create_publisher(kind, topic, LATCHED)

    def get_subscription_count(self) -> int:
        return int(self._publisher.get_subscription_count())

    def publish(self, message: Any) -> None:
        self._publisher.publish(message)

    def withdraw(self) -> None:
        """DDS drops a kept message only with its publisher.

        Publishing an empty message instead would break subscribers that expect a matrix.
        """
        self._node.destroy_publisher(self._publisher)
        self._publisher = self._node.create_publisher(self._kind, self._topic, LATCHED)
