"""Track the airplane's pitch rate with a predictive controller on the identifier's topics alone.

The identifier must run with `unplanned_inputs: hold`, so that it predicts for the last command.
"""

import signal
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from scipy.optimize import lsq_linear
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

PERIOD, PITCH_RATE, OUTPUTS = 0.05, 1, 3
LIMIT, SAFE = 8.0, 0.0
# The price of moving the input, and the noise on it that keeps the model learning.
SMOOTHNESS, DITHER = 0.1, 0.5
TRUSTED = ("tracking", "changed")
# The widest error bar of the next pitch rate to act on, at five times the sensor's noise. Just
# after a fault the identifier can be unsure: its bars widen, and its sensitivity almost vanishes.
# `best_input` would then push up to the limit, since no smaller input seems to help.
LARGEST_STDDEV = 0.5


def reference(times: np.ndarray) -> np.ndarray:
    return 0.8 * np.sin(2 * np.pi * times / 2)


def best_input(held: np.ndarray, sensitivity: np.ndarray, last: float, wanted: np.ndarray) -> float:
    """Minimize |held + sensitivity (u - last) - wanted|² + |SMOOTHNESS Δu|² within the limits."""
    steps = len(held)
    rows = np.vstack([sensitivity, SMOOTHNESS * (np.eye(steps) - np.eye(steps, k=-1))])
    target = np.concatenate([wanted - held, np.zeros(steps)])
    return last + lsq_linear(rows, target, (-LIMIT - last, LIMIT - last), method="bvls").x[0]


class Controller(Node):
    def __init__(self) -> None:
        super().__init__("controller")
        self.random, self.last, self.state = np.random.default_rng(0), SAFE, "waiting"
        self.sensitivity: np.ndarray | None = None
        self.stddev = np.inf
        self.beats_hold, self.status_at, self.controlled_at = False, 0.0, 0.0
        self.command = self.create_publisher(Float64, "airplane/command", 1)
        # First, so that the error bars are never older than the sensitivity that they vouch for.
        self.create_subscription(JointTrajectory, "identifier/prediction_stddev", self.on_stddev, 1)
        self.create_subscription(DiagnosticArray, "identifier/status", self.on_status, 1)
        self.create_subscription(
            Float64MultiArray, "identifier/sensitivity", self.on_sensitivity, 1
        )
        self.create_subscription(JointTrajectory, "identifier/prediction", self.on_prediction, 1)
        self.create_timer(PERIOD, self.fall_back)

    def on_status(self, message: DiagnosticArray) -> None:
        values = {each.key: each.value for each in message.status[0].values}
        self.state, self.status_at = values["state"], time.monotonic()
        # Whether the predictions are clearly better than repeating the last output.
        self.beats_hold = float(values.get("error_to_hold", 1)) < 0.9

    def on_sensitivity(self, message: Float64MultiArray) -> None:
        matrix = np.reshape(message.data, [each.size for each in message.layout.dim])
        self.sensitivity = matrix[PITCH_RATE::OUTPUTS]

    def on_stddev(self, message: JointTrajectory) -> None:
        self.stddev = message.points[0].positions[PITCH_RATE]

    def on_prediction(self, message: JointTrajectory) -> None:
        fresh = time.monotonic() - self.status_at < 2
        if self.sensitivity is None or not (fresh and self.beats_hold and self.state in TRUSTED):
            return
        held = np.array([point.positions[PITCH_RATE] for point in message.points])
        # With `independent`, a joint whose sensor is dead has NaN. `fall_back` then takes over.
        if not (np.isfinite(held).all() and np.isfinite(self.sensitivity).all()):
            return
        now = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        wanted = reference(now + PERIOD * np.arange(1, len(held) + 1))
        if self.stddev < LARGEST_STDDEV:
            self.send(best_input(held, self.sensitivity, self.last, wanted), DITHER)
        else:
            self.send(SAFE, DITHER)
        self.controlled_at = time.monotonic()

    def fall_back(self) -> None:
        """Without a model to trust, hold the safe input; and dither only while that teaches one."""
        if time.monotonic() - self.controlled_at > 3 * PERIOD:
            learns = self.state in ("warming up", "poorly excited", *TRUSTED)
            self.send(SAFE, DITHER * (learns and time.monotonic() - self.status_at < 2))

    def send(self, value: float, dither: float) -> None:
        self.last = float(np.clip(value + dither * self.random.normal(), -LIMIT, LIMIT))
        self.command.publish(Float64(data=self.last))


if __name__ == "__main__":
    # Leave Ctrl-C to rclpy's own handler. A KeyboardInterrupt in rclpy can end in a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rclpy.init()
    try:
        rclpy.spin(Controller())
    except Exception:
        # A signal shuts ROS down at any moment, and the call that is under way then fails.
        if rclpy.ok():
            raise
