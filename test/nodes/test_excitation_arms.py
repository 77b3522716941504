"""The excitation node on arms, behind a forward controller or a trajectory controller."""

import signal

import numpy as np
import pytest
from support.ros import ROOT, values

from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support.controllers import ForwardController, TrajectoryController
from support.excitation import refusal, says, start, start_when_ready

from examples import arm as example
from great_ros import Model
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.excitation.fields import fields_of
from great_ros.nodes.commands import CommandTopic

POSE = {"shoulder": 0.5, "elbow": -1.57}
STATES = ["joint_states.position[shoulder]", "joint_states.position[elbow]"]
FORWARD = {
    "inputs": ["arm/commands.data[0]", "arm/commands.data[1]"],
    "outputs": STATES,
    "amplitudes": [0.2, 0.2],
    "rate_limits": [1.0, 1.0],
    "duration": 1.0,
    "fade": 0.1,
    "watch_timeout": 2.0,
}
TRAJECTORY = FORWARD | {
    "inputs": [f"arm_controller/joint_trajectory.positions[{joint}]" for joint in POSE],
    "rest_from": STATES,
    "duration": 30.0,
}


def test_rest_from_moves_each_joint_about_where_it_is(rig):
    arm = rig.add_node(ForwardController, POSE)
    rig.start("excitation", **FORWARD, rest_from=["", STATES[1]], rest_values=[0.5, 9.0])
    for pose in ([0.5, -1.57], [0.5, 1.0]):
        arm.position, arm.commands = np.array(pose), []
        rig.pause(0.2)
        rig.until(lambda: start(rig).success)
        rig.until(lambda pose=pose: arm.commands[20:] and arm.commands[-5:] == [pose] * 5)
        assert arm.commands[0] == pose
        assert 0.05 < np.abs(np.subtract(arm.commands, pose)).max() <= 0.2 + 1e-9
        rig.pause(0.3)


@pytest.mark.parametrize(
    ("controller", "changes", "cause"),
    [
        ({}, {}, "the joint shoulder is at 0.5, and arm/commands.data[0] would make it jump to 0"),
        ({}, {"rest_values": [0.5, 1.57]}, "the joint elbow is at -1.57"),
        ({}, {"rest_from": STATES[::-1]}, "would make it jump to -1.57"),
        (
            {},
            {
                "inputs": ["arm/commands.data[1]"],
                "amplitudes": [0.2],
                "rate_limits": [1.0],
                "rest_from": STATES[1:],
            },
            "arm/commands.data[0] would make it jump to 0",
        ),
        (
            {"interface": "", "topic": "position_controller/commands"},
            {"inputs": [f"position_controller/commands.data[{index}]" for index in (0, 1)]},
            "would make it jump to 0",
        ),
    ],
    ids=["no rest", "a wrong rest", "swapped", "a skipped joint", "by the topic's name"],
)
def test_a_start_that_would_make_a_joint_jump_is_refused(rig, controller, changes, cause):
    arm = rig.add_node(ForwardController, POSE, **controller)
    rig.start("excitation", **FORWARD | changes)
    assert "set rest_from" in refusal(rig, cause)
    assert arm.commands == []


def test_a_joint_state_command_that_would_make_a_joint_jump_is_refused(rig):
    rig.add_node(ForwardController, POSE)
    rig.subscribe("goal", JointState)
    rig.start("excitation", inputs=["goal.position[elbow]"], amplitudes=[0.2], outputs=STATES)
    assert "jump to 0" in refusal(rig, "the joint elbow is at -1.57")
    assert rig.heard["goal"] == []


def test_a_joint_near_its_stated_rest_is_led_there_at_the_rate_limit(rig):
    arm = rig.add_node(ForwardController, POSE)
    rig.start("excitation", **FORWARD, rest_values=[0.5, -1.4])
    start_when_ready(rig)
    says(rig, "finished")
    rig.until(lambda: arm.commands[-1] == [0.5, -1.4])
    assert arm.commands[0] == pytest.approx([0.5, -1.57 + 1.0 / 20])


