"""Excite a robot and identify it. Ends after one run, with the figures and their files."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from great_ros.configuration.run_folder import result_files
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
                default_value="",
                description="for model.json and state.npz; if not given, a new one for each run",
            ),
            DeclareLaunchArgument(
                "resume",
                default_value="false",
                description="go on from the earlier run in the folder, with the same robot",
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
    resume = IfCondition(LaunchConfiguration("resume")).evaluate(context)
    results = result_files(folder.perform(context), resume)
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
