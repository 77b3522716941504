"""Speed up and stop the simulated base of diff_drive.py, with the gains from a model file.

The model's first pair must lead from cmd_vel.linear.x to the odometry's speed.
"""

import signal
import sys
import threading
from time import monotonic

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from great_ros import GreatError, Model

# The wanted speed is linear between these points, in seconds and m/s.
TIMES, SPEEDS = [0, 1, 3, 4, 6, 7], [0, 0, 0.2, 0.2, 0, 0]
# The largest command in m/s, and the seconds without odometry after which the base is stopped.
LIMIT, PATIENCE = 0.35, 0.5


def wanted(time: float) -> float:
    return float(np.interp(time, TIMES, SPEEDS))


class SpeedController(Node):
    def __init__(self, model: Model) -> None:
        # The simulated base's namespace, where no real base listens.
        super().__init__("speed_controller", namespace="example")
        self.period = model.signals["sample_period"]
        self.response = model.response(0, 0).in_seconds(self.period)
        if not (self.response.feedforward and self.response.feedback):
            raise SystemExit("the model has no gains; docs/guides/controller.md says why")
        self.speed, self.heard_at = 0.0, None
        self.ticks, self.integral = 0, 0.0
        self.commands = self.create_publisher(Twist, "cmd_vel", 10)
        self.create_subscription(Odometry, "odom", self.on_odometry, 10)
        self.create_timer(self.period, self.tick)

    @property
    def time(self) -> float:
        return self.ticks * self.period

    def on_odometry(self, message: Odometry) -> None:
        # A speed that is not finite counts as silence, so that no command is computed from it.
        if np.isfinite(speed := message.twist.twist.linear.x):
            self.speed, self.heard_at = speed, monotonic()

    def feedforward(self) -> float:
        """u = ks·sign(v) + kv·v + ka·dv/dt + kg, for the v that is wanted one dead time ahead."""
        ks, kv, ka, kg = (self.response.feedforward[k].value for k in ("ks", "kv", "ka", "kg"))
        ahead = self.time + self.response.dead_time.value
        v = wanted(ahead)
        acceleration = (wanted(ahead + self.period) - v) / self.period
        return ks * np.sign(v) + kv * v + ka * acceleration + kg

    def feedback(self, error: float) -> float:
        """u = kp·e + ki·∫e dt. This leaves out kd, which is 0 for a first-order robot."""
        self.integral += error * self.period
        return self.response.feedback["kp"] * error + self.response.feedback["ki"] * self.integral

    def tick(self) -> None:
        if self.heard_at is None:
            self.get_logger().info("waiting for odom", throttle_duration_sec=5)
            return
        if monotonic() - self.heard_at > PATIENCE:
            raise SystemExit("error: odom has gone silent")
        target = wanted(self.time)
        self.send(self.feedforward() + self.feedback(target - self.speed))
        if self.ticks % max(round(1 / self.period), 1) == 0:
            print(f"{self.time:.0f} s: wanted {target:.3f}, measured {self.speed:.3f}", flush=True)
        self.ticks += 1

    def send(self, speed: float) -> None:
        message = Twist()
        message.linear.x = float(np.clip(speed, -LIMIT, LIMIT))
        self.commands.publish(message)


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit("usage: speed_controller.py MODEL.json")
    try:
        model = Model.load(sys.argv[1])
    except GreatError as error:
        raise SystemExit(f"error: {error}") from None
    # A signal only sets a flag, so that ROS is still up for the last command.
    interrupted = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: interrupted.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    controller = SpeedController(model)
    try:
        while controller.time < TIMES[-1] and not interrupted.is_set():
            rclpy.spin_once(controller, timeout_sec=0.1)
    finally:
        controller.send(0)
        controller.commands.wait_for_all_acked(Duration(seconds=PATIENCE))
        rclpy.shutdown()


main()
