import runpy
import shutil
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.ros import FLIGHT, ROOT, TIMEOUT, Rig, check_airplane_scenario, values

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from std_srvs.srv import SetBool, Trigger
from support.bags import SIGNALS, flight_messages, write_bag
from support.flights import PERIOD, START

from great_ros import Identifier
from great_ros.cli.main import main as great
from great_ros.configuration import Configuration
from great_ros.core.state.file import StateFile
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.commands import smooth
from great_ros.signals.paths import header_time

AIRPLANE = ["--params-file", ROOT / "config/airplane.yaml"]
PLAN = ["-r", "identifier/input_plan:=airplane/input_plan"]
TURTLEBOT = ROOT.parent / "shared/recordings/bags/tb3_jazzy_real"


def test_the_airplane_scenario_as_two_processes(rig):
    identifier = rig.execute("identifier", *AIRPLANE, *PLAN)
    flight = rig.execute("airplane", *AIRPLANE, "-p", "speed_up:=5")
    listener = rig.example("subscriber.py")
    check_airplane_scenario(rig)
    rig.until(lambda: "airplane/output.position[pitch_rate] in 0.25 s: " in listener.log)
    assert (
        identifier.stop(signal.SIGINT),
        flight.stop(signal.SIGTERM),
        listener.stop(signal.SIGINT),
    ) == (0, 0, 0)
    assert identifier.log.count("settings: ") == 1


def test_a_subscriber_predicts_from_the_basis_topics_alone(rig):
    for topic in ("airplane/input", "airplane/output"):
        rig.subscribe(topic, JointState)
    rig.start("identifier", *AIRPLANE)
    listener = rig.example("basis_subscriber.py")
    # The identifier, the listener and this test must all hear the flight from its start.
    rig.start("airplane", *AIRPLANE, speed_up=5, wait_for_subscribers=3)
    rig.until(lambda: listener.log.count("\n") > 100)
    assert listener.stop(signal.SIGINT) == 0

    # By stamp. A line is like "after 12.050000000 s: 0.1 0.2 0.3".
    lines = [line.split() for line in listener.log.splitlines()[:100]]
    predicted = {int(words[1].replace(".", "")): np.array(words[3:], float) for words in lines}
    heard = rig.heard["airplane/output"]
    rig.until(lambda: heard and header_time(heard[-1]) > max(predicted))
    outputs = {header_time(each): np.array(each.position) for each in heard}
    errors = [abs(predicted[now] - outputs[now + PERIOD]) for now in predicted]
    of_hold = [abs(outputs[now] - outputs[now + PERIOD]) for now in predicted]
    assert len(errors) == 100
    assert np.mean(errors) < 0.2 * np.mean(of_hold)


def test_the_basis_subscriber_does_not_predict_across_a_lost_sample(rig):
    def printed(step):
        seconds, nanoseconds = divmod(START + step * PERIOD, 10**9)
        return f"after {seconds}.{nanoseconds:09d} s" in listener.log

    rig.identifier()
    remaps = ["-r", "airplane/input:=command", "-r", "airplane/output:=state"]
    listener = rig.fork(ROOT / "examples/basis_subscriber.py", *rig.ros_arguments(*remaps))
    rig.until(lambda: rig.fly(10) or listener.log)
    lost = rig.step
    rig.step += 1
    rig.fly(5, pause=0.05)
    rig.until(lambda: printed(lost + 5))
    assert not any(printed(lost + later) for later in range(1, 5))


def test_the_status_names_the_input_to_move(rig):
    rig.identifier()
    rig.inputs = smooth(np.random.default_rng(0), 200, 1)
    rig.outputs = airplane().run(rig.inputs)
    rig.predicts(150)
    assert rig.fresh_status()["radius_advice"] == "command.position[elevator]: move it faster"


