"""The status as diagnostics and as a throttled log."""

import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from great_ros.core.results import State
from great_ros.nodes.log_filter import LogFilter, summary
from great_ros.signals import wire


class Diagnostics:
    def __init__(self, node: Node, robot_wide: bool) -> None:
        self._node = node
        # By the status's name. An aggregator matches its start, and several robots may share one.
        full = node.get_fully_qualified_name()
        self._publishers = {full: node.create_publisher(DiagnosticArray, "~/status", 10)}
        self._wide_name = f"{node.get_name()}: {full}"
        if robot_wide:
            self._publishers[self._wide_name] = node.create_publisher(
                DiagnosticArray, "/diagnostics", 10
            )
        self._filter = LogFilter()

    def wanted(self) -> bool:
        return any(publisher.get_subscription_count() for publisher in self._publishers.values())

    def publish(
        self, state: State, reason: str, remarks: list[str], advice: str, figures: dict[str, Any]
    ) -> None:
        level = wire.level(state)
        values = {
            "state": state,
            "reason": reason,
            "warnings": "; ".join(remarks),
            "advice": advice,
            **figures,
        }
        text = summary(state, reason, [*remarks, advice])
        status = status_message("", max(level, wire.WARN) if remarks else level, text, values)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        for name, publisher in self._publishers.items():
            if publisher.get_subscription_count():
                status.name = name
                publisher.publish(message)

    def publish_robot_wide(self, message: DiagnosticArray, subject: str) -> None:
        """On /diagnostics, with the node and the subject put before each status's name."""
        if publisher := self._publishers.get(self._wide_name):
            for status in message.status:
                status.name = f"{self._wide_name} {subject} {status.name}"
            publisher.publish(message)

    def log(
        self, state: State, reason: str, remarks: list[str], advice: str, changes: dict[str, int]
    ) -> None:
        line = self._filter.line(time.monotonic(), state, reason, remarks, advice, changes)
        # rclpy refuses two severities from one line of code.
        if line and line.is_warning:
            self._node.get_logger().warning(line.text)
        elif line:
            self._node.get_logger().info(line.text)


def status_message(name: str, level: int, text: str, values: Mapping[str, Any]) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([level]),
        name=name,
        message=text,
        hardware_id="none",
        values=[KeyValue(key=key, value=wire.text(value)) for key, value in values.items()],
    )
