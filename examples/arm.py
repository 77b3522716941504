"""A simulated arm with lag, dead time and noise, behind joint_trajectory_controller's rules.

Its parameter `fault` can be set at any time to one of FAULTS.
"""

import signal
from collections import deque
from typing import Any

import numpy as np
import rclpy
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

JOINTS, START = ["shoulder", "elbow", "wrist"], np.array([0.6, -1.57, 1.0])
# Times are in seconds, and angles in radians.
TIME_CONSTANTS, DEAD_TIME, NOISE = np.array([0.15, 0.1, 0.06]), 0.06, 2e-4
CONTROL_PERIOD, STATE_PERIOD = 0.004, 0.02
# A load makes the shoulder sag. The other two make the elbow's motor slower or later.
FAULTS = ("none", "load", "strength", "delay")
SAG, WEAKER, LATER = np.array([0.01, 0, 0]), np.array([1, 0.8, 1]), np.array([0, 0.02, 0])


def seconds(time: Any) -> float:
    return time.sec + time.nanosec / 1e9


def check_fault(parameters: list[Any]) -> SetParametersResult:
    is_known = all(each.value in FAULTS for each in parameters if each.name == "fault")
    reason = "" if is_known else f"fault must be one of {', '.join(FAULTS)}"
    return SetParametersResult(successful=is_known, reason=reason)


class Arm(Node):
    def __init__(self, namespace: str = "example", **options: Any) -> None:
        # In a namespace, so that no real arm hears the commands that are meant for this one.
        super().__init__("arm_controller", namespace=namespace, **options)
        self.declare_parameter("joints", JOINTS)
        self.add_on_set_parameters_callback(check_fault)
        self.declare_parameter("fault", "none")
        self.random, self.time, self.position = np.random.default_rng(0), self.now(), START
        # The trajectory that is being followed, and the setpoints on their way to the motors.
        self.times, self.points = np.array([self.time]), np.array([START])
        steps = round((DEAD_TIME + LATER.max()) / CONTROL_PERIOD) + 1
        self.delayed = deque([START] * steps, maxlen=steps)
        self.states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(JointTrajectory, "~/joint_trajectory", self.on_trajectory, 10)
        self.create_timer(STATE_PERIOD, self.tick)

    def now(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def on_trajectory(self, message: JointTrajectory) -> None:
        self.advance()
        now = self.now()
        start = seconds(message.header.stamp) or now
        times = np.array([start + seconds(point.time_from_start) for point in message.points])
        if sorted(message.joint_names) != sorted(JOINTS):
            self.get_logger().error(f"rejected: the joints must be {JOINTS}")
        elif not len(times) or times[-1] < now or (np.diff(times) <= 0).any():
            self.get_logger().error("rejected: the times must increase, and end in the future")
        elif any(len(point.positions) != len(JOINTS) for point in message.points):
            self.get_logger().error("rejected: every point needs a position for every joint")
        else:
            order = [message.joint_names.index(joint) for joint in JOINTS]
            points = np.array([point.positions for point in message.points])[:, order]
            if times[0] > now:
                # The controller leads to the first point from the measured position.
                times, points = np.r_[now, times], np.vstack([self.position, points])
            self.times, self.points = times, points

    def setpoint(self) -> np.ndarray:
        return np.array([np.interp(self.time, self.times, joint) for joint in self.points.T])

    def advance(self) -> None:
        fault, now = self.get_parameter("fault").value, self.now()
        share = -np.expm1(-CONTROL_PERIOD / TIME_CONSTANTS * (WEAKER if fault == "strength" else 1))
        ages = np.round((DEAD_TIME + LATER * (fault == "delay")) / CONTROL_PERIOD).astype(int)
        while self.time + CONTROL_PERIOD <= now:
            self.delayed.appendleft(self.setpoint())
            goal = np.array([self.delayed[age][joint] for joint, age in enumerate(ages)])
            goal -= SAG * (fault == "load")
            self.position = self.position + share * (goal - self.position)
            self.time += CONTROL_PERIOD

    def tick(self) -> None:
        self.advance()
        measured = self.position + NOISE * self.random.normal(size=len(JOINTS))
        message = JointState(name=JOINTS, position=measured.tolist())
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(self.time * 1e9), 10**9)
        self.states.publish(message)


if __name__ == "__main__":
    # Leave Ctrl-C to rclpy's own handler. A KeyboardInterrupt in rclpy can end in a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rclpy.init()
    try:
        rclpy.spin(Arm())
    except Exception:
        # A signal shuts ROS down at any moment, and the call that is under way then fails.
        if rclpy.ok():
            raise