@pytest.mark.parametrize(("planned", "mode"), [(1, "forecast"), (0, "forecast"), (0, "hold")])
def test_node_and_replay_agree(rig, tmp_path, planned, mode):
    rig.listen("status", "prediction", "prediction_stddev")
    rig.subscribe("airplane/input", JointState)
    rig.subscribe("airplane/output", JointState)
    rig.start(
        "identifier", *AIRPLANE, *PLAN * planned, reliability="reliable", unplanned_inputs=mode
    )
    rig.says("no publisher")
    overrides = ["speed_up:=10", "steps:=300", "wait_for_subscribers:=2", "error_step:=200"]
    flight = rig.start(
        "airplane", *AIRPLANE, *(part for each in overrides for part in ("-p", each))
    )
    rig.until(
        lambda: len(rig.heard["airplane/output"]) == 300 and rig.status.get("samples") == "300"
    )
    assert flight.wait() == 0
    # Each topic comes at its own pace.
    end = header_time(rig.heard["airplane/output"][-1])
    for name in ("prediction", "prediction_stddev", "airplane/input"):
        rig.until(lambda name=name: end in map(header_time, rig.heard[name][-1:]))

    messages = [
        (f"/{topic}", header_time(each), ("sensor_msgs/msg/JointState", serialize_message(each)))
        for topic in ("airplane/input", "airplane/output")
        for each in rig.heard[topic]
    ]
    bag, replayed = (
        write_bag(tmp_path / "bag", sorted(messages, key=lambda each: each[1])),
        tmp_path / "replayed",
    )
    options = ["--params", AIRPLANE[1], "--bag", replayed, "--unplanned-inputs", mode]
    assert great(["replay", str(bag), *map(str, options)]) == 0
    with AnyReader([replayed]) as reader:
        for name in ("prediction", "prediction_stddev"):
            topic = reader.topics[f"/identifier/{'recorded_inputs/' * planned}{name}"]
            live = {header_time(each): values(each) for each in rig.heard[name]}
            assert topic.msgcount > 200
            for _, time, data in reader.messages(topic.connections):
                np.testing.assert_allclose(
                    live[time], values(reader.deserialize(data, topic.msgtype)), rtol=0, atol=1e-9
                )
    assert rig.status["outliers"] == "1"
    judged = "forecast_error_to_hold" if mode == "forecast" else "held_input_error_to_hold"
    assert rig.status["unplanned_error_to_hold"] == rig.status[judged]


def play_turtlebot(rig, commands_ahead):
    """Publish the recording at ten times its speed, and return its odometry."""
    kinds, odometry = {"cmd_vel": TwistStamped, "odom": Odometry}, []
    rig.connect(**kinds)
    with AnyReader([Path(TURTLEBOT)]) as reader:
        wanted, previous = [each for each in reader.connections if each.topic[1:] in kinds], None
        for connection, time, data in reader.messages(wanted):
            rig.pause((time - (previous or time)) / 1e10)
            previous, topic = time, connection.topic[1:]
            message = deserialize_message(bytes(data), kinds[topic])
            if topic == "odom":
                odometry.append(message)
            else:
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(header_time(message) + commands_ahead, 10**9)
            rig.publishers[topic].publish(message)
    return odometry


@pytest.mark.skipif(not TURTLEBOT.exists(), reason="the shared recordings are absent")
@pytest.mark.parametrize(("time_source", "commands_ahead"), [("auto", 0), ("header", 775_000_000)])
def test_a_real_turtlebot_over_dds(rig, time_source, commands_ahead):
    """The robot's clock is 0.775 s ahead. `great replay` finds 627 samples, and 0.7 of hold."""
    rig.listen("status", "prediction", "basis", "radius")
    file = ["--params-file", ROOT / "config/diff_drive.yaml"]
    rig.start("identifier", *file, time_source=time_source)
    odometry = play_turtlebot(rig, commands_ahead)
    assert int(rig.fresh_status()["samples"]) == pytest.approx(627, rel=0.05)
    assert all(rig.heard.values())
    predicted = np.array([values(each) for each in rig.heard["prediction"]])
    assert np.isfinite(predicted).all()
    assert len(predicted) > 480
    # The robot drove at up to 0.12 m/s, and turned both ways at 0.3 rad/s.
    lowest, highest = np.percentile(predicted, [5, 95], axis=(0, 1))
    assert (lowest > [-0.03, -0.4]).all()
    assert (abs(highest - [0.12, 0.28]) < 0.1).all()
    if time_source == "auto":
        return

    # By header time, the predictions have the robot's stamps, and so can be scored.
    times, samples = (
        np.array([header_time(each) for each in messages]) / 1e9
        for messages in (odometry, rig.heard["prediction"])
    )
    speeds = np.array(
        [[each.twist.twist.linear.x, each.twist.twist.angular.z] for each in odometry]
    )
    rows = times.searchsorted(samples[:, None] + 0.1 * np.arange(6) + 0.02) - 1
    now, coming = speeds[rows[:, :1]], speeds[rows[:, 1:]]
    # Capped, since the recording has a spike of -144 rad/s.
    ours, holds = (np.abs(each - coming).clip(0, 1).mean(axis=(0, 1)) for each in (predicted, now))
    assert (ours < 0.85 * holds).all()


