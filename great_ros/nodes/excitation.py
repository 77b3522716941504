"""Moves a robot with a test signal, for as long as every guard allows."""

import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.excitation.fields import fields_of
from great_ros.excitation.guard import Guard
from great_ros.excitation.readings import Readings
from great_ros.excitation.response import ResponseLog
from great_ros.nodes.commands import CommandTopic
from great_ros.nodes.job import Job, is_under_nohup
from great_ros.nodes.messages import Trajectory
from great_ros.nodes.parameters import declare, given_parameters
from great_ros.nodes.preflight import Preflight
from great_ros.nodes.run_status import Phase, RunStatus
from great_ros.nodes.topics import Topic
from great_ros.signals.plan import IN_ORDER
from great_ros.signals.settings import SECOND

# The guards and the graph are checked this often, in seconds, whatever the rate of commands.
WATCH_EVERY = 0.05
# The message that stops the robot is sent this many times, in case one is lost.
STOP_MESSAGES = 5
# Seconds for the last messages to leave, before the process ends or is suspended.
FLUSH_TIME = 0.2
# The clock counts as stopped if it gives no new step for this many seconds and three periods.
CLOCK_PATIENCE = 1.0
PLANNED_STEPS, PLAN_EVERY = 50, 5


class ExcitationNode(Node):
    """Two timers drive it: `_command` sends the run, and `_watch` minds the graph and the process.

    Either can abort a run, and so can each watched message.
    """

    def __init__(self, job: Job) -> None:
        super().__init__("excitation")
        self._settings = settings = ExcitationSettings.pick(
            given_parameters(self, ExcitationSettings.declarations())
        )
        declare(self, [settings])
        # `main.run` spins until `finished` is done, and sets `interrupted` on SIGINT and the like.
        self.finished: Any = Future()
        self.interrupted = threading.Event()
        self._job = job

        fields = fields_of(settings)
        signals = [field.signal for field in fields]
        self._topics = [
            CommandTopic(self, name, fields, settings, self._clock_elapsed)
            for name in dict.fromkeys(signal.topic for signal in signals)
        ]
        self._readings = readings = Readings(
            [*settings.outputs, settings.dead_man, *settings.rest_from], settings.watch_timeout
        )
        qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._watched = [Topic(self, name, qos, self._on_message) for name in readings.topics]
        self._guard = Guard(settings, readings)
        self._preflight = Preflight(settings, fields, self._topics, readings)

        self._phase, self._stops_left = Phase.IDLE, 0
        self._period = round(SECOND / settings.command_rate)
        # Of the latest run. It began at a ROS time in nanoseconds, and has lasted some seconds.
        self._rows = np.zeros((0, len(fields)))
        self._responses = ResponseLog(settings.time_scale, settings.command_rate)
        self._began, self._elapsed = 0, 0.0
        self._step, self._stepped_at, self._next_plan_step = 0, 0.0, 0

        self._plan = self.create_publisher(JointTrajectory, "identifier/input_plan", 10)
        offsets = range(0, PLANNED_STEPS * self._period, self._period)
        self._plan_message = Trajectory([str(signal) for signal in signals], offsets)
        self._plan_message.message.header.frame_id = IN_ORDER
        self._status = RunStatus(self)
        self.create_service(Trigger, "~/start", self._on_start)
        self.create_service(Trigger, "~/stop", self._on_stop)
        # On the steady clock, so that both go on while simulated time stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(1 / settings.command_rate, self._command, clock=steady)
        self.create_timer(WATCH_EVERY, self._watch, clock=steady)
        job.defer_suspension()

    @property
    def _is_stopping(self) -> bool:
        """Whether a run has ended, and its stop message is still being repeated."""
        return self._stops_left > 0

    def close(self) -> None:
        self._end(Phase.ABORTED, "the node is shutting down")
        while self._is_stopping:
            time.sleep(WATCH_EVERY)
            self._send_stop()
        if self._phase is not Phase.IDLE:
            time.sleep(FLUSH_TIME)
        self._job.allow_suspension()

    def _objection(self) -> str:
        """Why a run can neither start nor go on; empty if all is well."""
        objections = [
            self._job.objection(),
            self._guard_objection(time.monotonic()),
            *(topic.objection() for topic in self._topics),
            *(self._sharing_objection(watched) for watched in self._watched),
        ]
        if not self.get_clock().now().nanoseconds:
            objections.append("use_sim_time is set, but nothing has come on /clock")
        return "; ".join(dict.fromkeys(filter(None, objections)))

    def _sharing_objection(self, watched: Topic) -> str:
        """The messages of one robot could hide that another has gone silent or too far."""
        publishers = self.get_publishers_info_by_topic(watched.name)
        if len(publishers) < 2 or self._settings.allow_shared_outputs:
            return ""
        return (
            f"several nodes publish on the watched topic {watched.resolved} "
            f"({', '.join(sorted(found.node_name for found in publishers))}); "
            "stop all but the robot's own, or set allow_shared_outputs"
        )

    def _guard_objection(self, now: float) -> str:
        """Why the robot has left the run, or else why the guard would stop it; empty if neither.

        In that order, since a node that was held up has received no messages, and the guard would
        blame a silent sensor.
        """
        elapsed, is_running = self._clock_elapsed(), self._phase is Phase.RUNNING
        lapses = (topic.lapse(elapsed) for topic in self._topics if is_running)
        return next(filter(None, lapses), "") or self._guard.objection(now)

    def _discover(self) -> None:
        for watched in self._watched:
            watched.discover()
        for topic in self._topics:
            topic.discover()

    def _check_start(self, now: float) -> None:
        """Raise an error if a run cannot start now."""
        if objection := self._objection():
            raise SignalError(objection)
        self._preflight.check(now)

    def _on_start(self, _: Any, response: Any) -> Any:
        now, settings = time.monotonic(), self._settings
        try:
            if self._phase is Phase.RUNNING or self._is_stopping:
                raise SignalError("a run is under way, or still stopping the robot")
            self._discover()
            self._check_start(now)
        except SignalError as error:
            response.message = f"not started: {error}"
            self.get_logger().warning(response.message)
            return response
        description = f"{settings.waveform} for {settings.duration:g} s"
        self._status.say(Phase.RUNNING, description)
        response.success, response.message = True, description
        self._begin(now)
        return response

    def _begin(self, now: float) -> None:
        self._rows, rests = self._preflight.commands(now)
        for topic in self._topics:
            topic.begin(self._rows, rests, self._readings.joint_positions(now))
        self._guard.begin_run(now)
        self._responses = ResponseLog(self._settings.time_scale, self._settings.command_rate)
        self._began, self._elapsed = self.get_clock().now().nanoseconds, 0.0
        self._step, self._stepped_at, self._next_plan_step = 0, time.monotonic(), 0
        self._phase = Phase.RUNNING
        self._timer.reset()
        self._command()

    def _on_stop(self, _: Any, response: Any) -> Any:
        response.success = True
        response.message = "stopped" if self._phase is Phase.RUNNING else "no run is under way"
        self._end(Phase.ABORTED, "stopped on request")
        return response

    def _on_message(self, topic: Topic, message: Any) -> None:
        now = time.monotonic()
        self._readings.take(topic.name, message, now)
        if objection := self._guard_objection(now):
            self._end(Phase.ABORTED, objection)
        elif self._phase is Phase.RUNNING and any(each.is_testing for each in self._topics):
            # Without the positions, the test moves count as not followed.
            with suppress(SignalError):
                positions = self._preflight.positions(now)
                for commanded in self._topics:
                    commanded.take_positions(positions, self._clock_elapsed())

    def _watch(self) -> None:
        """The robot comes first: the process is suspended or ended only once it has its stop."""
        job = self._job
        if self._phase is Phase.RUNNING:
            if objection := self._objection():
                self._end(Phase.ABORTED, objection)
        elif self._is_stopping:
            self._send_stop()
        elif job.must_suspend:
            time.sleep(FLUSH_TIME)
            job.suspend()
        elif job.is_orphan and is_under_nohup():
            job.accept_new_parent()
        elif job.is_orphan or (self._settings.exit_when_done and self._phase is not Phase.IDLE):
            # An orphan exits, since nobody could end its next run with Ctrl-C.
            if not self.finished.done():
                self.finished.set_result(None)
        else:
            self._look_around()

    def _look_around(self) -> None:
        """Between runs: keep up with the graph. Before the first, also say if it could start."""
        self._discover()
        if self._phase is not Phase.IDLE:
            return
        try:
            self._check_start(time.monotonic())
        except SignalError as error:
            self._status.say(Phase.IDLE, str(error), throttle=True)
        else:
            ready = f"ready; call {self.get_fully_qualified_name()}/start"
            self._status.say(Phase.IDLE, ready)

    def _command(self) -> None:
        if self._phase is not Phase.RUNNING:
            return
        now, elapsed = time.monotonic(), self._clock_elapsed()
        step = round(elapsed * self._settings.command_rate)
        self._stepped_at = now if step != self._step else self._stepped_at
        patience = CLOCK_PATIENCE + 3 * self._period / SECOND
        if self.interrupted.is_set():
            self._end(Phase.ABORTED, "the process got a signal")
        elif step < self._step or now - self._stepped_at > patience:
            self._end(Phase.ABORTED, "the clock has stopped or gone back")
        elif objection := self._job.objection() or self._guard_objection(now):
            self._end(Phase.ABORTED, objection)
        elif step >= len(self._rows):
            self._end(Phase.FINISHED, f"{self._settings.duration:g} s are over")
        else:
            self._step, self._elapsed = step, elapsed
            for topic in self._topics:
                topic.command(elapsed)
            self._responses.add(step, self._rows[step], self._guard.outputs(now))
            self._publish_plan(step)

    def _clock_elapsed(self) -> float:
        return float(self.get_clock().now().nanoseconds - self._began) / SECOND

    def _publish_plan(self, step: int) -> None:
        if step >= self._next_plan_step:
            self._next_plan_step = step + PLAN_EVERY
            rows = self._rows.take(range(step, step + PLANNED_STEPS), axis=0, mode="clip")
            self._plan.publish(self._plan_message.fill(self._began + step * self._period, rows))

    def _end(self, phase: Phase, reason: str) -> None:
        if self._phase is not Phase.RUNNING:
            return
        self._phase, self._stops_left = phase, STOP_MESSAGES
        self._send_stop()
        self._guard.end_run()
        self._plan.publish(JointTrajectory())
        unanswered = phase is Phase.FINISHED and self._responses.shows_no_answer()
        self._status.say(phase, reason, [self._no_answer_warning()] if unanswered else [])

    def _send_stop(self) -> None:
        self._stops_left -= 1
        # If the clock has gone back, the robot is still where the run had got to.
        self._elapsed = max(self._elapsed, self._clock_elapsed())
        for topic in self._topics:
            if self._phase is Phase.FINISHED:
                topic.finish(self._elapsed)
            else:
                topic.abort(self._elapsed)

    def _no_answer_warning(self) -> str:
        warning = (
            "no watched output answered the commands, so the robot may not have accepted them: "
            "check the e-stop, the controller's log and the amplitudes"
        )
        if any(topic.is_stamped for topic in self._topics):
            warning += "; if the robot's clock differs from this computer's, set zero_stamps"
        return warning