@pytest.mark.parametrize(("interface", "warned"), [("velocity", False), ("", True)])
def test_it_warns_only_where_it_cannot_tell_whether_zero_is_a_position(rig, interface, warned):
    rig.add_node(ForwardController, POSE, interface)
    process = rig.start("excitation", **FORWARD)
    warning = "no rest value is stated for arm/commands.data[0], arm/commands.data[1]"
    assert (warning in start_when_ready(rig).message) == warned
    assert (warning in process.log) == warned


def test_skipped_elements_are_named(rig):
    rig.add_node(ForwardController, POSE, interface="")
    process = rig.start("excitation", inputs=["arm/commands.data[1]"], amplitudes=[0.1])
    assert says(rig, "the inputs skip arm/commands.data[0]").level == b"\1"
    rig.until(lambda: "skipped elements are sent as 0" in process.log)


def test_an_array_that_is_too_short_for_the_controller_is_refused(rig):
    arm = rig.add_node(ForwardController, dict.fromkeys("abcdef", 0.0))
    rig.start("excitation", inputs=["arm/commands.data[1]"], amplitudes=[0.1])
    assert "a, b, c, d, e, f" in refusal(rig, "would get 2 elements")
    assert arm.errors == 0


def test_a_band_is_about_where_the_joint_started(rig):
    arm = rig.add_node(ForwardController, POSE)
    changes = {"rest_from": STATES, "output_bands": [0.3, 0.3], "duration": 30.0}
    rig.start("excitation", **FORWARD | changes, output_limits=[1.8, 1.8])
    start_when_ready(rig)
    rig.until(lambda: arm.commands[10:])
    says(rig, "running")
    arm.position = np.array([0.5, 1.0])
    status = says(rig, "aborted: the output joint_states.position[elbow] has gone from -1.57 to")
    assert "beyond its band of 0.3" in status.message


def fastest(arm):
    """The setpoints' largest speed, over spans that are long beside the messages' jitter."""
    setpoints, span = np.array(arm.setpoints), 50
    return np.abs(setpoints[span:] - setpoints[:-span]).max() / (span * example.CONTROL_PERIOD)


@pytest.mark.parametrize("ending", ["stop", signal.SIGINT, signal.SIGKILL, signal.SIGSTOP])
def test_an_aborted_trajectory_stops_gently_where_it_is(rig, ending):
    arm = rig.add_node(TrajectoryController)
    # The elbow is on a ramp for its first 5 s or more, whatever the seed.
    slow = {"waveform": "binary", "time_scale": 30.0, "amplitudes": [0.0, 1.0]}
    process = rig.start("excitation", **TRAJECTORY | slow | {"rate_limits": [0.2, 0.2]})
    start_when_ready(rig)
    rig.until(lambda: abs(arm.position[1] - POSE["elbow"]) > 0.15)
    if ending == signal.SIGSTOP:
        # Just after a trajectory, since a node that is frozen within `publish` still sends it.
        sent = len(arm.messages)
        rig.until(lambda: arm.messages[sent:])
    if ending == "stop":
        rig.call("excitation/stop", Trigger)
    else:
        process.send_signal(ending)
    ended_at = arm.setpoints[-1]
    rig.pause(1.2)
    if ending == signal.SIGSTOP:
        process.send_signal(signal.SIGCONT)
        says(rig, "aborted: the node was held up")
    rig.pause(0.5)
    assert np.ptp(arm.setpoints[-100:], axis=0).max() < 1e-9
    # It goes on for a stop's length, and without the node for its last trajectory too.
    further = (arm.setpoints[-1] - ended_at)[1] * np.sign(ended_at[1] - POSE["elbow"])
    assert -0.01 < further < (0.08 if ending in ("stop", signal.SIGINT) else 0.17)
    assert fastest(arm) < 0.4
    assert arm.rejected == 0
    # The last trajectory slows down to a standstill, and holds the joint that no input names.
    last = values(arm.messages[-1])
    assert np.abs(last[-1] - last[-2]).max() < 0.001
    np.testing.assert_allclose(last[:, 2], example.START[2], atol=0.002)


