"""Play a bag into the identifier alone, with simulated time, and end when the bag does."""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import SetRemap
from launch_ros.substitutions import FindPackageShare

from great_ros.configuration.playback import play_command, remappings
from launch import Action, LaunchContext, LaunchDescription

SHARE = FindPackageShare("great_ros")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            DeclareLaunchArgument(
                "params_file",
                default_value=PathJoinSubstitution([SHARE, "config", "diff_drive.yaml"]),
                description="YAML file that names the signals as they were recorded",
            ),
            DeclareLaunchArgument(
                "namespace",
                default_value="",
                description="Namespace of the node and of relative signals",
            ),
            OpaqueFunction(function=identifier_and_player),
        ]
    )


def identifier_and_player(context: LaunchContext) -> list[Action]:
    bag, rate, params_file, namespace = (
        LaunchConfiguration(name).perform(context)
        for name in ("bag", "rate", "params_file", "namespace")
    )
    renamed = remappings(Path(params_file), namespace)
    # An included file inherits the arguments, so it gets params_file and namespace too.
    identifier = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(
            PathJoinSubstitution([SHARE, "launch", "identifier.launch.py"])
        ),
        launch_arguments={"use_sim_time": "true"}.items(),
    )
    return [
        GroupAction([*(SetRemap(*names) for names in renamed.items()), identifier]),
        ExecuteProcess(cmd=play_command(bag, rate, renamed), output="screen", on_exit=Shutdown()),
    ]
