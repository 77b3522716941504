"""An arm with independent joints loses one sensor, and gets it back."""

from support.ros import FLIGHT, values

import numpy as np
import pytest

from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support.flights import PERIOD, START, lag, steps, white

from great_ros import Identifier
from great_ros.signals.paths import header_time

U = np.hstack([steps(seed, 2000) for seed in range(2)])
Y = lag(U, 4) + 0.002 * white(0, *U.shape)


def start(rig, knee_topic, **parameters):
    outputs = ["state.position[hip]", f"{knee_topic}.position[knee]"]
    signals = {"inputs": ["command.position[:]"], "outputs": outputs}
    rig.listen("status", "prediction", "prediction_stddev", "comparison", "sensitivity", "basis")
    process = rig.start("identifier", **(FLIGHT | signals), independent=True, **parameters)
    rig.connect(**dict.fromkeys(["command", "state", knee_topic], JointState))
    return process


def work(rig, samples, knee_topic, fault=""):
    """Returns the first step of the last sample's prediction, less what will be measured."""
    for count in range(rig.step, rig.step + samples):
        stamp, step = START + count * PERIOD, count % len(U)
        messages = {"state": {"hip": Y[step, 0]}}
        if fault != "absent":
            messages.setdefault(knee_topic, {})["knee"] = np.nan if fault else Y[step, 1]
        rig.send("command", stamp, hip=U[step, 0], knee=U[step, 1])
        for topic, positions in messages.items():
            rig.send(topic, stamp, **positions)
        rig.pause(0.003)
    rig.step += samples
    for topic in ("prediction", "prediction_stddev", "comparison"):
        rig.until(lambda t=topic: rig.heard[t] and header_time(rig.heard[t][-1]) == stamp)
    return values(rig.heard["prediction"][-1])[0] - Y[rig.step % len(U)]


@pytest.mark.parametrize(
    ("topic", "fault"), [("state", "not finite"), ("state", "absent"), ("knee", "absent")]
)
def test_a_dead_sensor_is_nan_and_named_and_the_other_joint_goes_on(rig, tmp_path, topic, fault):
    process = start(rig, topic, state_file=str(tmp_path / "state"))
    # It is dead from the start, and then once more.
    for _ in range(2):
        hip, knee = work(rig, 100, topic, fault)
        assert (abs(hip) < 0.1, np.isnan(knee)) == (True, True)
        stddev, curves = values(rig.heard["prediction_stddev"][-1]), rig.heard["comparison"][-1]
        assert (np.isnan(stddev) == [False, True]).all()
        assert np.isnan(curves.position).tolist() == [False] * 4 + [True] * 4
        rig.until(
            lambda: work(rig, 1, topic, fault).size and "stale: joint 2 (knee)" in process.log
        )
        rig.until(
            lambda: (
                work(rig, 1, topic, fault).size
                and np.isnan(rig.heard["sensitivity"][-1].data).sum() == 25
            )
        )
        assert np.isfinite(rig.until(lambda: rig.heard["basis"])[-1].data).all()
        assert rig.call("identifier/save", Trigger).success
        assert np.isnan(Identifier.load(tmp_path / "state").predict().outputs[0]).sum() == 1
        assert abs(work(rig, 100, topic)).max() < 0.1
    stamps = [header_time(each) for each in rig.heard["prediction"]]
    assert set(np.diff(stamps)) == {PERIOD}


def test_the_status_names_a_topic_that_the_samples_go_on_without(rig):
    start(rig, "knee")
    work(rig, 100, "knee")

    def is_named():
        work(rig, 20, "knee", "absent")
        return "no message on" in rig.status["warnings"]

    rig.until(is_named)
    assert rig.status["reason"].startswith("joint 2 (knee): ")
    assert rig.status["warnings"].startswith(f"no message on {rig.namespace}/knee for")


def test_the_other_joints_health_is_still_judged(rig):
    rig.listen("health")
    start(rig, "state")
    for _ in range(5):
        work(rig, 200, "state")
    assert rig.call("identifier/set_reference", Trigger).success

    def has_no_samples():
        work(rig, 20, "state", "not finite")
        return ["no samples come" in each.message for each in rig.heard["health"][-1].status]

    rig.until(lambda: has_no_samples() == [False, True])


def test_a_topic_whose_size_is_unknown_is_waited_for_by_name(rig):
    outputs = ["state.position[:]", "knee.position[:]"]
    rig.listen("status")
    rig.start("identifier", inputs=["command.position[:]"], outputs=outputs, independent=True)
    rig.connect(command=JointState, state=JointState, knee=JointState)
    rig.send("command", START, hip=0, knee=0)
    rig.send("state", START, hip=0)
    assert rig.says("no message on knee yet")["state"] == "waiting"
