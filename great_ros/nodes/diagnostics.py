"""The status as diagnostics and as a throttled log."""

import re
import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from great_ros.core.results import State
from great_ros.signals import wire

# Seconds between log lines: at least, and at most while something is amiss.
LOG_PAUSE, LOG_REPEAT = 1.0, 10.0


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
        self._logged, self._logged_at = "", 0.0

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
        summary = _summary(state, reason, [*remarks, advice])
        status = status_message("", max(level, wire.WARN) if remarks else level, summary, values)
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

    def log(self, state: State, reason: str, remarks: list[str], advice: str) -> None:
        text, age = _summary(state, reason, [*remarks, advice]), time.monotonic() - self._logged_at
        # Counters tick all the time; only other words make news.
        words = re.sub(r"[-+.\de]*\d", "", text)
        amiss = bool(remarks) or state in (State.WAITING, State.STALE)
        unsettled = amiss or state == State.WARMING_UP
        if (words != self._logged and age > LOG_PAUSE) or (unsettled and age > LOG_REPEAT):
            self._logged, self._logged_at = words, time.monotonic()
            if amiss or state in (State.CHANGED, State.NO_EFFECT):
                self._node.get_logger().warning(text)
            else:
                self._node.get_logger().info(text)


def status_message(name: str, level: int, text: str, values: Mapping[str, Any]) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([level]),
        name=name,
        message=text,
        hardware_id="none",
        values=[KeyValue(key=key, value=wire.text(value)) for key, value in values.items()],
    )


def _summary(state: State, reason: str, remarks: list[str]) -> str:
    return "; ".join([f"{state}: {reason}", *filter(None, remarks)])
