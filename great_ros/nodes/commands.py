"""A topic to command, whose type is that of its subscribers."""

from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message

from great_ros.core.arrays import Array
from great_ros.errors import SignalError
from great_ros.excitation.fields import write
from great_ros.nodes.topics import message_type, resolve
from great_ros.signals.paths import Signal


class CommandTopic:
    def __init__(self, node: Node, name: str, fields: dict[int, Signal], commands: Array) -> None:
        """`fields` go by their column in `commands`, whose first row is rest."""
        self._node, self.name, self._fields = node, resolve(node, name), fields
        self._rest, self._extremes = commands[0], (commands.min(axis=0), commands.max(axis=0))
        # As it was given, since remapping must apply once only.
        self._given = name
        self._publisher: Any = None
        self._obstacle = f"nothing subscribes to {self.name}"

    def discover(self) -> None:
        if self._publisher is not None:
            return
        types = sorted(
            {each.topic_type for each in self._node.get_subscriptions_info_by_topic(self._given)}
        )
        if len(types) > 1:
            self._obstacle = (
                f"the subscribers of {self.name} want different types: {', '.join(types)}"
            )
        elif types:
            try:
                kind = message_type(self.name, types[0])
                for row in self._extremes:
                    self._check(kind, row)
                self._publisher = self._node.create_publisher(kind, self._given, 10)
            except SignalError as error:
                self._obstacle = str(error)

    def objection(self, allow_others: bool) -> str:
        if self._publisher is None:
            return self._obstacle
        if not self._publisher.get_subscription_count():
            return f"nothing takes the commands on {self.name}"
        if self._node.count_publishers(self.name) > 1 and not allow_others:
            names = [
                each.node_name for each in self._node.get_publishers_info_by_topic(self._given)
            ]
            others = ", ".join(each for each in names if each != self._node.get_name()) or "a twin"
            advice = "stop it, or set allow_other_publishers"
            return f"another node publishes on {self.name} ({others}); {advice}"
        return ""

    def publish(self, row: Array) -> None:
        self._publisher.publish(self._message(self._publisher.msg_type, row))

    def _message(self, kind: Any, row: Array) -> Any:
        message = kind()
        for column, signal in self._fields.items():
            write(message, signal, row.item(column), self._rest.item(column))
        if hasattr(getattr(message, "header", None), "stamp"):
            message.header.stamp = self._node.get_clock().now().to_msg()
        return message

    def _check(self, kind: Any, row: Array) -> None:
        """A small integer field would wrap a value around, and so command quite another."""
        try:
            sent = deserialize_message(serialize_message(self._message(kind, row)), kind)
        except (AssertionError, OverflowError) as error:
            raise SignalError(
                f"the amplitudes do not fit the fields of {self.name}: {error}"
            ) from None
        for column, signal in self._fields.items():
            if not abs(signal.read(sent) - row[column]) < 1 + 1e-6 * abs(row[column]):
                raise SignalError(f"{signal} cannot hold the value {row[column]:g}")
