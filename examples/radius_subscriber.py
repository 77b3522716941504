"""Print how well the identifier knows its basis, once a second."""

import signal

import numpy as np
import rclpy
from std_msgs.msg import Float64, Float64MultiArray

WELL_KNOWN = 0.25  # A direction with a smaller radius is within about 15° of the true motions.
latest = {}  # The last message of each topic, until it has been shown.


def show() -> None:
    if len(latest) == 2:
        radii, _weights = np.reshape(latest["directions"].data, (2, -1))
        known = f"{np.sum(radii < WELL_KNOWN)} of {len(radii)} directions are well known"
        print(f"radius {latest['radius'].data:.2f}: {known}", flush=True)
        latest.clear()


# Leave Ctrl-C to rclpy's own handler. A KeyboardInterrupt in rclpy can end in a traceback.
signal.signal(signal.SIGINT, signal.SIG_IGN)
rclpy.init()
node = rclpy.create_node("radius_listener")
node.create_subscription(Float64, "identifier/radius", lambda m: latest.update(radius=m), 10)
node.create_subscription(
    Float64MultiArray, "identifier/directions", lambda m: latest.update(directions=m), 10
)
node.create_timer(1.0, show)
try:
    rclpy.spin(node)
except Exception:
    # A signal shuts ROS down at any moment, and the call that is under way then fails.
    if rclpy.ok():
        raise
