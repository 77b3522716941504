"""Who subscribes to a command topic: which of them can move a robot, and what joints they have."""

import time
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node, NodeNameNonExistentError

from great_ros.excitation.quantities import Controller

# By message type, the parameters in which ros2_control's controllers describe their commands.
CONTROLLER_PARAMETERS = {
    "trajectory_msgs/msg/JointTrajectory": ["joints"],
    "std_msgs/msg/Float64MultiArray": ["joints", "interface_name"],
}
# A request that is sent just after discovery can be lost, so it is repeated every so many seconds.
ASK_EVERY, MOST_REQUESTS = 0.5, 10
# Not every node answers, so a start waits this many seconds at most. A later answer still counts.
PATIENCE = 2.0
# What the ROS graph calls a node whose name has not arrived.
UNNAMED = "_NODE_NAME_UNKNOWN_"


def receivers(node: Node, topic: str) -> list[Any]:
    """The topic's subscriptions, less those that are known only to observe it."""
    subscriptions = [
        subscription
        for subscription in node.get_subscriptions_info_by_topic(topic)
        if not _only_observes(node, subscription.node_name, subscription.node_namespace)
    ]
    # A node's name comes a moment after its subscription, and through some bridges it never does.
    return [found for found in subscriptions if found.node_name != UNNAMED] or subscriptions


def _only_observes(node: Node, name: str, namespace: str) -> bool:
    """Whether that is this node, a bag recorder, or an identifier under any name."""
    if (name, namespace) == (node.get_name(), node.get_namespace()):
        return True
    if name.startswith("rosbag2_recorder"):
        return True
    try:
        services = node.get_service_names_and_types_by_node(name, namespace)
    except (NodeNameNonExistentError, RuntimeError):
        # It has just gone, or it is plain DDS and no ROS node.
        return False
    # Only an identifier offers this service.
    return any(service.endswith(f"/{name}/set_learning") for service, _ in services)


class ControllerQuery:
    """Asks a subscriber for its joints. One that is no ros2_control controller names none."""

    def __init__(self, node: Node, subscription: Any) -> None:
        self._request = GetParameters.Request(names=CONTROLLER_PARAMETERS[subscription.topic_type])
        service = f"{subscription.node_namespace.rstrip('/')}/{subscription.node_name}"
        self._client: Any = node.create_client(GetParameters, f"{service}/get_parameters")
        self._answers: list[Any] = []
        self._began_at, self._asked_at = time.monotonic(), 0.0

    def poll(self) -> Controller | None:
        """The controller's description, or None while a start should wait for it."""
        for answer in self._answers:
            if answer.done():
                return self._controller(answer.result().values)
        now = time.monotonic()
        is_due = now - self._asked_at > ASK_EVERY and len(self._answers) < MOST_REQUESTS
        if is_due and self._client.service_is_ready():
            self._answers.append(self._client.call_async(self._request))
            self._asked_at = now
        return Controller() if now - self._began_at > PATIENCE else None

    def _controller(self, values: list[Any]) -> Controller:
        """A node that lacks a parameter answers with no values, or with empty ones."""
        given = [value for value in values if value.string_value or value.string_array_value]
        if len(given) < len(self._request.names):
            return Controller()
        joints, *interface = given
        return Controller(
            tuple(joints.string_array_value), interface[0].string_value if interface else ""
        )
