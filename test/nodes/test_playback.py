"""The names under which replay.launch.py plays a bag. The test's own node publishes them."""

import pytest
from support.ros import FLIGHT

from sensor_msgs.msg import JointState

from great_ros.configuration.playback import play_command, remappings
from great_ros.errors import FileError
from great_ros.offline.parameter_file import format_parameters


def test_the_identifier_predicts_from_a_bag_that_no_robot_hears(rig):
    file = rig.folder / "flight.yaml"
    file.write_text(format_parameters(FLIGHT, []))
    renamed = remappings(file, rig.namespace)
    rig.subscribe("command", JointState)
    rig.listen("status", "prediction")
    for topic in ("command", "state"):
        played = renamed[f"{rig.namespace}/{topic}"]
        rig.publishers[topic] = rig.node.create_publisher(JointState, played, 1000)
    rules = [word for names in renamed.items() for word in ("-r", ":=".join(names))]
    rig.start("identifier", "--params-file", file, *rules, use_sim_time=True)
    rig.connect(command=JointState, state=JointState)
    assert rig.is_accurate(200)
    assert rig.heard["command"] == []


@pytest.mark.parametrize("namespace", ["robot", "/robot", "/robot/"])
def test_only_the_identifiers_topics_are_played_and_each_is_renamed(tmp_path, namespace):
    (tmp_path / "robot.yaml").write_text(
        """
/**:
  ros__parameters:
    inputs: ["cmd_vel.linear.x", "cmd_vel.angular.z"]
/robot/identifier:
  ros__parameters:
    outputs: ["unwrap(/imu.orientation.z)", "~/extra.data"]
/other/identifier:
  ros__parameters:
    outputs: ["/other/odom.pose.pose.position.x"]
"""
    )
    command = play_command("my bag", "2.0", remappings(tmp_path / "robot.yaml", namespace))
    topics = ["/robot/cmd_vel", "/imu", "/robot/identifier/extra", "/robot/identifier/input_plan"]
    rules = [f"{name}:=/replay{name}" for name in (*topics, "/clock")]
    assert command[command.index("--topics") :] == ["--topics", *topics, "--remap", *rules]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no inputs"),
        ("/x: {ros__parameters: {inputs: [a.b]}}", "has no inputs"),
        ("[", "cannot read"),
    ],
)
def test_nothing_is_played_for_a_file_without_signals(tmp_path, text, cause):
    (tmp_path / "robot.yaml").write_text(text)
    with pytest.raises(FileError, match=cause):
        remappings(tmp_path / "robot.yaml", "")
