"""An arm under joint_trajectory_controller: its trajectories as the input, or its reference."""

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import header, joints, make, write_bag
from support.flights import START, lag, steps, white

STEP, TIME_CONSTANT, DEAD_STEPS = 0.004, 0.1, 5
TRAJECTORY = "/arm/joint_trajectory.positions[elbow]"
REFERENCE = "/arm/controller_state.reference.positions[elbow]"
OUTPUT = ["--output", "/joint_states.position[elbow]", "--json"]
STATE_TYPE = "control_msgs/msg/JointTrajectoryControllerState"
STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    get_types_from_msg(
        "std_msgs/Header header\nstring[] joint_names\n"
        "trajectory_msgs/JointTrajectoryPoint reference\n"
        "trajectory_msgs/JointTrajectoryPoint feedback",
        STATE_TYPE,
    )
)


def point(seconds, positions=(), velocities=(), effort=()):
    arrays = (np.array(values, float) for values in (positions, velocities, (), effort))
    duration = make("builtin_interfaces/Duration", *divmod(round(seconds * 1e9), 10**9))
    return make("trajectory_msgs/JointTrajectoryPoint", *arrays, duration)


def trajectory(seconds, points, names=("elbow",)):
    message = make("trajectory_msgs/JointTrajectory", header(0), list(names), points)
    return "/arm/joint_trajectory", START + round(seconds * 1e9), message


def streamed():
    """A goal for 0.2 s on is sent every 0.1 s, and led to from the measured position."""
    goals, noise = np.repeat(0.3 * steps(0, 100, 3, 15).ravel(), 25), 1e-4 * white(0, 5000).ravel()
    position, delayed = 0.0, [0.0] * DEAD_STEPS
    for step, goal in enumerate(goals):
        time = START + round(step * STEP * 1e9)
        if step % 25 == 0:
            yield trajectory(step * STEP, [point(0.2, [goal])])
            origin = position
        reference = origin + (goal - origin) * (step % 25) / 50
        points = point(0, [0.5, reference]), point(0, [0.5, position])
        state = STORE.types[STATE_TYPE](header(time), ["wrist", "elbow"], *points)
        yield "/arm/controller_state", time, state
        yield "/joint_states", time, joints(time, elbow=position + noise[step])
        delayed.append(reference)
        position -= np.expm1(-STEP / TIME_CONSTANT) * (delayed.pop(0) - position)


def test_streamed_points_give_no_figures_and_the_reference_gives_the_true_lag(great, tmp_path):
    bag = write_bag(tmp_path / "bag", streamed(), store=STORE)
    doubted = great("replay", bag, "--input", TRAJECTORY, *OUTPUT).json
    (response,), warnings = doubted["model"]["responses"], doubted["warnings"]
    assert (response["kind"], "controller_state" in response["reason"]) == ("unknown", True)
    assert "from the measured state" in warnings[0]
    assert f"take {REFERENCE} as the input" in warnings[0]

    result = great("replay", bag, "--input", REFERENCE, *OUTPUT).json
    (response,) = result["model"]["responses"]
    figures = [response[name]["value"] for name in ("gain", "time_constant", "dead_time")]
    assert figures == pytest.approx([1, TIME_CONSTANT, DEAD_STEPS * STEP], rel=0.03)
    assert not result["warnings"]


def test_a_trajectory_that_begins_where_it_stands_gives_the_true_dead_time(great, tmp_path):
    times, knots = np.arange(10_000) * 0.002, 0.3 * white(0, 81).ravel()
    y = lag(np.interp(times + 0.001, np.arange(81) / 4, knots), TIME_CONSTANT / 0.002, 20)
    y += 1e-4 * white(1, len(y)).ravel()
    messages = [
        trajectory(first / 4, [point(step / 4, [knots[first + step]]) for step in range(9)])
        for first in range(0, 80, 8)
    ]
    stamps = (START + np.arange(3, 10_000, 10) * 2_000_000).tolist()
    for time, position in zip(stamps, y[3::10], strict=True):
        messages.append(("/joint_states", time, joints(time, elbow=position)))
    bag = write_bag(tmp_path / "bag", sorted(messages, key=lambda message: message[1]))
    (response,) = great("replay", bag, "--input", TRAJECTORY, *OUTPUT).json["model"]["responses"]
    assert response["dead_time"]["value"] == pytest.approx(0.04, abs=0.002)


RAMP = [point(0, [0, 0]), point(1, [1, 1])]
BOTH = "elbow", "wrist"


@pytest.mark.parametrize(
    ("points", "names", "later_motion", "caveat"),
    [
        (RAMP, BOTH[::-1], 0, None),
        ([point(0, [0]), point(1, [1])], ["elbow"], 0, "its joints vary"),
        ([point(0, [0, 0], [0, 0]), point(1, [1, 1], [0, 1])], BOTH, 0, "end at a standstill"),
        ([point(0, velocities=[1, 1]), point(1, velocities=[0, 0])], BOTH, 0, "without positions"),
        ([point(0, [0, 0], effort=[1, 1])], BOTH, 0, "efforts"),
        (RAMP, BOTH, 1, "goals sent by action"),
    ],
)
def test_what_the_controller_may_read_otherwise_is_named(
    great, tmp_path, points, names, later_motion, caveat
):
    times = np.arange(100) / 10
    positions = np.interp(times, [0, 1, 7, 8], [0, 1, 1, 1 + later_motion])
    positions += 1e-3 * white(0, 100).ravel()
    messages = [trajectory(0, RAMP, BOTH), trajectory(0.05, points, names)]
    for time, position in zip(START + np.arange(100) * 10**8, positions, strict=True):
        messages.append(("/joint_states", int(time), joints(int(time), elbow=position)))
    bag = write_bag(tmp_path / "bag", sorted(messages, key=lambda message: message[1]))
    warnings = great("replay", bag, "--input", TRAJECTORY, *OUTPUT).json["warnings"]
    found = [caveat in text for text in warnings if REFERENCE in text]
    assert found == ([True] if caveat else [])
