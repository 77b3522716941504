"""The excitation node on bases and drones."""

import signal

import numpy as np
import pytest
from support.ros import ROOT

from geometry_msgs.msg import Point32, PoseStamped, Twist, TwistStamped
from std_msgs.msg import Float64
from support.controllers import Base
from support.excitation import own_copy, refusal, says, start_when_ready, watched
from support.flights import PERIOD, START
from support.sampled_base import sampled_base

from great_ros import Identifier, Model

FILE = "identify_diff_drive.yaml"
SHORT = {"duration": 3.0, "fade": 0.1, "time_scale": 0.3, "watch_timeout": 2.0}


def test_a_run_whose_commands_were_all_dropped_says_so(rig):
    base = rig.add_node(Base, clock_ahead=0.77)
    process = rig.start("excitation", *own_copy(rig, FILE), **SHORT, zero_stamps=False)
    start_when_ready(rig)
    status = says(rig, "finished: 3 s are over; no watched output answered")
    assert (status.level, "set zero_stamps" in status.message) == (b"\1", True)
    assert (base.accepted, base.dropped > 30) == ([], True)
    rig.until(lambda: "no watched output answered" in process.log)


def test_the_shipped_file_moves_a_base_whose_clock_is_ahead(rig):
    base = rig.add_node(Base, clock_ahead=0.77)
    # This process may be kept waiting, and the base with it. Its answer then takes longer to show.
    rig.start("excitation", *own_copy(rig, FILE), **SHORT | {"duration": 10.0})
    start_when_ready(rig)
    status = says(rig, "finished")
    assert (status.message, status.level) == ("finished: 10 s are over", b"\0")
    assert (base.dropped, len(base.accepted) > 30) == (0, True)


def test_the_shipped_file_fences_a_base_in(rig):
    base = rig.add_node(Base, position=50.0)
    rig.start("excitation", *own_copy(rig, FILE), watch_timeout=2.0)
    start_when_ready(rig)
    rig.until(lambda: base.accepted[5:])
    says(rig, "running")
    base.position -= 1.2
    says(rig, "aborted: the output odom.pose.pose.position.x has gone from 50 to 48.")
    rig.until(lambda: [speed for _, speed in base.accepted[-5:]] == [0] * 5)


@pytest.mark.parametrize(
    ("kind", "field", "changes", "cause"),
    [
        (PoseStamped, "pose.position.x", {"rest_values": [1.0]}, "no input names setpoint.pose."),
        # It stands for PX4's and MAVROS's setpoints, and any other type that is not known.
        (Point32, "x", {"rest_values": [1.0]}, "no input names setpoint.y, setpoint.z"),
        (Float64, "data", {}, "setpoint.data has no rest value"),
        (Float64, "data", {"rest_from": ["sensor.data"]}, "setpoint.data needs rate_limits"),
    ],
)
def test_nothing_is_sent_unless_it_is_known_what_still_means(rig, kind, field, changes, cause):
    rig.subscribe("setpoint", kind)
    rig.start(
        "excitation", inputs=[f"setpoint.{field}"], amplitudes=[0.1], **changes, **watched(rig)
    )
    assert cause in refusal(rig, cause)
    assert rig.heard["setpoint"] == []


def test_an_abort_stops_a_base_that_was_cruising(rig):
    rig.subscribe("cmd_vel", Twist)
    cruise = {"inputs": ["cmd_vel.linear.x"], "amplitudes": [0.1], "rest_values": [0.5]}
    process, commands = rig.start("excitation", **cruise, **watched(rig)), rig.heard["cmd_vel"]
    start_when_ready(rig)
    rig.until(lambda: commands[5:])
    process.stop(signal.SIGINT)
    rig.until(lambda: [each.linear.x for each in commands[-5:]] == [0] * 5)


def test_the_guides_simulated_run_does_not_reach_a_real_base(rig):
    """All is as shipped, and the real base has no namespace."""
    rig.subscribe("/cmd_vel", Twist)
    rig.subscribe("/example/cmd_vel", Twist)
    rig.fork(ROOT / "examples/diff_drive.py")
    node = ["-m", "great_ros.nodes", "excitation", "--ros-args"]
    node += ["--params-file", ROOT / "config" / FILE]
    forgetful = rig.fork(*node)
    assert (forgetful.wait(), "is headed '/example/**'" in forgetful.log) == (2, True)
    excitation = rig.fork(*node, "-r", "__ns:=/example")
    rig.until(lambda: "idle: ready" in excitation.log)
    rig.until(lambda: rig.fork(ROOT / "examples/start_run.py").wait() == 0)
    rig.until(lambda: any(each.linear.x for each in rig.heard["/example/cmd_vel"]))
    assert (rig.node.count_publishers("/cmd_vel"), rig.heard["/cmd_vel"]) == (0, [])


