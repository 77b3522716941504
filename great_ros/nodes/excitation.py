"""Moves a robot with a test signal, for as long as every guard allows."""

import threading
import time
from enum import Enum
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.excitation.fields import command_fields
from great_ros.excitation.guard import Guard
from great_ros.excitation.waveforms import commands
from great_ros.nodes.commands import CommandTopic
from great_ros.nodes.messages import LATCHED, Trajectory
from great_ros.nodes.parameters import declare, given_parameters
from great_ros.nodes.topics import Topic
from great_ros.signals import wire
from great_ros.signals.settings import SECOND

# The guards and the graph are checked this often, in seconds, whatever the rate of commands.
WATCH_EVERY = 0.05
REST_MESSAGES = 5
PLANNED_STEPS, PLAN_EVERY = 50, 5


class Phase(Enum):
    IDLE = "idle"
    RUNNING = "running"
    FINISHED = "finished"
    ABORTED = "aborted"


class ExcitationNode(Node):
    def __init__(self) -> None:
        super().__init__("excitation")
        self._settings = settings = ExcitationSettings.pick(
            given_parameters(self, ExcitationSettings.declarations())
        )
        declare(self, [settings])
        self.finished: Any = Future()
        self.interrupted = threading.Event()

        fields = [
            (owner, each)
            for owner, text in enumerate(settings.inputs)
            for each in command_fields(text)
        ]
        if len({each for _, each in fields}) < len(fields):
            raise SignalError("a field is named twice in inputs")
        self._commands = commands(settings, [owner for owner, _ in fields])
        self._topics = [
            CommandTopic(
                self,
                name,
                {column: each for column, (_, each) in enumerate(fields) if each.topic == name},
                self._commands,
            )
            for name in dict.fromkeys(each.topic for _, each in fields)
        ]
        self._guard = Guard(settings)
        qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._watched = [Topic(self, name, qos, self._on_message) for name in self._guard.topics]

        self._phase, self._rests_left, self._said = Phase.IDLE, 0, ""
        self._period = round(SECOND / settings.command_rate)
        self._began = self._step = self._planned = 0
        self._stepped_at = 0.0
        self._plan = self.create_publisher(JointTrajectory, "identifier/input_plan", 10)
        self._plan_message = Trajectory([], range(0, PLANNED_STEPS * self._period, self._period))
        self._status = self.create_publisher(DiagnosticArray, "~/status", LATCHED)
        self.create_service(Trigger, "~/start", self._on_start)
        self.create_service(Trigger, "~/stop", self._on_stop)
        # On the steady clock, so that both go on while simulated time stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(1 / settings.command_rate, self._command, clock=steady)
        self.create_timer(WATCH_EVERY, self._watch, clock=steady)

    def close(self) -> None:
        self._end(Phase.ABORTED, "the node is shutting down")
        while self._rests_left:
            time.sleep(WATCH_EVERY)
            self._send_rest()
        if self._phase is not Phase.IDLE:
            # Time for the last messages to leave.
            time.sleep(4 * WATCH_EVERY)

    def _objection(self) -> str:
        others = self._settings.allow_other_publishers
        found = [
            self._guard.objection(time.monotonic()),
            *(each.objection(others) for each in self._topics),
        ]
        if not self.get_clock().now().nanoseconds:
            found.append("use_sim_time is set, but nothing has come on /clock")
        return "; ".join(filter(None, found))

    def _on_start(self, _: Any, response: Any) -> Any:
        busy = "a run is under way" if self._phase is Phase.RUNNING or self._rests_left else ""
        if objection := busy or self._objection():
            response.message = f"not started: {objection}"
            self.get_logger().warning(response.message)
            return response
        self._phase, self._began = Phase.RUNNING, self.get_clock().now().nanoseconds
        self._step, self._planned, self._stepped_at = 0, 0, time.monotonic()
        self._timer.reset()
        response.success = True
        response.message = f"{self._settings.waveform} for {self._settings.duration:g} s"
        self._say(response.message)
        self._command()
        return response

    def _on_stop(self, _: Any, response: Any) -> Any:
        response.success = True
        response.message = "stopped" if self._phase is Phase.RUNNING else "no run is under way"
        self._end(Phase.ABORTED, "stopped on request")
        return response

    def _on_message(self, topic: Topic, message: Any) -> None:
        now = time.monotonic()
        self._guard.take(topic.name, message, now)
        if objection := self._guard.objection(now):
            self._end(Phase.ABORTED, objection)

    def _watch(self) -> None:
        if self._phase is Phase.RUNNING:
            if objection := self._objection():
                self._end(Phase.ABORTED, objection)
        elif self._rests_left:
            self._send_rest()
        elif self._phase is not Phase.IDLE and self._settings.exit_when_done:
            if not self.finished.done():
                self.finished.set_result(None)
        else:
            for topic in self._topics:
                topic.discover()
            for watched in self._watched:
                watched.discover()
            if self._phase is Phase.IDLE:
                self._say(
                    self._objection() or f"ready; call {self.get_fully_qualified_name()}/start"
                )

    def _command(self) -> None:
        if self._phase is not Phase.RUNNING:
            return
        step = round((self.get_clock().now().nanoseconds - self._began) / self._period)
        now = time.monotonic()
        self._stepped_at = now if step != self._step else self._stepped_at
        if self.interrupted.is_set():
            self._end(Phase.ABORTED, "the process got a signal")
        elif step < self._step or now - self._stepped_at > 1 + 3 * self._period / SECOND:
            self._end(Phase.ABORTED, "the clock has stopped or gone back")
        elif objection := self._guard.objection(now):
            self._end(Phase.ABORTED, objection)
        elif step >= len(self._commands):
            self._end(Phase.FINISHED, f"{self._settings.duration:g} s are over")
        else:
            self._step = step
            for topic in self._topics:
                topic.publish(self._commands[step])
            if step >= self._planned:
                self._planned = step + PLAN_EVERY
                rows = self._commands.take(range(step, step + PLANNED_STEPS), axis=0, mode="clip")
                self._plan.publish(self._plan_message.fill(self._began + step * self._period, rows))

    def _end(self, phase: Phase, reason: str) -> None:
        if self._phase is Phase.RUNNING:
            self._phase, self._rests_left = phase, REST_MESSAGES
            self._send_rest()
            self._plan.publish(JointTrajectory())
            self._say(reason)

    def _send_rest(self) -> None:
        self._rests_left -= 1
        for topic in self._topics:
            topic.publish(self._commands[0])

    def _say(self, reason: str) -> None:
        if (text := f"{self._phase.value}: {reason}") == self._said:
            return
        self._said, aborted = text, self._phase is Phase.ABORTED
        values = [
            KeyValue(key="state", value=self._phase.value),
            KeyValue(key="reason", value=reason),
        ]
        status = DiagnosticStatus(
            level=bytes([wire.WARN if aborted else wire.OK]),
            name=f"{self.get_name()}: run",
            message=text,
            hardware_id="none",
            values=values,
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._status.publish(message)
        if aborted:
            self.get_logger().warning(text)
        elif self._phase is Phase.IDLE and not reason.startswith("ready"):
            self.get_logger().info(text, throttle_duration_sec=2)
        else:
            self.get_logger().info(text)
