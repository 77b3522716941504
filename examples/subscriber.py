"""Print each output's prediction for the end of the horizon."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from trajectory_msgs.msg import JointTrajectory


def show(prediction: JointTrajectory) -> None:
    last = prediction.points[-1]
    ahead = last.time_from_start.sec + last.time_from_start.nanosec / 1e9
    for name, value in zip(prediction.joint_names, last.positions, strict=True):
        print(f"{name} in {ahead:g} s: {value:.3f}", flush=True)


rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(JointTrajectory, "identifier/prediction", show, 10)
with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