def test_a_node_that_was_held_up_does_not_blame_the_sensors_that_it_could_not_hear(rig):
    arm = rig.add_node(TrajectoryController)
    process = rig.start("excitation", **TRAJECTORY)
    start_when_ready(rig)
    rig.until(lambda: arm.messages)
    process.send_signal(signal.SIGSTOP)
    rig.pause(TRAJECTORY["watch_timeout"] + 0.5)
    process.send_signal(signal.SIGCONT)
    assert "the node was held up" in says(rig, "aborted").message


@pytest.mark.parametrize("method", ["command", "stop"])
def test_a_trajectory_that_has_grown_old_while_it_was_built_is_not_sent(rig, method):
    arm, name = rig.add_node(TrajectoryController), "arm_controller/joint_trajectory"
    inputs = tuple(f"{name}.positions[{joint}]" for joint in example.JOINTS)
    settings = ExcitationSettings(inputs=inputs, amplitudes=(1.0,) * 3)
    signals, clock = [field.signal for field in fields_of(settings)], [0.0]
    topic = CommandTopic(rig.node, name, signals, settings, lambda: clock[-1])
    rig.until(lambda: topic.discover() or (topic.controller.joints and not topic.objection()))
    topic.begin(np.tile(example.START, (100, 1)), example.START, {})
    topic.command(0.0)
    rig.until(lambda: arm.messages)
    clock.append(1.5)
    getattr(topic, method)(0.2)
    rig.pause(0.3)
    assert len(arm.messages) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rest_from": ["", ""]}, "would make it jump to 0"),
        ({"command_rate": 2.0}, "needs a command_rate of 5 or more"),
        ({"inputs": ["arm_controller/joint_trajectory.positions[knee]"]}, "has no joint knee"),
        ({"inputs": ["arm_controller/joint_trajectory.velocities[elbow]"]}, ".positions[elbow]"),
    ],
)
def test_a_trajectory_that_would_jump_or_be_rejected_is_never_sent(rig, changes, cause):
    arm = rig.add_node(TrajectoryController)
    if "inputs" in changes:
        changes = changes | {"amplitudes": [0.1], "rate_limits": [1.0], "rest_from": STATES[1:]}
    rig.start("excitation", **TRAJECTORY | changes)
    assert cause in refusal(rig, cause)
    assert arm.messages == []


def test_one_file_and_one_call_identify_an_arm(rig, tmp_path):
    """The same two processes and parameters as identify.launch.py starts."""
    file = ["--params-file", ROOT / "config/identify_arm.yaml"]
    rig.punctual = True
    arm = rig.example("arm.py")
    identifier = rig.start("identifier", *file, model_file=str(tmp_path / "model.json"))
    excitation = rig.start("excitation", *file, exit_when_done=True)
    rig.until(lambda: "no message on arm_controller/joint_trajectory yet" in identifier.log)
    start_when_ready(rig)
    assert says(rig, "over").message == "finished: 30 s are over"
    assert (excitation.wait(), identifier.stop(signal.SIGINT)) == (0, 0)
    assert (arm.stop(signal.SIGTERM), arm.log) == (0, "")
    assert "input plan ignored" not in identifier.log
    model = Model.load(tmp_path / "model.json")
    for index, time_constant in enumerate(example.TIME_CONSTANTS[:2]):
        found = model.response(index, index).in_seconds(0.02)
        assert found.gain.value == pytest.approx(1, rel=0.02)
        # The model takes a ramp for a staircase, which is half a sample late. On a busy computer,
        # trajectories arrive with jitter, which moves some of the dead time into the lag.
        lag, dead_time = found.time_constant.value, found.dead_time.value + 0.01
        assert lag + dead_time == pytest.approx(time_constant + example.DEAD_TIME, abs=0.025)
        assert lag == pytest.approx(time_constant, abs=0.04)
        assert model.response(index, 1 - index).kind == "no effect"
