"""Excite a robot and identify it. Ends after one run, with the figures and their files."""

from launch.actions import DeclareLaunchArgument, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    shared = {
        "package": "great_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
    }
    file, folder = LaunchConfiguration("params_file"), LaunchConfiguration("folder")
    results = {
        "model_file": PathJoinSubstitution([folder, "model.json"]),
        "state_file": PathJoinSubstitution([folder, "state.npz"]),
    }
    return LaunchDescription(
        [
            # No default, since amplitudes must be chosen for the robot.
            DeclareLaunchArgument("params_file", description="one YAML file for both nodes"),
            DeclareLaunchArgument(
                "folder", default_value=".", description="for model.json and state.npz"
            ),
            DeclareLaunchArgument("namespace", default_value=""),
            Node(
                executable="identifier_node",
                # What the file says comes later, and so wins.
                parameters=[results, file],
                # The last fit comes after the request to shut down.
                sigterm_timeout="120",
                on_exit=Shutdown(),
                **shared,
            ),
            Node(
                executable="excitation_node",
                parameters=[{"exit_when_done": True}, file],
                on_exit=Shutdown(),
                **shared,
            ),
        ]
    )
