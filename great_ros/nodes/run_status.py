"""What the excitation node says of its run, on ~/status and in the log."""

from collections.abc import Sequence
from enum import Enum

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from great_ros.nodes.messages import LATCHED
from great_ros.signals import wire


class Phase(Enum):
    IDLE = "idle"
    RUNNING = "running"
    FINISHED = "finished"
    ABORTED = "aborted"


class RunStatus:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "~/status", LATCHED)
        self._said = ""

    def say(self, phase: Phase, reason: str, warnings: Sequence[str] = ()) -> None:
        """Does nothing if this is what it said last."""
        text = "; ".join([f"{phase.value}: {reason}", *warnings])
        if text == self._said:
            return
        self._said, amiss = text, phase is Phase.ABORTED or bool(warnings)
        values = {"state": phase.value, "reason": reason, "warnings": "; ".join(warnings)}
        status = DiagnosticStatus(
            level=bytes([wire.WARN if amiss else wire.OK]),
            name=f"{self._node.get_name()}: run",
            message=text,
            hardware_id="none",
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        logger = self._node.get_logger()
        if phase is Phase.IDLE and not reason.startswith("ready"):
            # An objection may quote a measured value, and so change all the time.
            logger.info(text, throttle_duration_sec=2)
        elif amiss:
            logger.warning(text)
        else:
            logger.info(text)
