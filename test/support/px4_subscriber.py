"""A DDS subscriber of the type px4_msgs/msg/NAME on the topic `setpoint`. Run it with NAME.

px4_msgs has no wheel. So this process gives that name to another type's Fast DDS type support,
which is all that the graph shows of a subscriber.
"""

import ctypes
import sys

import rclpy
from geometry_msgs.msg import Point32


class Names(ctypes.Structure):
    """The start of message_type_support_callbacks_t."""

    _fields_ = (("namespace", ctypes.c_char_p), ("name", ctypes.c_char_p))


class TypeSupport(ctypes.Structure):
    """The start of rosidl_message_type_support_t."""

    _fields_ = (("identifier", ctypes.c_char_p), ("names", ctypes.POINTER(Names)))


library = ctypes.CDLL("libgeometry_msgs__rosidl_typesupport_fastrtps_c.so")
type_support = library[
    "rosidl_typesupport_fastrtps_c__get_message_type_support_handle__geometry_msgs__msg__Point32"
]
type_support.restype = ctypes.POINTER(TypeSupport)
names, name = type_support().contents.names.contents, sys.argv[1].encode()
names.namespace, names.name = b"px4_msgs::msg", name

rclpy.init()
node = rclpy.create_node("autopilot")
node.create_subscription(Point32, "setpoint", print, 1)
rclpy.spin(node)
