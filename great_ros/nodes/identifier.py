"""The identifier as a node: its parameters, subscriptions, services and timer."""

import time
from concurrent.futures import Future as Writing
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import JointTrajectory

from great_ros.configuration import Configuration
from great_ros.errors import SignalError, UsageError
from great_ros.nodes.diagnostics import Diagnostics
from great_ros.nodes.files import claim_files
from great_ros.nodes.health import HealthReport
from great_ros.nodes.modelling import Modelling
from great_ros.nodes.parameters import declare, given_parameters
from great_ros.nodes.pipeline import Pipeline
from great_ros.nodes.saver import Saver
from great_ros.nodes.status import StatusReport
from great_ros.nodes.topics import Arrival, Inbox, subscription_qos, take_waiting

# In seconds.
TICK = 0.1
STATUS_EVERY = 0.5


class IdentifierNode(Node):
    def __init__(self) -> None:
        super().__init__("identifier")
        configuration = Configuration.from_values(
            given_parameters(self, Configuration.declarations())
        )
        configuration.signals.require_signals()
        declare(self, configuration.groups)
        self.finished: Any = Future()
        self._options = options = configuration.node
        self._claims = claim_files(options)
        self._saver = Saver(options.state_file) if options.state_file else None
        self._pipeline = Pipeline(self, configuration, self._saver)
        self._simulated = self.get_parameter("use_sim_time").value
        self._needs_clock = self._simulated and configuration.signals.time_source != "header"
        self._reported_at, self._saved_at = 0.0, time.monotonic()

        qos, sampler = subscription_qos(options), self._pipeline.sampler
        # Simulated arrival times are right only if messages keep their turn with /clock.
        self._inbox = Inbox(self, sampler.topics, qos, not self._needs_clock, self._on_arrivals)
        for topic in self._inbox.topics:
            topic.takes_latched = topic.name not in sampler.output_topics
            topic.is_flag = topic.name in sampler.flag_topics
        self._modelling = Modelling(self, self._pipeline, options.model_file)
        diagnostics = Diagnostics(self, robot_wide=options.publish_diagnostics)
        self._health = HealthReport(self, self._pipeline, diagnostics)
        self._status = StatusReport(
            self, self._pipeline, self._inbox, self._saver, self._modelling, diagnostics
        )
        self._plans = self.create_subscription(JointTrajectory, "~/input_plan", self._on_plan, qos)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/save", self._on_save)
        self.create_service(Trigger, "~/set_reference", self._on_set_reference)
        self.create_service(SetBool, "~/set_learning", self._on_set_learning)
        # On the steady clock, so that the status goes on while simulated time stands still.
        self.create_timer(TICK, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        if self._saver:
            if writing := self._save():
                self.get_logger().info(writing.result() or f"saved {self._saver.file.path}")
            self._saver.close()
        self._modelling.close()
        self._claims.close()

    def _on_arrivals(self, arrivals: list[Arrival], stale: int) -> None:
        clock = self.get_clock().now().nanoseconds if self._simulated else None
        if self._needs_clock and not clock:
            # A flag may not be sent again.
            for _, topic, message in arrivals:
                if topic in self._pipeline.sampler.flag_topics:
                    self._pipeline.sampler.push(topic, message, 0)
            return
        if len(arrivals) > len(self._inbox.topics):
            # The executor hands over one plan a turn, which would leave them behind a backlog.
            for plan, _ in take_waiting(self._plans):
                self._on_plan(plan)
        for index, (arrived, topic, message) in enumerate(arrivals):
            self._pipeline.push(
                topic, message, clock or arrived, drop=index < stale, overloaded=stale > 0
            )

    def _on_plan(self, message: JointTrajectory) -> None:
        if self._pipeline.identifier is None:
            return
        try:
            self._pipeline.add_plan(message, self.get_clock().now().nanoseconds)
        except SignalError as error:
            self._pipeline.plans.clear()
            self._status.note_bad_plan(str(error))

    def _on_reset(self, _: Any, response: Any) -> Any:
        if self._pipeline.identifier:
            self._pipeline.identifier.reset()
            self._pipeline.continuous_from = 0
        self._pipeline.publishers.reset()
        self._modelling.reset()
        response.success, response.message = True, "the model and the history are forgotten"
        return response

    def _on_set_reference(self, _: Any, response: Any) -> Any:
        try:
            self._pipeline.set_reference()
        except UsageError as error:
            response.message = f"the reference is unchanged: {error}"
            return response
        response.success, response.message = True, "the reference is set"
        if self._options.reference_file:
            response.message += "; after a restart, that of reference_file is used again"
        elif (writing := self._save()) is None:
            response.message += "; set state_file to keep it over a restart"
        else:
            response.message += f"; {writing.result() or 'it is saved in the state file'}"
        self.get_logger().info(response.message)
        return response

    def _on_set_learning(self, request: Any, response: Any) -> Any:
        self._pipeline.set_learning(request.data)
        response.success, response.message = True, f"learning is {'on' if request.data else 'off'}"
        return response

    def _on_save(self, _: Any, response: Any) -> Any:
        if self._saver is None:
            response.message = "the state_file parameter is not set"
        elif (writing := self._save()) is None:
            response.message = self._saver.remark or "there is nothing to save yet"
        else:
            # The answer must be true, and the events executor cannot await it.
            failure = writing.result()
            response.success, response.message = (
                not failure,
                failure or f"saved {self._saver.file.path}",
            )
        return response

    def _save(self) -> "Writing[str] | None":
        pipeline = self._pipeline
        self._saved_at = time.monotonic()
        if self._saver and pipeline.identifier and pipeline.samples:
            return self._saver.save(pipeline.identifier, pipeline.signals())
        return None

    def _tick(self) -> None:
        now = time.monotonic()
        due = now - self._reported_at >= STATUS_EVERY - TICK / 2
        for topic in self._inbox.topics:
            if due or topic.obstacle:
                topic.discover()
        if due:
            self._reported_at = now
            self._health.report(self._status.report(now))
        if self._pipeline.identifier:
            self._pipeline.publishers.latch(self._pipeline.identifier, now)
            self._modelling.tick(self._pipeline.identifier, now)
        if (
            self._saver
            and 0 < self._options.save_period <= now - self._saved_at
            and not self._saver.busy
        ):
            self._save()