def test_two_topics_are_enough_whatever_their_type(rig):
    rig.listen("status", "prediction")
    process = rig.start(
        "identifier", "-r", "cmd_vel:=drive", inputs=["cmd_vel.linear.x"], outputs=["speed.data"]
    )
    rig.says(f"waiting: no publisher on {rig.namespace}/drive")
    with closing(Rig(rig.folder, rig.namespace)) as other:
        other.listen("status")
        other.connect(drive=Odometry, speed=Float64)
        rig.says("no message on cmd_vel yet")
        other.publishers["drive"].publish(Odometry())
        rig.says("did you mean 'cmd_vel.twist.twist.linear.x'")
    rig.says("no publisher")
    rig.connect(drive=Twist, speed=Float64)
    u, y = fly(0)
    command = Twist()
    # At this pace the warm-up lasts longer than the half second between two statuses.
    for step in range(100):
        command.linear.x = u[step, 0]
        rig.publishers["drive"].publish(command)
        rig.publishers["speed"].publish(Float64(data=y[step, 0]))
        rig.pause(0.05)
    rig.until(lambda: rig.heard["prediction"])
    assert any(" of 40 samples" in each.status[0].message for each in rig.heard["status"])
    assert float(rig.status["sample_period"]) == pytest.approx(0.05, rel=0.5)
    assert process.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize("standard", [True, False])
def test_a_qos_mismatch_is_named(rig, standard):
    rig.listen("status")
    for topic in ("command", "state"):
        rig.node.create_publisher(JointState, topic, qos_profile_sensor_data)
    name = (
        f"qos_overrides.{rig.namespace}/state.subscription.reliability"
        if standard
        else "reliability"
    )
    (rig.folder / "qos.yaml").write_text(f"/**:\n  ros__parameters:\n    {name}: reliable\n")
    process = rig.start("identifier", "--params-file", rig.folder / "qos.yaml", **FLIGHT)
    rig.says(f"QoS mismatch on {rig.namespace}/state")
    rig.until(lambda: "QoS mismatch" in process.log)


