"""Small robots that take commands by the rules of ros2_control's controllers, as of Jazzy."""

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from examples.arm import CONTROL_PERIOD, Arm, seconds

PERIOD = 0.02
# The share of the way to its command that a plant goes in one period.
SHARE = 0.2


class Base(Node):
    """diff_drive_controller: a zero stamp means now, and an old command is dropped or expires."""

    CMD_VEL_TIMEOUT = 0.5

    def __init__(self, clock_ahead=0.0, position=0.0, **options):
        super().__init__("base", **options)
        self._clock_ahead, self._random = clock_ahead, np.random.default_rng(0)
        self.position, self.speed, self.accepted, self.dropped = position, 0.0, [], 0
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self.create_subscription(TwistStamped, "cmd_vel", self._on_command, 100)
        self.create_timer(PERIOD, self._tick)

    def _now(self):
        return self.get_clock().now().nanoseconds / 1e9 + self._clock_ahead

    def _on_command(self, message):
        stamp = seconds(message.header.stamp) or self._now()
        if self._now() - stamp < self.CMD_VEL_TIMEOUT:
            self.accepted.append((stamp, message.twist.linear.x))
        else:
            self.dropped += 1

    def _tick(self):
        stamp, command = self.accepted[-1] if self.accepted else (0, 0)
        command *= self._now() - stamp < self.CMD_VEL_TIMEOUT
        self.speed += SHARE * (command - self.speed)
        self.position += PERIOD * self.speed
        message = Odometry()
        message.twist.twist.linear.x = self.speed + 0.002 * self._random.normal()
        message.pose.pose.position.x = self.position
        self._odometry.publish(message)


class ForwardController(Node):
    """The last command stands for ever, and one of the wrong length is an error.

    Without an `interface`, it has none of the real controller's parameters, as a custom driver.
    """

    def __init__(self, joints, interface="position", topic="arm/commands", **options):
        super().__init__("forward", **options)
        if interface:
            self.declare_parameter("joints", list(joints))
            self.declare_parameter("interface_name", interface)
        self._names, self._is_velocity = list(joints), interface == "velocity"
        self.position, self.commands, self.errors = np.array(list(joints.values())), [], 0
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, topic, self._on_command, 100)
        self.create_timer(PERIOD, self._tick)

    def _on_command(self, message):
        if len(message.data) == len(self._names):
            self.commands.append(list(message.data))
        else:
            self.errors += 1

    def _tick(self):
        if self.commands and self._is_velocity:
            self.position = self.position + PERIOD * np.array(self.commands[-1])
        elif self.commands:
            self.position = self.position + SHARE * (self.commands[-1] - self.position)
        # joint_state_broadcaster's order is not the controller's.
        message = JointState(name=self._names[::-1], position=self.position[::-1].tolist())
        self._states.publish(message)


class TrajectoryController(Arm):
    """The example's arm, which keeps what it was sent and each of its setpoints.

    Its clock runs at `scaling` times real time, and starts anew with each trajectory.
    """

    def __init__(self, scaling=1.0, **options):
        super().__init__(**options)
        self.messages, self.setpoints, self.rejected = [], [], 0
        # Per message, how many setpoints came before it.
        self.cycles = []
        self.scaling, self._lost_time = scaling, 0.0

    def on_trajectory(self, message):
        before = self.points
        super().on_trajectory(message)
        self.cycles.append(len(self.setpoints))
        self.messages.append(message)
        self.rejected += self.points is before
        self._lost_time = 0.0

    def setpoint(self):
        time = self.time - self._lost_time
        self._lost_time += (1 - self.scaling) * CONTROL_PERIOD
        self.setpoints.append(np.array([np.interp(time, self.times, q) for q in self.points.T]))
        return self.setpoints[-1]
