"""The excitation node on arms, behind a forward controller or a trajectory controller."""

import signal

import numpy as np
import pytest
from support.ros import values

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from support.controllers import ForwardController, TrajectoryController
from support.excitation import own_copy, refusal, says, start, start_when_ready

from examples import arm as example
from great_ros import Model
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.excitation.fields import fields_of
from great_ros.excitation.scaling import TEST_TIME
from great_ros.nodes.commands import CommandTopic

MEASURE = "set rest_from"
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
    ("controller", "changes", "cause", "advice"),
    [
        ({}, {}, "arm/commands.data[0] has no rest value", MEASURE),
        (
            {},
            {"rest_values": [0.5, 1.57]},
            "the joint of arm/commands.data[1] is at -1.57",
            MEASURE,
        ),
        ({}, {"rest_from": STATES[::-1]}, "would make it jump to -1.57", MEASURE),
        (
            {},
            {
                "inputs": ["arm/commands.data[1]"],
                "amplitudes": [0.2],
                "rate_limits": [1.0],
                "rest_from": STATES[1:],
            },
            "no input names arm/commands.data[0]",
            "add each as an input",
        ),
        ({"interface": ""}, {}, "arm/commands.data[0] has no rest value", MEASURE),
        (
            {},
            {"rest_from": STATES, "rate_limits": [1.0, np.inf]},
            "data[1] needs rate_limits",
            "it is a position",
        ),
    ],
    ids=["no rest", "a wrong rest", "swapped", "a skipped joint", "a custom driver", "no limit"],
)
def test_a_start_that_would_make_a_joint_jump_is_refused(rig, controller, changes, cause, advice):
    arm = rig.add_node(ForwardController, POSE, **controller)
    rig.start("excitation", **FORWARD | changes)
    assert advice in refusal(rig, cause)
    assert arm.commands == []


def test_a_joint_state_command_that_would_make_a_joint_jump_is_refused(rig):
    rig.add_node(ForwardController, POSE)
    rig.subscribe("goal", JointState)
    elbow = {"inputs": ["goal.position[elbow]"], "amplitudes": [0.2], "rate_limits": [1.0]}
    rig.start("excitation", **FORWARD | elbow, rest_values=[0.0])
    assert "jump to 0" in refusal(rig, "is at -1.57")
    assert rig.heard["goal"] == []


def test_a_joint_near_its_stated_rest_is_led_there_at_the_rate_limit(rig):
    arm = rig.add_node(ForwardController, POSE)
    rig.start("excitation", **FORWARD, rest_values=[0.5, -1.4])
    start_when_ready(rig)
    says(rig, "finished")
    rig.until(lambda: arm.commands[-1] == [0.5, -1.4])
    assert arm.commands[0] == pytest.approx([0.5, -1.57 + 1.0 / 20])


def test_a_velocity_controller_needs_no_rest_values(rig):
    arm = rig.add_node(ForwardController, POSE, "velocity")
    rig.start("excitation", **FORWARD)
    start_when_ready(rig)
    says(rig, "finished")
    rig.until(lambda: arm.commands[-5:] == [[0, 0]] * 5)
    assert np.abs(arm.commands).max() > 0.05


@pytest.mark.parametrize("interface", ["position", ""])
@pytest.mark.parametrize("ending", ["stop", signal.SIGINT])
def test_an_abort_leaves_a_position_where_it_is(rig, interface, ending):
    arm = rig.add_node(ForwardController, POSE, interface)
    slow = {"waveform": "binary", "time_scale": 30.0, "duration": 30.0, "amplitudes": [0.3, 0.3]}
    process = rig.start(
        "excitation", **FORWARD | slow | {"rate_limits": [0.2, 0.2]}, rest_from=STATES
    )
    start_when_ready(rig)
    rig.until(lambda: abs(arm.position[1] - POSE["elbow"]) > 0.15)
    if ending == "stop":
        rig.call("excitation/stop", Trigger)
    else:
        process.send_signal(ending)
    says(rig, "aborted")
    rig.pause(0.6)
    assert np.abs(np.diff(arm.commands, axis=0)).max() == pytest.approx(0.01)
    assert abs(arm.commands[-1][1] - POSE["elbow"]) > 0.15


def test_a_run_needs_a_watched_output(rig):
    arm = rig.add_node(TrajectoryController)
    process = rig.start("excitation", inputs=TRAJECTORY["inputs"], amplitudes=[0.1, 0.1])
    assert (process.wait(), "outputs is empty" in process.log, arm.messages) == (2, True, [])


def test_an_array_that_is_too_short_for_the_controller_is_refused(rig):
    arm = rig.add_node(ForwardController, dict.fromkeys("abcdef", 0.0))
    rig.start(
        "excitation",
        inputs=["arm/commands.data[1]"],
        amplitudes=[0.1],
        outputs=["joint_states.position[a]"],
    )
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


def fastest(arm, until=None):
    """The setpoints' largest speed, over spans that are long beside the messages' jitter."""
    setpoints, span = np.array(arm.setpoints[:until]), 50
    return np.abs(setpoints[span:] - setpoints[:-span]).max() / (span * example.CONTROL_PERIOD)


@pytest.mark.parametrize("ending", ["stop", signal.SIGINT, signal.SIGKILL, signal.SIGSTOP])
def test_an_aborted_trajectory_stops_gently_where_it_is(rig, ending):
    arm = rig.add_node(TrajectoryController)
    # The elbow is on a ramp for 5 s or more after the test moves, whatever the seed.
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


@pytest.mark.parametrize("scaling", [0.1, 0.5, 0.8])
def test_an_arm_whose_speed_is_turned_down_moves_gently_and_is_refused(rig, scaling):
    arm = rig.add_node(TrajectoryController, scaling=scaling)
    rig.start("excitation", **TRAJECTORY | {"rate_limits": [0.5, 0.5]})
    start_when_ready(rig)
    assert "speed scaling" in says(rig, "aborted: the arm did not follow two test moves").message
    rig.until(lambda: arm.messages[1:])
    assert fastest(arm, until=arm.cycles[1]) < 0.5 * scaling
    assert all(len(stop.points) == 1 for stop in arm.messages[1:])
    # The test moves would have gone on for much longer.
    rig.pause(1.0)
    stopped_at = arm.setpoints[-1]
    rig.pause(1.5)
    np.testing.assert_allclose(arm.setpoints[-1], stopped_at, atol=0.005)
    assert fastest(arm) < 0.5


def test_a_stop_during_the_test_moves_leaves_a_slowed_arm_where_it_is(rig):
    arm = rig.add_node(TrajectoryController, scaling=0.1)
    rig.start("excitation", **TRAJECTORY)
    start_when_ready(rig)
    rig.pause(TEST_TIME / 3)
    rig.call("excitation/stop", Trigger)
    stopped_at = arm.setpoints[-1]
    rig.pause(1.0)
    np.testing.assert_allclose(arm.setpoints[-1], stopped_at, atol=0.015)
    assert np.abs(np.diff(arm.setpoints, axis=0)).max() < 0.015


# control_msgs has no wheel, so a Float64 gets the one field that is read of a controller's state.
WITH_A_SCALING_FIELD = """
import runpy, std_msgs.msg
std_msgs.msg.Float64.speed_scaling_factor = std_msgs.msg.Float64.data
runpy.run_module("great_ros.nodes", run_name="__main__")
"""


def test_a_scaling_that_the_controller_reports_bars_a_run_and_aborts_one(rig):
    arm, reported = rig.add_node(TrajectoryController), Float64(data=0.1)
    states = arm.create_publisher(Float64, "~/controller_state", 1)
    arm.create_timer(0.02, lambda: states.publish(reported))
    rig.run("-c", WITH_A_SCALING_FIELD, "excitation", *rig.ros_arguments(**TRAJECTORY))
    assert "lower rate_limits" in refusal(rig, "speed scaling is 10%")
    assert arm.messages == []
    reported.data = 1.0
    start_when_ready(rig)
    rig.until(lambda: arm.messages[3:])
    # No test moves are needed.
    assert example.seconds(arm.messages[0].points[-1].time_from_start) < 1
    reported.data = 0.5
    says(rig, "aborted: the controller's speed scaling is 50%")


def test_a_node_that_was_held_up_does_not_blame_the_sensors_that_it_could_not_hear(rig):
    arm = rig.add_node(TrajectoryController)
    process = rig.start("excitation", **TRAJECTORY)
    start_when_ready(rig)
    rig.until(lambda: arm.messages[1:])
    process.send_signal(signal.SIGSTOP)
    rig.pause(TRAJECTORY["watch_timeout"] + 0.5)
    process.send_signal(signal.SIGCONT)
    assert "the node was held up" in says(rig, "aborted").message


@pytest.mark.parametrize("method", ["command", "abort"])
def test_a_trajectory_that_has_grown_old_while_it_was_built_is_not_sent(rig, method):
    arm, name = rig.add_node(TrajectoryController), "arm_controller/joint_trajectory"
    inputs = tuple(f"{name}.positions[{joint}]" for joint in example.JOINTS)
    settings = ExcitationSettings(inputs=inputs, outputs=STATES, amplitudes=(0.0,) * 3)
    clock = [0.0]
    topic = CommandTopic(rig.node, name, fields_of(settings), settings, lambda: clock[-1])
    rig.until(lambda: topic.discover() or (topic.controller.joints and not topic.objection()))
    topic.begin(np.tile(example.START, (100, 1)), [None] * 3, {})
    topic.command(0.0)
    rig.until(lambda: arm.messages)
    clock.append(1.5)
    getattr(topic, method)(0.2)
    rig.pause(0.3)
    assert len(arm.messages) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rest_from": ["", ""]}, "has no rest value"),
        ({"rest_from": ["", ""], "rest_values": [0, 0]}, "would make it jump to 0"),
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
    file = own_copy(rig, "identify_arm.yaml")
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
        # On a busy computer, trajectories arrive with jitter, which moves some of the dead time
        # into the lag.
        lag, dead_time = found.time_constant.value, found.dead_time.value
        assert lag + dead_time == pytest.approx(time_constant + example.DEAD_TIME, abs=0.025)
        assert lag == pytest.approx(time_constant, abs=0.04)
        assert model.response(index, 1 - index).kind == "no effect"
