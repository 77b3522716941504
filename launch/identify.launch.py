"""Excite a robot and identify it. Ends after one run, with the figures and their files."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

# Seconds until launch kills an identifier that it has asked to end; its last fit comes first.
LAST_FIT = LaunchConfiguration("sigterm_timeout", default="600")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            # No default, since amplitudes must be chosen for the robot.
            DeclareLaunchArgument("params_file", description="one YAML file for both nodes"),
            DeclareLaunchArgument(
                "folder",
                default_value=".",
                description="for model.json and state.npz; made if missing",
            ),
            DeclareLaunchArgument("namespace", default_value=""),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="Take the time from /clock; if not given, the file decides",
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context: LaunchContext) -> list[Node]:
    shared = {
        "package": "great_ros",
        "namespace": LaunchConfiguration("namespace"),
        "output": "screen",
        "on_exit": Shutdown(),
    }
    file, folder = LaunchConfiguration("params_file"), LaunchConfiguration("folder")
    Path(folder.perform(context)).mkdir(parents=True, exist_ok=True)
    results = {
        "model_file": PathJoinSubstitution([folder, "model.json"]),
        "state_file": PathJoinSubstitution([folder, "state.npz"]),
    }
    simulated = LaunchConfiguration("use_sim_time")
    given = [{"use_sim_time": simulated}] if simulated.perform(context) else []
    # In each list of parameters, what comes later wins.
    return [
        Node(
            executable="identifier_node",
            parameters=[results, file, *given],
            sigterm_timeout=LAST_FIT,
            **shared,
        ),
        Node(
            executable="excitation_node",
            parameters=[{"exit_when_done": True}, file, *given],
            **shared,
        ),
    ]
