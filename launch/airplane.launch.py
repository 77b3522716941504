"""Start the simulated airplane and an identifier that gets its input plan."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    default = PathJoinSubstitution([FindPackageShare("great_ros"), "config", "airplane.yaml"])
    nodes = [
        Node(
            package="great_ros",
            executable=executable,
            namespace=LaunchConfiguration("namespace"),
            parameters=[LaunchConfiguration("params_file")],
            remappings=[("identifier/input_plan", "airplane/input_plan")],
            output="screen",
        )
        for executable in ("airplane_node", "identifier_node")
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file", default_value=default, description="YAML file for both nodes"
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of both"),
            *nodes,
        ]
    )