def test_clocks_that_disagree_are_named(rig):
    rig.identifier()
    for step in range(30):
        rig.send("state", 1 + step * 50_000_000, a=0)
        rig.send("command", 10**18 + step * 50_000_000, elevator=0)
    assert rig.says("header clocks disagree")["state"] == "waiting"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"past": 0}, "past must be"),
        ({"sample_period": "fast"}, "sample_period must be"),
        ({"outputs": ["odom..x"]}, "cannot read the signal 'odom..x'"),
        ({"outputs": ["a/1b.x"]}, "not a valid topic name"),
        ({"outputs": ["y.data"], "window": 1_000_000}, "the limit is"),
        ({"outputs": ""}, "cannot read the signal"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(rig, parameters, cause):
    process = rig.start("identifier", **(FLIGHT | parameters))
    assert process.wait() == 2
    assert cause in process.log


def test_parameters_are_described_and_services_work(rig):
    rig.subscribe("/diagnostics", DiagnosticArray)
    process = rig.identifier(input_timeout=9, horizn=3, order=3, noise_bound=0.7, drift_bound=0)
    names = list(Configuration.declarations())
    described = dict(
        zip(
            names,
            rig.call("identifier/describe_parameters", DescribeParameters, names=names).descriptors,
            strict=True,
        )
    )
    assert all(each.description and each.read_only for each in described.values())
    assert described["past"].integer_range[0].to_value == 200
    assert (
        rig.call("identifier/get_parameters", GetParameters, names=["input_timeout"])
        .values[0]
        .double_value
        == 9
    )
    assert "did you mean 'horizon'" in process.log
    assert rig.heard["/diagnostics"]

    assert rig.is_accurate(200)
    rig.fresh_status()
    rig.listen("basis")
    rig.until(lambda: rig.heard["basis"])
    assert rig.call("identifier/set_learning", SetBool, data=False).success
    rig.fly(1)
    rig.pause(1.2)
    frozen = rig.heard["basis"][-1].data
    assert rig.is_accurate(100)
    assert rig.says("paused")["certificate"].startswith(("proven", "signal-to-noise"))
    assert rig.heard["basis"][-1].data == frozen
    assert "state_file" in rig.call("identifier/save", Trigger).message

    rig.call("identifier/set_learning", SetBool, data=True)
    assert rig.call("identifier/reset", Trigger).success
    rig.fly(29)
    rig.says("warming up: 20 of 80")


def test_the_basis_has_its_own_rate(rig):
    rig.listen("basis", "radius")
    rig.identifier(basis_rate=0.001)
    assert rig.is_accurate(400)
    assert (len(rig.heard["basis"]), len(rig.heard["radius"])) == (1, 1)


def test_the_node_loads_what_tune_and_replay_write(rig, tmp_path):
    messages = [
        (rig.namespace + topic, time, message) for topic, time, message in flight_messages(400)
    ]
    bag, tuned, state = (
        write_bag(tmp_path / "bag", messages),
        tmp_path / "tuned.yaml",
        tmp_path / "state",
    )
    signals = [each.lstrip("/") for each in SIGNALS]
    fixed = [
        "--time-source",
        "header",
        "--past",
        "3",
        "--noise-bound",
        "1e-05",
        "--sample-period",
        "0.05",
    ]
    assert great(["tune", str(bag), *signals, *fixed, "--write", str(tuned), "--jobs", "1"]) == 0
    assert great(["replay", str(bag), "--params", str(tuned), "--save-state", str(state)]) == 0
    rig.listen("status", "prediction")
    rig.start("identifier", "--params-file", tuned, state_file=str(state))
    rig.connect(command=JointState, state=JointState)
    rig.step = 400
    assert rig.is_accurate(3)


def test_the_node_upgrades_a_version_one_state_file(rig, tmp_path):
    state = shutil.copy(ROOT / "test/core/fixtures/version_1_defaults.npz", tmp_path / "state")
    rig.identifier(state_file=str(state))
    rig.step = 600
    assert rig.is_accurate(6)
    assert rig.call("identifier/save", Trigger).success
    assert StateFile(state).read().version == 4
    assert Identifier.load(state).status.samples == 606


def test_the_airplane_takes_its_input_from_a_topic(rig):
    rig.subscribe("airplane/output", JointState)
    rig.subscribe("airplane/input", JointState)
    rig.start("airplane", input_source="topic", noise=0, speed_up=10, steps=0)
    command = rig.node.create_publisher(Float64, "airplane/command", 1)
    assert list(rig.until(lambda: rig.heard["airplane/output"])[0].position) == [0, 0, 0]
    rig.until(
        lambda: (
            command.publish(Float64(data=2.0))
            or abs(rig.heard["airplane/output"][-1].position[0]) > 1
        )
    )
    rig.until(lambda: rig.heard["airplane/input"][-1].position[0] == 2)


def test_the_airplanes_seed_and_fault(rig):
    rig.subscribe("airplane/output", JointState)
    rig.subscribe("airplane/input", JointState)
    rig.start("airplane", seed=4, fault_step=50, speed_up=10, wait_for_subscribers=1)
    heard = rig.until(
        lambda: rig.heard["airplane/output"][99:] and rig.heard["airplane/output"][:100]
    )
    np.testing.assert_allclose([each.position for each in heard], fly(4, fault_step=50)[1][:100])


def test_the_demo(rig, tmp_path):
    demo = rig.run(ROOT / "examples/demo.py", "--folder", tmp_path, "--speed-up", "10")
    assert demo.wait_while_it_prints(2 * TIMEOUT) == 0
    assert "true distance" in demo.log
    assert "It works" in (tmp_path / "airplane.html").read_text()


@pytest.mark.parametrize(("early", "shown"), [(0, "fit 0"), (1, "fit 0"), (2, "fit 1")])
def test_the_demo_shows_a_fit_from_before_the_fault(rig, early, shown):
    """Of three fits, so many arrive before the fault."""
    demo = runpy.run_path(str(ROOT / "examples/demo.py"))
    watcher = rig.add_node(demo["Watcher"])
    for number in range(3):
        if number == early:
            watcher.outputs = dict.fromkeys(range(demo["FAULT"] + 1))
        status = DiagnosticStatus(message=f"fit {number}")
        watcher.on_responses(DiagnosticArray(status=[status] * 3))
    assert watcher.figures_before_fault.endswith(shown)
