"""The simulated airplane as a node."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from great_ros.configuration.nodes import AirplaneSettings
from great_ros.nodes.messages import LATCHED, STREAM_DEPTH, Trajectory, basis_message
from great_ros.nodes.parameters import declare, given_parameters
from great_ros.plants.airplane import OUTPUT_NAMES, SAMPLE_PERIOD, STEPS, airplane
from great_ros.signals.settings import SECOND

PERIOD = round(SAMPLE_PERIOD * SECOND)
# The default past + horizon, which the true basis is given for.
SPAN = 10
# Each plan reaches this far, so that a horizon stays covered until the next plan has arrived.
PLANNED_STEPS, PLAN_EVERY = 20, 5
# Seconds for a new connection to be complete on both sides, and for the last messages to leave.
SETTLE = 0.5
MOST_STEPS_PER_TICK = 10


class AirplaneNode(Node):
    def __init__(self) -> None:
        super().__init__("airplane")
        self.settings = settings = AirplaneSettings.pick(
            given_parameters(self, AirplaneSettings.declarations())
        )
        declare(self, [settings])
        self.finished: Any = Future()
        self._plant = airplane(
            settings.seed, settings.noise, settings.steps or STEPS, settings.fault_step
        )
        self._random = np.random.default_rng(settings.seed)
        self._upcoming = deque(self._random.normal(size=PLANNED_STEPS).tolist())
        self._command = 0.0
        self._start: int | None = None
        self._connected_at = math.inf

        self._input = self.create_publisher(JointState, "~/input", STREAM_DEPTH)
        self._output = self.create_publisher(JointState, "~/output", STREAM_DEPTH)
        self._plan = self.create_publisher(JointTrajectory, "~/input_plan", STREAM_DEPTH)
        self._true_basis = self.create_publisher(Float64MultiArray, "~/true_basis", LATCHED)
        self._input_message = JointState(name=["elevator_command"])
        self._output_message = JointState(name=list(OUTPUT_NAMES))
        self._plan_message = Trajectory([], range(0, PLANNED_STEPS * PERIOD, PERIOD))
        if settings.input_source == "topic":
            self.create_subscription(
                Float64, "~/command", self._on_command, qos_profile_sensor_data
            )
        self.create_timer(SAMPLE_PERIOD / settings.speed_up, self._tick)

    def close(self) -> None:
        if self.finished.done():
            self.get_logger().info(f"the flight has ended after {self._plant.time} steps")
            time.sleep(SETTLE)

    def _on_command(self, message: Float64) -> None:
        if abs(message.data) < 1e100:
            self._command = message.data
        else:
            self.get_logger().warning(
                f"ignoring the command {message.data}", throttle_duration_sec=5
            )

    def _tick(self) -> None:
        now = self.get_clock().now().nanoseconds
        if self._start is None:
            if not self._is_heard():
                return
            self._start = now
        # A timer drops the ticks that it is late for; make them up to keep the rate.
        due = round((now - self._start) * self.settings.speed_up / PERIOD) + 1
        for _ in range(min(max(due - self._plant.time, 0), MOST_STEPS_PER_TICK)):
            if not self.finished.done():
                self._step(self._start + self._plant.time * PERIOD)

    def _is_heard(self) -> bool:
        needed = self.settings.wait_for_subscribers
        if (
            min(self._input.get_subscription_count(), self._output.get_subscription_count())
            < needed
        ):
            self.get_logger().info(f"waiting for {needed} subscriber(s)", throttle_duration_sec=5)
            return False
        self._connected_at = min(self._connected_at, time.monotonic())
        return not needed or time.monotonic() - self._connected_at > SETTLE

    def _step(self, stamp: int) -> None:
        settings, step, command = self.settings, self._plant.time, self._command
        if settings.input_source == "random":
            if step % PLAN_EVERY == 0:
                self._plan.publish(
                    self._plan_message.fill(stamp, np.array(self._upcoming)[:, None])
                )
            command = self._upcoming.popleft()
            self._upcoming.append(self._random.normal())
        outputs = self._plant.step(np.array([command]))
        if step == settings.error_step:
            outputs += settings.error_size
        for publisher, message, values in (
            (self._input, self._input_message, [command]),
            (self._output, self._output_message, outputs.tolist()),
        ):
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
            message.position = values
            publisher.publish(message)
        if step % math.ceil(settings.speed_up) == 0:
            self._true_basis.publish(basis_message(self._plant.behavior(step, SPAN)))
        if self._plant.time == settings.steps:
            self.finished.set_result(None)
