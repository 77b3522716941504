"""What the excitation node says of its run, on ~/status and in the log."""

import math
import time
from collections.abc import Sequence
from enum import Enum

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from great_ros.nodes.messages import LATCHED
from great_ros.signals import wire

# Seconds between throttled lines. An objection that quotes a measured value is new at every tick.
LOG_PAUSE = 2.0


class Phase(Enum):
    IDLE = "idle"
    RUNNING = "running"
    FINISHED = "finished"
    ABORTED = "aborted"


class RunStatus:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "~/status", LATCHED)
        self._published = self._logged = ""
        self._logged_at = -math.inf

    def say(
        self, phase: Phase, reason: str, warnings: Sequence[str] = (), *, throttle: bool = False
    ) -> None:
        """Publishes and logs only what is new, so it can be called at every tick."""
        text = "; ".join([f"{phase.value}: {reason}", *warnings])
        amiss = phase is Phase.ABORTED or bool(warnings)
        if text != self._published:
            self._published = text
            values = {"state": phase.value, "reason": reason, "warnings": "; ".join(warnings)}
            self._publish(text, values, wire.WARN if amiss else wire.OK)
        must_wait = throttle and time.monotonic() - self._logged_at < LOG_PAUSE
        if text != self._logged and not must_wait:
            self._logged, self._logged_at = text, time.monotonic()
            if amiss:
                self._node.get_logger().warning(text)
            else:
                self._node.get_logger().info(text)

    def _publish(self, text: str, values: dict[str, str], level: int) -> None:
        status = DiagnosticStatus(
            level=bytes([level]),
            name=f"{self._node.get_name()}: run",
            message=text,
            hardware_id="none",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
