"""The excitation node as a real process. The test's own node is the robot."""

import signal
import time

import numpy as np
import pytest
from support.ros import ROOT, TIMEOUT

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, Joy
from std_msgs.msg import Float64, Float64MultiArray, Int8, Int32MultiArray
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from great_ros import Identifier, Model
from great_ros.nodes.messages import LATCHED

REST = 0.25


class Robot:
    """Takes commands, and keeps sending a speed and a held button until told otherwise."""

    def __init__(self, rig, *arguments, **parameters):
        self.rig, self.speed, self.button = rig, 0.0, 1
        rig.subscribe("command", Float64)
        rig.subscribe("excitation/status", DiagnosticArray, LATCHED)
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
        self.process = rig.start("excitation", *arguments, **chosen | parameters)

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


def says(rig, text):
    heard = rig.heard["excitation/status"]
    rig.until(lambda: heard and text in heard[-1].status[0].message)


def start(rig):
    return rig.call("excitation/start", Trigger)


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
    assert (start(rig).success, robot.commands) == (False, [])


@pytest.mark.parametrize("allowed", [False, True])
def test_another_publisher_bars_it_unless_allowed(rig, allowed):
    rig.node.create_publisher(Float64, "command", 1)
    Robot(rig, allow_other_publishers=allowed)
    says(rig, "ready" if allowed else f"another node publishes on {rig.namespace}/command (probe)")
    assert start(rig).success == allowed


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
    rig.subscribe("excitation/status", DiagnosticArray, LATCHED)
    inputs = [
        "a.linear.x",
        "b.angular.z",
        "c.data[1:3]",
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
    )
    says(rig, "ready")
    assert start(rig).success
    says(rig, "finished")
    assert process.popen.wait(TIMEOUT) == 0
    rig.pause(0.3)
    a, b, c, d, e = (rig.heard[topic][-1] for topic in kinds)
    assert (a.linear.x, b.twist.angular.z, list(c.data), list(e.data)) == (1, 2, [0, 3, 3], [6])
    assert (d.name, list(d.velocity), b.header.stamp.sec > 0) == (["left", "right"], [4, 5], True)


@pytest.mark.parametrize(("field", "cause"), [("data", "command"), ("date", "did you mean 'data'")])
def test_a_field_that_cannot_take_the_commands_is_named(rig, field, cause):
    rig.subscribe("command", Int8)
    rig.subscribe("excitation/status", DiagnosticArray, LATCHED)
    rig.start("excitation", inputs=[f"command.{field}"], amplitudes=[300])
    rig.until(lambda: "not started" in (text := start(rig).message) and "subscribes" not in text)
    assert cause in start(rig).message


def test_one_file_and_one_call_identify_a_differential_drive(rig, tmp_path):
    """The same two processes and parameters as identify.launch.py starts."""
    file = ["--params-file", ROOT / "config/identify_diff_drive.yaml"]
    rig.subscribe("excitation/status", DiagnosticArray, LATCHED)
    rig.run(ROOT / "examples/diff_drive.py", "--ros-args", "-r", f"__ns:={rig.namespace}")
    files = {"model_file": str(tmp_path / "model.json"), "state_file": str(tmp_path / "state.npz")}
    identifier = rig.start("identifier", *file, **files)
    excitation = rig.start("excitation", *file, exit_when_done=True)
    says(rig, "ready")
    rig.until(lambda: "no message on cmd_vel yet" in identifier.log)
    assert start(rig).success
    assert (excitation.popen.wait(TIMEOUT), identifier.stop(signal.SIGINT)) == (0, 0)
    assert "unknown parameter" not in identifier.log + excitation.log
    assert "first order" in identifier.log
    model = Model.load(files["model_file"])
    for index, truth in enumerate([(0.9, 0.4, 0.2), (0.8, 0.25, 0.2)]):
        found = model.response(index, index).in_seconds(0.05)
        figures = [found.gain.value, found.time_constant.value, found.dead_time.value]
        np.testing.assert_allclose(figures, truth, rtol=0.15)
        assert model.response(index, 1 - index).kind == "no effect"
    assert Identifier.load(files["state_file"]).status.samples > 750


def test_the_example_controller_tracks_and_falls_back(rig):
    from examples.adaptive_control import LIMIT, SAFE, reference

    rig.subscribe("airplane/output", JointState)
    rig.subscribe("airplane/command", Float64)
    file = ["--params-file", ROOT / "config/airplane.yaml"]
    identifier = rig.start("identifier", *file, unplanned_inputs="hold")
    rig.run(ROOT / "examples/adaptive_control.py", "--ros-args", "-r", f"__ns:={rig.namespace}")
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
