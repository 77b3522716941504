"""Each fault meets a real process, which must stay up, say what happened and recover."""

import signal

import numpy as np
import pytest
from support.ros import values

from builtin_interfaces.msg import Duration
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from support.flights import PERIOD, START
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from great_ros import Identifier, Settings

OF_AIRPLANE = {
    "inputs": ["airplane/input.position[0]"],
    "outputs": ["airplane/output.position[:]"],
    "time_source": "header",
}


@pytest.fixture
def tracking(rig):
    rig.identifier()
    assert rig.is_accurate(200)
    return rig


def test_a_publisher_dies_and_returns(rig):
    rig.listen("status", "prediction")
    rig.start("identifier", **OF_AIRPLANE)
    flight = rig.start("airplane", speed_up=5, steps=0)
    rig.says("tracking")
    flight.stop(signal.SIGKILL)
    assert "airplane/" in rig.says("stale: no ")["reason"]
    rig.heard["prediction"].clear()
    rig.start("airplane", speed_up=5, steps=0)
    rig.until(lambda: rig.heard["prediction"])
    assert not any("of 80" in each.status[0].message for each in rig.heard["status"][-2:])
    rig.says("tracking")


def test_the_clock_is_absent_pauses_and_jumps_either_way(rig):
    rig.punctual = True
    clock = rig.node.create_publisher(Clock, "clock", 100)
    rig.identifier("-r", f"/clock:={rig.namespace}/clock", use_sim_time=True, time_source="receive")
    rig.says("nothing has come on /clock")

    def play(samples):
        rig.heard["prediction"].clear()
        for _ in range(samples):
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(START + rig.step * PERIOD, 10**9)
            clock.publish(message)
            rig.pause(0.004)
            rig.fly(1, pause=0.004)
        assert np.isfinite(
            [values(each) for each in rig.until(lambda: rig.heard["prediction"])]
        ).all()

    play(150)
    rig.says("stale: the clock is paused")
    rig.step += 100_000
    play(30)
    rig.says("a gap in the outputs")
    rig.step = 0
    play(30)
    rig.says("time jumped back")


def test_a_bag_loops(tracking):
    tracking.step = 0
    assert tracking.is_accurate(12)
    assert tracking.says("time jumped back")["time_jumps"] == "1"


def test_joints_are_reordered_and_then_missing(tracking):
    assert tracking.is_accurate(30, lambda outputs: {"extra": 9} | dict(reversed(outputs.items())))
    tracking.fly(30, lambda outputs: {"a": outputs["a"], "c": outputs["c"]})
    tracking.says("stale: state.position[b]: no element is named 'b'")
    assert tracking.is_accurate()
    assert tracking.says("tracking")["changes"] == "0"


def test_values_that_are_not_finite(tracking):
    for value in (np.nan, np.inf, 1e308):
        tracking.predicts(1, lambda outputs, value=value: outputs | {"b": value})
        assert tracking.is_accurate()
    tracking.until(lambda: tracking.status["non_finite"] == "3")


def test_an_array_changes_length(rig):
    rig.listen("status", "prediction")
    rig.start(
        "identifier", inputs=["command.position[0]"], outputs=["array.data[:]"], sample_period=0.01
    )
    rig.connect(command=JointState, array=Float64MultiArray)

    def publish_until(length, condition):
        def tick():
            rig.step += 1
            rig.send("command", 0, elevator=rig.inputs[rig.step % 1000, 0])
            rig.publishers["array"].publish(
                Float64MultiArray(data=rig.outputs[rig.step % 1000, :length].tolist())
            )
            rig.pause(0.01)
            return condition()

        rig.heard["prediction"].clear()
        return rig.until(tick)

    publish_until(0, lambda: "has 0 elements" in rig.status["message"])
    publish_until(2, lambda: rig.heard["prediction"])
    publish_until(
        1, lambda: "stale: array.data[1]: the array has 1 elements" in rig.status["message"]
    )
    assert values(publish_until(3, lambda: rig.heard["prediction"])[-1]).shape == (5, 2)
    publish_until(3, lambda: "now has 3 elements" in rig.status["message"])


def test_two_publishers_share_a_topic(tracking):
    first, second = (
        tracking.publishers["state"],
        tracking.node.create_publisher(JointState, "state", 100),
    )
    tracking.says("2 publishers share")
    for _ in range(30):
        tracking.fly(1)
        tracking.publishers["state"] = second
        tracking.send("state", START + (tracking.step - 3) * PERIOD + 1, a=50, b=50, c=50)
        tracking.publishers["state"] = first
    assert tracking.is_accurate()
    tracking.node.destroy_publisher(second)
    tracking.until(lambda: "share" not in tracking.status["message"])


