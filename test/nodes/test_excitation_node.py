"""The excitation node as a real process. The test's own node is the robot."""

import os
import pty
import signal
import sys
import termios
import time

import numpy as np
import pytest
from support.ros import ROOT, values

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, Joy
from std_msgs.msg import Float64, Float64MultiArray, Int8, Int32MultiArray
from std_srvs.srv import Trigger
from support.excitation import refusal, says, start, start_when_ready, watched
from support.processes import children, state_of
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from great_ros.nodes.messages import LATCHED, matrix_message
from great_ros.signals.wire import SENSITIVITY_LABELS

REST = 0.25
NUMBER = {"inputs": ["command.data"], "amplitudes": [1.0], "rest_values": [0.0]}


class Robot:
    """Takes commands, and keeps sending a speed and a held button until told otherwise."""

    def __init__(self, rig, *arguments, launch=None, **parameters):
        self.rig, self.speed, self.button = rig, 0.0, 1
        rig.subscribe("command", Float64)
        self._speeds = rig.node.create_publisher(Float64, "speed", 10)
        self._buttons = rig.node.create_publisher(Joy, "joy", 10)
        rig.node.create_timer(0.03, self._tick)
        chosen = {
            "inputs": ["command.data"],
            "amplitudes": [2],
            "rest_values": [REST],
            "outputs": ["speed.data"],
            "output_limits": [1.0],
            "dead_man": "joy.buttons[0]",
            "fade": 0.1,
            "watch_timeout": 1.0,
        }
        self.process = (launch or rig.start)("excitation", *arguments, **chosen | parameters)

    def _tick(self):
        if self.speed is not None:
            self._speeds.publish(Float64(data=self.speed))
        if self.button is not None:
            self._buttons.publish(Joy(buttons=[self.button]))

    @property
    def commands(self):
        return [each.data for each in self.rig.heard["command"]]

    def run(self):
        says(self.rig, "ready")
        assert self.commands == []
        assert start(self.rig).success
        self.rig.until(lambda: len(set(self.commands)) > 2)

    def rests_and_falls_silent(self, reason):
        says(self.rig, reason)
        self.rig.until(lambda: self.commands[-5:] == [REST] * 5)
        self.rig.pause(0.4)
        count = len(self.commands)
        self.rig.pause(0.3)
        assert (len(self.commands), self.commands[-1]) == (count, REST)
        assert max(abs(each - REST) for each in self.commands) <= 2
        assert reason in self.process.log


def test_a_run_ends_in_time_and_its_plan_comes_true(rig):
    rig.subscribe("identifier/input_plan", JointTrajectory)
    robot = Robot(rig, duration=2.0)
    robot.run()
    assert "under way" in start(rig).message
    robot.rests_and_falls_silent("finished: 2 s are over")
    assert len(robot.commands) <= 2 * 20 + 6
    first, *_, last = rig.heard["input_plan"]
    assert set(robot.commands) <= {point.positions[0] for point in first.points}
    assert not last.points


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("speed", -1.5, "the output speed.data is -1.5, beyond its limit of 1"),
        ("speed", float("nan"), "the output speed.data is not finite"),
        ("speed", None, "the output speed.data has gone silent"),
        ("button", 0, "the dead-man signal joy.buttons[0] is released"),
        ("button", None, "the dead-man signal joy.buttons[0] has gone silent"),
    ],
)
def test_a_guard_aborts_the_run_and_bars_the_next(rig, name, value, reason):
    robot = Robot(rig)
    robot.run()
    setattr(robot, name, value)
    robot.rests_and_falls_silent(f"aborted: {reason}")
    assert reason in start(rig).message


def test_it_stops_on_request_and_can_start_again(rig):
    robot = Robot(rig)
    robot.run()
    assert rig.call("excitation/stop", Trigger).success
    robot.rests_and_falls_silent("aborted: stopped on request")
    assert start(rig).success


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_it_at_rest(rig, number):
    robot = Robot(rig)
    robot.run()
    assert robot.process.stop(number) == 0
    robot.rests_and_falls_silent("aborted: the ")


@pytest.mark.parametrize("number", [signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU])
def test_it_sends_the_rest_values_before_it_is_suspended(rig, number):
    robot = Robot(rig)
    says(rig, "ready")
    for _ in range(2):
        rig.heard["command"].clear()
        rig.until(lambda: start(rig).success)
        rig.until(lambda: len(set(robot.commands)) > 2)
        robot.process.send_signal(number)
        rig.until(lambda: state_of(robot.process.pid) == "T")
        robot.rests_and_falls_silent("aborted: the process is being suspended")
        robot.process.send_signal(signal.SIGCONT)
        robot.rests_and_falls_silent("aborted: the process is being suspended")


# What a shell does for `COMMAND &` on the terminal that is named first.
IN_THE_BACKGROUND = """
import os, subprocess, sys
os.setsid()
terminal = os.open(sys.argv[1], os.O_RDWR)
subprocess.run([sys.executable, *sys.argv[2:]], stderr=terminal, preexec_fn=os.setpgrp)
"""


def test_a_background_job_that_may_not_write_to_its_terminal_stops_the_robot_first(rig):
    """With `stty tostop`, the kernel answers the next line that the node logs with SIGTTOU."""
    screen, terminal = pty.openpty()

    def in_the_background(name, **parameters):
        node = ["-m", "great_ros.nodes", name, *rig.ros_arguments(**parameters)]
        return rig.run("-c", IN_THE_BACKGROUND, os.ttyname(terminal), *node)

    robot = Robot(rig, launch=in_the_background)
    (node,) = rig.until(lambda: children(robot.process.pid))
    try:
        robot.run()
        modes = termios.tcgetattr(terminal)
        modes[3] |= termios.TOSTOP
        termios.tcsetattr(terminal, termios.TCSANOW, modes)
        assert "under way" in start(rig).message
        rig.until(lambda: state_of(node) == "T")
        rig.until(lambda: robot.commands[-5:] == [REST] * 5)
    finally:
        os.kill(node, signal.SIGKILL)
        os.close(screen)
        os.close(terminal)


def test_a_quick_resume_does_not_leave_it_suspended(rig):
    robot = Robot(rig)
    robot.run()
    robot.process.send_signal(signal.SIGTSTP)
    says(rig, "aborted")
    robot.process.send_signal(signal.SIGCONT)
    robot.rests_and_falls_silent("suspended")
    assert start(rig).success


@pytest.mark.parametrize("nohup", [False, True])
def test_it_rests_when_its_parent_is_terminated(rig, nohup):
    """SIGTERM ends a shell that waits for the node, and only the shell, as with `ros2 run`."""

    def under_a_shell(name, *arguments, **parameters):
        script = f'{"nohup" * nohup} "$@" & wait'
        node = [sys.executable, "-m", "great_ros.nodes", name]
        words = ["sh", "-c", script, "sh", *node, *rig.ros_arguments(*arguments, **parameters)]
        return rig.run("-c", "import os, sys; os.execvp('sh', sys.argv[1:])", *words)

    robot = Robot(rig, launch=under_a_shell)
    says(rig, "ready")
    (node,) = children(robot.process.pid)
    try:
        robot.run()
        robot.process.stop(signal.SIGTERM)
        robot.rests_and_falls_silent("aborted: the parent process has ended")
        if nohup:
            assert start(rig).success
        else:
            rig.until(lambda: state_of(node) in (None, "Z"))
    finally:
        if state_of(node):
            os.kill(node, signal.SIGKILL)


def test_an_identifier_or_a_recorder_is_no_robot(rig):
    robot = rig.add_node(Node, "robot")
    robot.create_subscription(Float64, "command", lambda _: None, 10)
    rig.start("identifier", "-r", "__node:=renamed", inputs=["command.data"], outputs=["y.data"])
    rig.start("excitation", **NUMBER, **watched(rig))
    says(rig, "ready")
    rig.add_node(Node, "rosbag2_recorder").create_subscription(Float64, "command", id, 10)
    rig.until(lambda: rig.node.count_subscribers(f"{rig.namespace}/command") == 3)
    assert start(rig).success
    rig.remove_node(robot)
    says(rig, "aborted: nothing takes the commands")
    rig.until(lambda: "not started: nothing takes the commands" in start(rig).message)


def test_a_subscriber_with_a_qos_that_cannot_match_is_no_robot(rig):
    rig.subscribe("command", Float64, LATCHED)
    rig.add_node(Node, "rosbag2_recorder").create_subscription(Float64, "command", id, 10)
    rig.start("excitation", **NUMBER, **watched(rig))
    assert "nothing takes the commands" in refusal(rig, "nothing takes the commands")


def test_an_identifier_with_its_inputs_in_another_order_follows_the_plan(rig):
    """The outputs echo the commands. With the plan swapped, predictions would be far off."""
    rig.listen("status", "prediction")
    rig.subscribe("cmd_vel", Twist)
    speeds, latest = rig.node.create_publisher(Twist, "speed", 10), rig.heard["cmd_vel"]
    rig.node.create_subscription(Twist, "cmd_vel", speeds.publish, 10)
    fields = ["linear.x", "angular.z"]
    rig.start(
        "identifier",
        inputs=[f"{rig.namespace}/cmd_vel.{field}" for field in reversed(fields)],
        outputs=[f"speed.{field}" for field in fields],
        sample_period=0.025,
    )
    rig.start(
        "excitation",
        inputs=[f"cmd_vel.{field}" for field in fields],
        amplitudes=[1.0, 1.0],
        rest_values=[10.0, -10.0],
        command_rate=40.0,
        time_scale=0.2,
        **watched(rig),
    )
    rig.says("no message on")
    start_when_ready(rig)
    rig.until(lambda: rig.heard["prediction"][60:])
    predicted = np.array([values(each)[-1] for each in rig.heard["prediction"][30:]])
    assert np.median(np.abs(predicted - [10, -10])) < 1
    assert np.ptp([each.linear.x for each in latest]) > 1
    assert rig.status["bad_plans"] == "0"


def test_it_aborts_when_simulated_time_stops(rig):
    clock, began = rig.node.create_publisher(Clock, "clock", 10), time.monotonic()

    def tick():
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(
            round(1e9 * (time.monotonic() - began)), 10**9
        )
        clock.publish(message)

    timer = rig.node.create_timer(0.01, tick)
    robot = Robot(rig, "-r", f"/clock:={rig.namespace}/clock", use_sim_time=True)
    robot.run()
    timer.cancel()
    robot.rests_and_falls_silent("aborted: the clock has stopped")


def test_it_will_not_start_while_an_output_is_missing(rig):
    robot = Robot(rig, outputs=["absent.data"])
    says(rig, "the output absent.data is missing")
    rig.until(lambda: "idle: the output absent.data is missing\n" in robot.process.log)
    assert (start(rig).success, robot.commands) == (False, [])


@pytest.mark.parametrize("allowed", [False, True])
def test_another_publisher_bars_it_unless_allowed(rig, allowed):
    rig.node.create_publisher(Float64, "command", 1)
    Robot(rig, allow_other_publishers=allowed)
    says(rig, "ready" if allowed else f"another node publishes on {rig.namespace}/command (probe)")
    assert start(rig).success == allowed


@pytest.mark.parametrize("allowed", [False, True])
def test_a_watched_topic_with_several_publishers_bars_it_unless_allowed(rig, allowed):
    rig.add_node(Node, "other_robot").create_publisher(Float64, "speed", 1)
    Robot(rig, allow_shared_outputs=allowed)
    says(rig, "ready" if allowed else f"watched topic {rig.namespace}/speed (other_robot, probe)")
    assert start(rig).success == allowed


def test_a_second_robot_that_appears_aborts_the_run(rig):
    robot = Robot(rig)
    robot.run()
    rig.node.create_publisher(Float64, "speed", 1)
    robot.rests_and_falls_silent("aborted: several nodes publish on the watched topic")


def test_commands_keep_their_rate_limit_after_the_node_was_held_up(rig):
    slow = {"waveform": "binary", "time_scale": 30.0, "rate_limits": [0.2]}
    robot = Robot(rig, **slow, watch_timeout=5.0)
    robot.run()
    robot.process.send_signal(signal.SIGSTOP)
    rig.pause(0.6)
    count = len(robot.commands)
    robot.process.send_signal(signal.SIGCONT)
    rig.until(lambda: robot.commands[count + 5 :])
    assert np.abs(np.diff(robot.commands)).max() == pytest.approx(0.2 / 20)


def test_a_publisher_that_appears_aborts_the_run(rig):
    robot = Robot(rig, "-r", "drive:=command", inputs=["drive.data"])
    robot.run()
    rig.node.create_publisher(Float64, "command", 1)
    robot.rests_and_falls_silent("aborted: another node publishes")


