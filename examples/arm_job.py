"""Sends the simulated arm round the same five poses, again and again."""

import signal
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

JOINTS = ["shoulder", "elbow", "wrist"]
# In radians. The first is where the arm starts.
POSES = [[0.6, -1.57, 1], [1.1, -1, 0.4], [0.3, -0.6, 0.9], [0.9, -1.9, 1.5], [0.1, -1.2, 0.6]]
# In seconds: from one move to the next, and how long a move takes.
EVERY, MOVE = 1.3, 1.0


class Job(Node):
    def __init__(self, namespace: str = "example", **options: Any) -> None:
        # In a namespace, so that no real arm hears these commands.
        super().__init__("arm_job", namespace=namespace, **options)
        self.moves = pairwise(cycle(np.array(POSES)))
        self.goals = self.create_publisher(JointTrajectory, "arm_controller/joint_trajectory", 10)
        self.create_timer(EVERY, self.send_move)

    def send_move(self) -> None:
        start, goal = next(self.moves)
        message = JointTrajectory(joint_names=JOINTS)
        message.header.stamp = self.get_clock().now().to_msg()
        for share in np.linspace(0, 1, 51):
            eased = start + (goal - start) * (1 - np.cos(np.pi * share)) / 2
            time = Duration(seconds=share * MOVE).to_msg()
            message.points.append(
                JointTrajectoryPoint(positions=eased.tolist(), time_from_start=time)
            )
        self.goals.publish(message)


if __name__ == "__main__":
    # Leave Ctrl-C to rclpy's own handler. A KeyboardInterrupt in rclpy can end in a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rclpy.init()
    try:
        rclpy.spin(Job())
    except Exception:
        # A signal shuts ROS down at any moment, and the call that is under way then fails.
        if rclpy.ok():
            raise
