"""What differs between ROS releases, and what users get wrong on their first day."""

import numpy as np
import pytest
from support.ros import FLIGHT

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from great_ros.nodes import main


def file_with(rig, text, heading="/**"):
    (rig.folder / "robot.yaml").write_text(f"{heading}:\n  ros__parameters:\n    {text}\n")
    return "--params-file", rig.folder / "robot.yaml"


def test_one_topics_qos_override_leaves_the_others_alone(rig):
    rig.listen("status", "prediction")
    override = f"qos_overrides.{rig.namespace}/state.subscription.reliability: reliable"
    rig.start("identifier", *file_with(rig, override), **FLIGHT)
    rig.publishers["state"] = rig.node.create_publisher(JointState, "state", 1000)
    rig.until(rig.publishers["state"].get_subscription_count)
    rig.publishers["command"] = rig.node.create_publisher(
        JointState, "command", qos_profile_sensor_data
    )
    rig.connect(command=JointState)
    assert np.isfinite(rig.predicts(150)).all()


def test_the_plain_executor_piles_up_no_callbacks(rig, monkeypatch):
    monkeypatch.setattr(main, "WAKE_EVERY", 0.001)
    executor, finished = SingleThreadedExecutor(context=rig.node.context), Future()
    for _ in range(50):
        main.spin_a_while(executor, finished)
    executor.shutdown()
    assert finished._callbacks == []


@pytest.mark.parametrize("node", ["identifier", "excitation"])
@pytest.mark.parametrize("heading", ["/**", "great"])
def test_a_file_that_gives_no_inputs_says_why(rig, node, heading):
    text = "inputs: []" if heading == "/**" else "inputs: [a.data]"
    process = rig.start(node, *file_with(rig, text, heading))
    assert process.wait() == 2
    assert "inputs is empty" in process.log
    hint = f"or head it '{rig.namespace}/{node}' or '/**'"
    assert ("is headed '/great', so it is ignored" in process.log) == (heading == "great")
    assert (hint in process.log) == (heading == "great")


def test_the_readmes_signal_serves_a_stamped_command(rig):
    rig.listen("status")
    rig.start("identifier", inputs=["cmd_vel.linear.x"], outputs=["speed.data"], sample_period=0.02)
    rig.connect(cmd_vel=TwistStamped, speed=Float64)
    for _ in range(20):
        rig.publishers["cmd_vel"].publish(TwistStamped())
        rig.publishers["speed"].publish(Float64())
        rig.pause(0.02)
    status = rig.fresh_status()
    assert (int(status["samples"]) > 10, status["incomplete"]) == (True, "0")


def test_diagnostics_warn_only_when_the_user_should_act(rig):
    rig.subscribe("/diagnostics", DiagnosticArray)
    rig.inputs = np.sin(0.3 * np.arange(1000))[:, None]
    rig.outputs = np.roll(rig.inputs, 2) * [1, 2, 3]
    rig.identifier()
    rig.fly(300, pause=0.005)
    rig.says("stale")
    rig.fresh_status()
    ours = [
        each.status[0] for each in rig.heard["/diagnostics"] if rig.namespace in each.status[0].name
    ]
    levels = {each.message.partition(":")[0]: each.level for each in ours}
    assert (levels["poorly excited"], levels["stale"]) == (b"\0", b"\1")
    assert {each.name for each in ours} == {f"identifier: {rig.namespace}/identifier"}
    assert rig.heard["status"][-1].status[0].name == f"{rig.namespace}/identifier"


def test_an_output_is_called_silent_only_once_the_samples_have_stopped(rig):
    # So many iterations make the node work on for a while after it has taken the last message.
    rig.identifier(iterations=100)
    rig.fly(300, pause=0)
    silent = f"no message on {rig.namespace}/state for"
    rig.says(silent)
    messages = [each.status[0].message for each in rig.heard["status"]]
    assert {each.partition(":")[0] for each in messages if silent in each} == {"stale"}


def test_diagnostics_can_be_turned_off(rig):
    rig.identifier(publish_diagnostics=False)
    topics = rig.node.get_publisher_names_and_types_by_node("identifier", rig.namespace)
    assert "/diagnostics" not in dict(topics)
