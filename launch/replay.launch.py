"""Play a bag into the identifier with simulated time, and end when the bag does."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

# Receive times are only as fine as /clock.
CLOCK_RATE = "500"
# Seconds for the node to start and find the player's topics.
DELAY = "4"


def generate_launch_description() -> LaunchDescription:
    identifier = PathJoinSubstitution(
        [FindPackageShare("great_ros"), "launch", "identifier.launch.py"]
    )
    play = [
        "ros2",
        "bag",
        "play",
        LaunchConfiguration("bag"),
        "--rate",
        LaunchConfiguration("rate"),
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(identifier),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            ExecuteProcess(
                cmd=[*play, "--clock", CLOCK_RATE, "--delay", DELAY],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )
