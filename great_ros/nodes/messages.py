"""Arrays as standard messages."""

from array import array
from collections.abc import Iterable

from builtin_interfaces.msg import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray, MultiArrayDimension
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from great_ros.core.arrays import Array
from great_ros.signals import wire
from great_ros.signals.settings import SECOND

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STREAM_DEPTH = 1000


def matrix_message(matrix: Array, labels: tuple[str, str]) -> Float64MultiArray:
    message = Float64MultiArray()
    message.layout.dim = [
        MultiArrayDimension(label=label, size=size, stride=stride)
        for label, size, stride in wire.dimensions(matrix, labels)
    ]
    # An array.array is taken as it is; anything else is checked value by value.
    message.data = array("d", matrix.tobytes())
    return message


def basis_message(basis: Array) -> Float64MultiArray:
    return matrix_message(basis, wire.BASIS_LABELS)


class Trajectory:
    """A JointTrajectory that is built once and refilled, which is many times faster."""

    def __init__(self, names: list[str], offsets: Iterable[int]) -> None:
        self.message = JointTrajectory(joint_names=names)
        self.message.points = [
            JointTrajectoryPoint(
                time_from_start=Duration(sec=offset // SECOND, nanosec=offset % SECOND)
            )
            for offset in offsets
        ]

    def fill(self, time: int, rows: Array) -> JointTrajectory:
        stamp = self.message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time, SECOND)
        for point, row in zip(self.message.points, rows.tolist(), strict=True):
            point.positions[:] = array("d", row)
        return self.message
