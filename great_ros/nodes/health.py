"""Each output's health, on ~/health, on /diagnostics and in the log."""

from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from great_ros.core.results import Health, State
from great_ros.nodes.diagnostics import Diagnostics, status_message
from great_ros.nodes.pipeline import Pipeline
from great_ros.signals import wire
from great_ros.signals.settings import SECOND

NO_REFERENCE = "not judged: there is no reference; call ~/set_reference while the robot is healthy"


class HealthReport:
    def __init__(self, node: Node, pipeline: Pipeline, diagnostics: Diagnostics) -> None:
        self._node, self._pipeline, self._diagnostics = node, pipeline, diagnostics
        self._publisher = node.create_publisher(DiagnosticArray, "~/health", 10)
        # The outputs whose alarm has been logged, each with its cause.
        self._logged: dict[str, str] = {}

    def report(self, states: list[State]) -> None:
        pipeline, identifier = self._pipeline, self._pipeline.identifier
        names, health = pipeline.sampler.output_names, identifier and identifier.health
        if identifier and health:
            # A stored alarm is there before the first sample.
            period = pipeline.period / SECOND or identifier.signals.get("sample_period", 1.0)
            statuses = [
                self._status(*own, period) for own in zip(names, health, states, strict=True)
            ]
        elif refusal := pipeline.reference_refusal:
            statuses = [status_message(name, wire.WARN, refusal, {}) for name in names]
        elif self._publisher.get_subscription_count():
            statuses = [status_message(name, wire.OK, NO_REFERENCE, {}) for name in names]
        else:
            return
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        if health:
            self._diagnostics.publish_robot_wide(message, "health")

    def _status(self, name: str, health: Health, state: State, period: float) -> DiagnosticStatus:
        if state in (State.WAITING, State.STALE):
            health = replace(health, not_judged="no samples come")
        elif (flag := self._pipeline.sampler.flag) and not flag.is_on:
            health = replace(health, not_judged="the robot is not engaged")
        since = None if health.since is None else self._pipeline.stamp_of(health.since)
        level, text, values = wire.health_status(name, health, since, period)
        self._log(name, health, text)
        return status_message(name, level, text, values)

    def _log(self, name: str, health: Health, text: str) -> None:
        """An alarm's start, each new cause, and its end."""
        is_news = name not in self._logged or health.cause not in ("", self._logged[name])
        if health.differs and is_news:
            self._logged[name] = health.cause
            self._node.get_logger().warning(f"{name} {text}")
        elif not health.differs and self._logged.pop(name, None) is not None:
            self._node.get_logger().info(f"{name} no longer differs from the reference")
