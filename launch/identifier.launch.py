"""Start the identifier beside a robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchContext, LaunchDescription

# Seconds until launch kills an identifier that it has asked to end; its last fit comes first.
LAST_FIT = LaunchConfiguration("sigterm_timeout", default="600")


def generate_launch_description() -> LaunchDescription:
    default = PathJoinSubstitution([FindPackageShare("great_ros"), "config", "diff_drive.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file", default_value=default, description="YAML file that names the signals"
            ),
            DeclareLaunchArgument(
                "namespace",
                default_value="",
                description="Namespace of the node and of relative signals",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="Take the time from /clock; if not given, the file decides",
            ),
            OpaqueFunction(function=identifier),
        ]
    )


def identifier(context: LaunchContext) -> list[Node]:
    simulated = LaunchConfiguration("use_sim_time")
    given = [{"use_sim_time": simulated}] if simulated.perform(context) else []
    return [
        Node(
            package="great_ros",
            executable="identifier_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[LaunchConfiguration("params_file"), *given],
            sigterm_timeout=LAST_FIT,
            output="screen",
        )
    ]