def test_a_malformed_plan_is_ignored_and_a_good_one_used(tracking):
    tracking.connect(**{"identifier/input_plan": JointTrajectory})
    publish = tracking.publishers["identifier/input_plan"].publish
    for positions, cause in (([1.0, 2.0], "2 positions"), ([np.nan], "not finite")):
        publish(JointTrajectory(points=[JointTrajectoryPoint(positions=positions)]))
        tracking.says(cause)
        assert tracking.is_accurate()

    start = tracking.step - 1
    points = [
        JointTrajectoryPoint(
            positions=[tracking.inputs[start + step, 0]],
            time_from_start=Duration(nanosec=step * PERIOD),
        )
        for step in range(12)
    ]
    publish(JointTrajectory(joint_names=["elevator"], points=points))
    assert tracking.fresh_status()["bad_plans"] == "2"
    np.testing.assert_allclose(
        tracking.predicts(2), tracking.outputs[start + 3 : start + 8], atol=1
    )


def test_under_overload_the_newest_data_wins(rig):
    rig.identifier(queue_depth=50, iterations=100)
    rig.fly(150, pause=0.02)
    rig.fly(3000, pause=0.0002)
    assert rig.is_accurate(30)
    rig.says("overloaded")
    status = rig.fresh_status()
    assert int(status["dropped_samples"]) > 100
    assert int(status["samples"]) > 150 + 50
    assert int(status["samples"]) + int(status["dropped_samples"]) <= rig.step


def test_a_restart_is_warm(rig, tmp_path):
    path = tmp_path / "state.npz"
    first = rig.identifier(state_file=str(path), save_period=0)
    assert "nothing to save" in rig.call("identifier/save", Trigger).message
    rig.predicts(150)
    assert not path.exists()
    assert rig.call("identifier/save", Trigger).success
    assert Identifier.load(path).status.samples == 150
    rig.predicts(50)
    assert first.stop(signal.SIGTERM) == 0
    assert Identifier.load(path).status.samples == 200
    rig.identifier(state_file=str(path), sample_period=0)
    assert rig.is_accurate(5)


def test_a_state_file_serves_a_rate_that_is_a_little_different(rig, tmp_path):
    path = tmp_path / "state.npz"
    first = rig.identifier(state_file=str(path), sample_period=0)
    rig.predicts(150)
    assert first.stop(signal.SIGTERM) == 0
    rig.period = round(1.025 * PERIOD)
    rig.identifier(state_file=str(path), sample_period=0)
    rig.fly(200)
    status = rig.fresh_status()
    assert float(status["sample_period"]) == pytest.approx(rig.period / 1e9, rel=2e-3)
    assert not status["warnings"]
    assert rig.call("identifier/save", Trigger).success
    assert Identifier.load(path).status.samples == pytest.approx(350, abs=2)


def test_sigkill_during_a_save_leaves_the_last_good_file(rig, tmp_path):
    folder = tmp_path / "state"
    folder.mkdir()
    # A long window makes each save slow enough to be caught in the act.
    parameters = {"state_file": str(folder / "model"), "save_period": 0.1, "window": 3000}
    process = rig.identifier(**parameters)
    rig.predicts(150)
    rig.call("identifier/save", Trigger)

    def killed_while_writing():
        process.send_signal(signal.SIGSTOP)
        writing = bool(list(folder.glob(".*/*")))
        process.send_signal(signal.SIGKILL if writing else signal.SIGCONT)
        return writing

    rig.until(killed_while_writing)
    process.wait()
    assert Identifier.load(folder / "model").status.samples == 150
    restarted = rig.identifier(**parameters)
    # DDS may go on sending to the dead process for a while.
    rig.until(lambda: rig.fly(1, pause=0.1) or rig.status["samples"] != "0")
    assert rig.is_accurate(5)
    assert "loaded" in restarted.log
    assert restarted.stop(signal.SIGINT) == 0
    assert [path.name for path in folder.iterdir()] == ["model"]


@pytest.mark.parametrize("kind", ["damaged", "past is 2 there", "n_outputs is 1 there"])
def test_a_refused_state_file_is_never_overwritten(rig, tmp_path, kind):
    path = tmp_path / "state"
    Identifier(1, 1, Settings(past=2 if "past" in kind else 5)).save(path)
    before = path.read_bytes()[: 999 if kind == "damaged" else None]
    path.write_bytes(before)
    process = rig.identifier(state_file=str(path), save_period=0.1)
    assert rig.is_accurate(200)
    rig.says(kind)
    assert not rig.call("identifier/save", Trigger).success
    assert process.stop(signal.SIGINT) == 0
    assert path.read_bytes() == before
