"""A simulated differential drive with lag, dead time and noise, to try things on.

Two parameters add what real bases have. Each has a value for the speed and one for the turn rate:

    python3 examples/diff_drive.py --ros-args \\
      -p "acceleration_limits:=[0.5, 2.0]" -p "dead_zones:=[0.03, 0.1]"
"""

import signal
from collections import deque

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

# Of the odometry. The identifier's sample_period is best a whole multiple of it.
PERIOD = 0.01
# For the speed and the turn rate; times in seconds.
GAINS, TIME_CONSTANTS, DEAD_TIME = np.array([0.9, 0.8]), np.array([0.4, 0.25]), 0.2
NOISE = np.array([0.003, 0.01])


class Drive(Node):
    def __init__(self) -> None:
        # In a namespace, so that no real base hears the commands that are meant for this one.
        super().__init__("drive", namespace="example")
        self.acceleration_limits = self.option("acceleration_limits", default=np.inf)
        self.dead_zones = self.option("dead_zones", default=0.0)
        self.random, self.time = np.random.default_rng(0), self.get_clock().now().nanoseconds / 1e9
        self.commands: deque[tuple[float, np.ndarray]] = deque()
        self.wanted, self.limited, self.velocity = np.zeros((3, 2))
        self.position, self.heading = np.zeros(2), 0.0
        self.odometry = self.create_publisher(Odometry, "odom", 10)
        self.create_subscription(Twist, "cmd_vel", self.on_command, 10)
        self.create_timer(PERIOD, self.tick)

    def option(self, name: str, default: float) -> np.ndarray:
        values = np.array(self.declare_parameter(name, [default, default]).value)
        if values.shape != (2,) or not (values >= 0).all():
            raise SystemExit(f"{name} needs two values of 0 or more, not {values.tolist()}")
        return values

    def on_command(self, message: Twist) -> None:
        wanted = np.array([message.linear.x, message.angular.z])
        self.commands.append((self.get_clock().now().nanoseconds / 1e9 + DEAD_TIME, wanted))

    def advance(self, time: float) -> None:
        elapsed, self.time = time - self.time, time
        if elapsed <= 0:
            return
        distance, turn = self.velocity * elapsed
        self.position += distance * np.array([np.cos(self.heading), np.sin(self.heading)])
        self.heading += turn
        most = self.acceleration_limits * elapsed
        self.limited += np.clip(self.wanted - self.limited, -most, most)
        target = GAINS * (self.limited - np.clip(self.limited, -self.dead_zones, self.dead_zones))
        self.velocity += -np.expm1(-elapsed / TIME_CONSTANTS) * (target - self.velocity)

    def tick(self) -> None:
        now = self.get_clock().now()
        while self.commands and self.commands[0][0] <= now.nanoseconds / 1e9:
            self.advance(self.commands[0][0])
            self.wanted = self.commands.popleft()[1]
        self.advance(now.nanoseconds / 1e9)
        message = Odometry()
        message.header.stamp = now.to_msg()
        measured = self.velocity + NOISE * self.random.normal(size=2)
        message.twist.twist.linear.x, message.twist.twist.angular.z = measured.tolist()
        pose = message.pose.pose
        pose.position.x, pose.position.y = self.position.tolist()
        pose.orientation.z, pose.orientation.w = np.sin(self.heading / 2), np.cos(self.heading / 2)
        self.odometry.publish(message)


# Leave Ctrl-C to rclpy's own handler. A KeyboardInterrupt in rclpy can end in a traceback.
signal.signal(signal.SIGINT, signal.SIG_IGN)
rclpy.init()
try:
    rclpy.spin(Drive())
except Exception:
    # A signal shuts ROS down at any moment, and the call that is under way then fails.
    if rclpy.ok():
        raise