def test_it_takes_each_type_from_its_subscriber(rig):
    kinds = {
        "a": Twist,
        "b": TwistStamped,
        "c": Float64MultiArray,
        "d": JointState,
        "e": Int32MultiArray,
    }
    for topic, kind in kinds.items():
        rig.subscribe(topic, kind)
    inputs = [
        "a.linear.x",
        "b.angular.z",
        "c.data[0:2]",
        "d.velocity[left]",
        "d.velocity[right]",
        "e.data[0]",
    ]
    process = rig.start(
        "excitation",
        inputs=inputs,
        amplitudes=[0.5] * 6,
        rest_values=[1, 2, 3, 4, 5, 6],
        duration=0.5,
        exit_when_done=True,
        **watched(rig),
    )
    says(rig, "ready")
    assert start(rig).success
    says(rig, "finished")
    assert process.wait() == 0
    rig.pause(0.3)
    a, b, c, d, e = (rig.heard[topic][-1] for topic in kinds)
    assert (a.linear.x, b.twist.angular.z, list(c.data), list(e.data)) == (1, 2, [3, 3], [6])
    assert (d.name, list(d.velocity), b.header.stamp.sec > 0) == (["left", "right"], [4, 5], True)


@pytest.mark.parametrize(
    ("field", "cause"), [("data", "command.data cannot hold"), ("date", "did you mean 'data'")]
)
def test_a_field_that_cannot_take_the_commands_is_named(rig, field, cause):
    rig.subscribe("command", Int8)
    rig.start(
        "excitation",
        **NUMBER | {"inputs": [f"command.{field}"], "amplitudes": [300]},
        **watched(rig),
    )
    assert cause in refusal(rig, cause)


def test_the_example_controller_tracks_and_falls_back(rig):
    from examples.adaptive_control import LIMIT, SAFE, reference

    rig.punctual = True
    rig.subscribe("airplane/output", JointState)
    rig.subscribe("airplane/command", Float64)
    file = ["--params-file", ROOT / "config/airplane.yaml"]
    identifier = rig.start("identifier", *file, unplanned_inputs="hold")
    rig.example("adaptive_control.py")
    flight = ["input_source:=topic", "fault_step:=250", "wait_for_subscribers:=1", "steps:=0"]
    rig.start("airplane", *(part for each in flight for part in ("-p", each)))
    outputs = rig.until(
        lambda: rig.heard["airplane/output"][499:] and rig.heard["airplane/output"][380:500]
    )
    times = np.array([each.header.stamp.sec + each.header.stamp.nanosec / 1e9 for each in outputs])
    errors = np.array([each.position[1] for each in outputs]) - reference(times)
    assert np.sqrt(np.mean(errors**2)) < 0.6 * reference(times).std()
    identifier.stop(signal.SIGKILL)
    commands = rig.heard["airplane/command"]
    rig.until(lambda: [each.data for each in commands[-10:]] == [SAFE] * 10)
    assert max(abs(each.data) for each in commands) <= LIMIT


def test_the_example_controller_does_not_push_on_an_unsure_model(rig):
    from examples.adaptive_control import DITHER, LIMIT

    def pitch_rates(value):
        return JointTrajectory(points=[JointTrajectoryPoint(positions=[0.0, value, 0.0])] * 5)

    def last_commands(stddev, rate=3.0, sensitivity=-0.01):
        """Publish a pitch rate that is far too high, and hardly any sensitivity."""
        figures = [
            KeyValue(key="state", value="changed"),
            KeyValue(key="error_to_hold", value="0.3"),
        ]
        messages = {
            "identifier/status": DiagnosticArray(status=[DiagnosticStatus(values=figures)]),
            "identifier/sensitivity": matrix_message(
                np.full((15, 5), sensitivity), SENSITIVITY_LABELS
            ),
            "identifier/prediction_stddev": pitch_rates(stddev),
            "identifier/prediction": pitch_rates(rate),
        }
        for topic, message in messages.items():
            if topic not in rig.publishers:
                rig.publishers[topic] = rig.node.create_publisher(type(message), topic, 10)
            rig.publishers[topic].publish(message)
        rig.pause(0.05)
        return [each.data for each in rig.heard["airplane/command"][-10:]]

    rig.subscribe("airplane/command", Float64)
    rig.example("adaptive_control.py")
    rig.until(lambda: LIMIT in last_commands(stddev=0.1))
    rig.until(lambda: max(np.abs(last_commands(stddev=2.0))) < 4 * DITHER)
    for dead in ({"rate": np.nan}, {"sensitivity": np.nan}):
        rig.until(lambda: LIMIT in last_commands(stddev=0.1))
        rig.until(lambda dead=dead: max(np.abs(last_commands(0.1, **dead))) < 4 * DITHER)
    assert np.isfinite([each.data for each in rig.heard["airplane/command"]]).all()
