"""Clocks, losses and commands as real robots have them, each on a real process."""

import numpy as np
import pytest
from support.ros import values

from builtin_interfaces.msg import Duration
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from support.flights import PERIOD, START
from support.flights import lag
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from great_ros.nodes.messages import LATCHED


@pytest.fixture(autouse=True)
def _punctual(rig):
    rig.punctual = True


def state(rig, step, stamp):
    rig.send("state", stamp, **dict(zip("abc", rig.outputs[step], strict=True)))


def assert_learned(rig, samples, gaps=0):
    rig.until(lambda: int(rig.status["samples"]) >= samples)
    assert float(rig.status["error_to_hold"]) < 0.5
    assert (rig.status["gaps"], rig.status["time_jumps"]) == (str(gaps), "0")


def test_bursts_from_a_robot_with_its_own_clock(rig):
    rig.identifier(time_source="auto", sample_period=0.0)
    period = 20_000_000
    start = rig.node.get_clock().now().nanoseconds
    for step in range(300):
        rig.pause((start + step * period - rig.node.get_clock().now().nanoseconds) / 1e9)
        rig.send("command", start + step * period, elevator=rig.inputs[step, 0])
        for earlier in range(step - 4, step + 1) if step % 5 == 4 else ():
            state(rig, earlier, 10**9 + earlier * period)
    assert_learned(rig, 295)
    assert (rig.status["clocks"], rig.status["sample_period"]) == (
        "command: stamps, state: stamps",
        "0.02",
    )
    stamp = rig.heard["prediction"][-1].header.stamp
    assert stamp.sec + stamp.nanosec / 1e9 == pytest.approx((start + 299 * period) / 1e9, abs=0.2)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_coarse_simulated_clock(rig, stamped):
    clock = rig.node.create_publisher(Clock, "clock", 100)
    rig.identifier("-r", f"/clock:={rig.namespace}/clock", use_sim_time=True, time_source="auto")
    rig.until(clock.get_subscription_count)
    for step in range(300):
        stamp = START + step * PERIOD
        if step % 5 == 0:
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(stamp, 10**9)
            # Time for the node to take the last tick's messages, if they have no stamps.
            rig.pause(0.03 if stamped else 0.1)
            clock.publish(message)
            rig.pause(0.03)
        rig.send("command", stamp * stamped, elevator=rig.inputs[step, 0])
        state(rig, step, stamp * stamped)
        rig.pause(0.002)
    # Without stamps, the spacing within a tick is known only after the first.
    assert_learned(rig, 290, gaps=int(not stamped))
    assert rig.status["duplicates"] == "0"


def test_predictions_go_on_through_lost_messages(rig):
    # In real time, since a busy computer's jitter would grow with any speed-up.
    rig.identifier(time_source="auto", sample_period=0.02)
    period, start = 20_000_000, rig.node.get_clock().now().nanoseconds + 10**8
    # The commands begin sooner and end later, so that jitter leaves no output without one.
    for step in range(-5, 405):
        rig.pause((start + step * period - rig.node.get_clock().now().nanoseconds) / 1e9)
        rig.send("command", start + step * period, elevator=rig.inputs[step, 0])
        if 0 <= step < 400 and step % 25 not in (20, 21):
            state(rig, step, start + step * period)
    assert_learned(rig, 400)
    assert (rig.status["lost_samples"], rig.status["non_finite"]) == ("32", "0")
    stamps = [
        each.header.stamp.sec + each.header.stamp.nanosec / 1e9 for each in rig.heard["prediction"]
    ]
    assert np.diff(stamps).max() < 1.5 * 0.02


def test_a_latched_command_from_before_the_start_and_advice_on_pauses(rig):
    command = rig.node.create_publisher(Float64, "command", LATCHED)
    command.publish(Float64(data=1.0))
    rig.listen("status")
    rig.start("identifier", inputs=["command.data"], outputs=["speed.data"], sample_period=0.02)
    rig.connect(speed=Float64)

    def drive(seconds):
        for _ in range(round(seconds / 0.02)):
            rig.publishers["speed"].publish(Float64(data=np.random.default_rng().normal()))
            rig.pause(0.02)

    drive(1.2)
    assert int(rig.fresh_status()["samples"]) > 30
    for value in (2.0, 3.0):
        command.publish(Float64(data=value))
        drive(1.2)
    assert "command pauses 2 times" in rig.says("set input_timeout")["advice"]


def test_a_trajectorys_rest_is_the_plan(rig):
    rig.listen("status", "prediction")
    rig.start(
        "identifier",
        inputs=["arm.positions[a]"],
        outputs=["unwrap(state.position[a])"],
        time_source="header",
        sample_period=0.05,
    )
    rig.connect(arm=JointTrajectory, state=JointState)
    knots = np.random.default_rng(0).normal(size=151)
    angle = lag(np.interp(np.arange(300), 2 * np.arange(151), knots), 2)
    message = JointTrajectory(joint_names=["a"])
    message.header.stamp.sec = START // 10**9
    for index, knot in enumerate(knots):
        seconds, rest = divmod(2 * index * PERIOD, 10**9)
        message.points.append(
            JointTrajectoryPoint(
                positions=[knot], time_from_start=Duration(sec=seconds, nanosec=rest)
            )
        )
    for step in range(290):
        rig.send("state", START + step * PERIOD, a=angle[step] % (2 * np.pi))
        if step == 0:
            rig.pause(0.02)
            rig.publishers["arm"].publish(message)
        rig.pause(0.004)
    rig.until(lambda: int(rig.status["samples"]) > 280)
    rig.fresh_status()
    errors = values(rig.heard["prediction"][-1])[:, 0] - angle[290:295]
    # The count of whole turns depends on which message the node happened to sample first.
    np.testing.assert_allclose(errors, 2 * np.pi * round(errors[0] / (2 * np.pi)), atol=0.01)
