"""What a number in a command message stands for, as far as its type says."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from great_ros.excitation.readings import Joint
from great_ros.signals.paths import Signal, unwrapped


class Quantity(Enum):
    SPEED = auto()
    EFFORT = auto()
    POSITION = auto()
    # A plain number, such as a Float64's, which may be any of those.
    UNKNOWN = auto()

    @property
    def is_still_at_zero(self) -> bool:
        return self in (Quantity.SPEED, Quantity.EFFORT)


# By message type and field, wherever that type is nested. Any other number is UNKNOWN.
FIELDS = {
    "geometry_msgs/Twist": dict.fromkeys(["linear", "angular"], Quantity.SPEED),
    "geometry_msgs/Wrench": dict.fromkeys(["force", "torque"], Quantity.EFFORT),
    "geometry_msgs/Pose": dict.fromkeys(["position", "orientation"], Quantity.POSITION),
    "sensor_msgs/JointState": {
        "position": Quantity.POSITION,
        "velocity": Quantity.SPEED,
        "effort": Quantity.EFFORT,
    },
    "trajectory_msgs/JointTrajectory": {"positions": Quantity.POSITION},
    # The last three only limit how fast the commands are followed, and 0 is no limit.
    "ackermann_msgs/AckermannDrive": dict.fromkeys(
        ["speed", "acceleration", "jerk", "steering_angle_velocity"], Quantity.SPEED
    ),
}
# A ros2_control forward controller takes plain numbers, and its interface gives them a type.
INTERFACES = FIELDS["sensor_msgs/JointState"]


@dataclass(frozen=True)
class Controller:
    """A ros2_control controller's parameters `joints` and `interface_name`, if it has them."""

    joints: tuple[str, ...] = ()
    interface: str = ""


def quantity_of(signal: Signal, message: Any, controller: Controller) -> Quantity:
    """`message` is any one of the topic's type. A topic's name is never taken as a hint."""
    if controller.interface:
        return INTERFACES.get(controller.interface, Quantity.UNKNOWN)
    owner = unwrapped(message, signal.steps[0][0])
    for name, _ in signal.steps:
        package = type(owner).__module__.partition(".")[0]
        if quantity := FIELDS.get(f"{package}/{type(owner).__name__}", {}).get(name):
            return quantity
        owner = getattr(owner, name, None)
    return Quantity.UNKNOWN


def joint_of(signal: Signal, controller: Controller) -> Joint | None:
    """The joint that the controller lists at the signal's index, or that the signal names."""
    field, pick = signal.steps[-1]
    if isinstance(pick, int) and pick < len(controller.joints):
        return controller.joints[pick]
    return pick if field in ("position", "positions") and isinstance(pick, Joint) else None