def test_one_file_and_one_call_identify_a_differential_drive(rig, tmp_path):
    """The same two processes and parameters as identify.launch.py starts, on the example's base.

    Its speed has an acceleration limit and a dead zone, and its turn rate has neither.
    """
    rig.punctual = True
    drive = rig.example("diff_drive.py", acceleration_limits=[0.5, np.inf], dead_zones=[0.03, 0.0])
    files = {"model_file": str(tmp_path / "model.json"), "state_file": str(tmp_path / "state.npz")}
    identifier = rig.start("identifier", *own_copy(rig, FILE), **files)
    excitation = rig.start("excitation", *own_copy(rig, FILE), exit_when_done=True)
    rig.until(lambda: "no message on cmd_vel yet" in identifier.log)
    start_when_ready(rig)
    assert says(rig, "over").message == "finished: 40 s are over"
    assert (excitation.wait(), identifier.stop(signal.SIGINT)) == (0, 0)
    assert (drive.stop(signal.SIGTERM), drive.log) == (0, "")
    assert "unknown parameter" not in identifier.log + excitation.log
    for text in ("first order", "Elements: rate limit", "Feedforward: ks"):
        assert text in identifier.log

    model = Model.load(files["model_file"])
    # The example's limiter ramps between the samples, which reads as half a sample of dead time.
    truths = (0.9, 0.4, 0.2, 0.025), (0.8, 0.25, 0.2, 0)
    elements = {"rate_limit": 0.5, "dead_zone": 0.03}, {}
    for index, (*truth, ramp_delay) in enumerate(truths):
        found = model.response(index, index).in_seconds(0.05)
        figures = [found.gain.value, found.time_constant.value, found.dead_time.value - ramp_delay]
        np.testing.assert_allclose(figures, truth, rtol=0.15)
        values = {name: each.value for name, each in found.nonlinearities.items()}
        assert values == pytest.approx(elements[index], rel=0.15)
        assert model.response(index, 1 - index).kind == "no effect"
    state = Identifier.load(files["state_file"])
    assert (state.n_outputs, state.status.samples > 750) == (2, True)
    assert np.median(state.direction_radii) < 0.25


def test_a_run_takes_the_radius_from_unknown_to_small(rig):
    """The excitation node's commands drive a base, and the identifier node watches it.

    Each command moves the base on by one sample, with exact stamps. In real time, the moments at
    which messages arrive would add to the dead time, and the radius depends on that.
    """
    base = sampled_base()

    def take_sample(speed, turn):
        stamp = START + base.time * PERIOD
        measured_speed, measured_turn = base.step([speed, turn])
        rig.send("command", stamp, speed=speed, turn=turn)
        rig.send("state", stamp, speed=measured_speed, turn=measured_turn)

    def on_command(message):
        take_sample(message.twist.linear.x, message.twist.angular.z)

    rig.listen("radius")
    rig.identifier(inputs=["command.position[:]"], outputs=["state.position[:]"], window=800)
    radii = rig.heard["radius"]
    for _ in range(100):
        take_sample(0, 0)
        rig.pause(0.01)
    # With two inputs and two outputs, knowing nothing gives √19 = 4.36.
    assert rig.until(lambda: radii)[-1].data > 4

    # This other base only gives the excitation node odometry to watch. It runs in the test's own
    # process, which may be kept waiting, hence the long watch_timeout.
    rig.add_node(Base)
    rig.node.create_subscription(TwistStamped, "cmd_vel", on_command, 1000)
    sharp = {"waveform": "binary", "time_scale": 0.1, "duration": 30.0}
    rig.start("excitation", *own_copy(rig, FILE), **sharp, watch_timeout=2.0)
    start_when_ready(rig)
    says(rig, "over")
    assert np.median([each.data for each in radii[-30:]]) < 0.3
