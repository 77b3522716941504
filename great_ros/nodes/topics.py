"""Subscriptions to topics whose type is found at run time."""

import time
from bisect import bisect_left
from collections.abc import Callable
from copy import copy
from importlib import import_module
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)
from rclpy.qos_overriding_options import QoSOverridingOptions

from great_ros.configuration.nodes import NodeSettings
from great_ros.errors import SignalError
from great_ros.nodes.backlog import Backlog
from great_ros.signals.clocks import own_stamp

# In nanoseconds. A longer pause between a message's two neighbours counts as only this long.
LONGEST_GUESS = 100_000_000


class Arrival(NamedTuple):
    """A message with its wall time of arrival, in nanoseconds."""

    time: int
    topic: str
    message: Any


def subscription_qos(settings: NodeSettings) -> QoSProfile:
    return QoSProfile(
        depth=settings.queue_depth, reliability=ReliabilityPolicy[settings.reliability.upper()]
    )


def resolve(node: Node, name: str) -> str:
    try:
        return str(node.resolve_topic_name(name))
    except (InvalidTopicNameException, RuntimeError, ValueError) as error:
        raise SignalError(f"'{name}' is not a valid topic name") from error


def message_type(topic: str, type_name: str) -> Any:
    module, _, name = type_name.replace("/", ".").rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError):
        cause = f"{topic} has the type {type_name}; source the package that defines it"
        raise SignalError(cause) from None


def take_waiting(subscription: Any) -> list[Any]:
    """Empty a subscription's queue, as pairs of a message and its info."""
    waiting: list[Any] = []
    while len(waiting) < subscription.qos_profile.depth:
        # The executors' own call; it gives the message info that the events executor withholds.
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken is None:
            break
        waiting.append(taken)
    return waiting


def guess_arrival(message: Any, previous_time: int, following: Arrival) -> int:
    """When a message came, from its two neighbours on the topic. The executor does not tell.

    The guess is halfway between them, but gives the message no less delay from its stamp than the
    following one had. `time_source: auto` sets the clocks by the message with the least delay, so
    a single guess that is too early would shift the other topics for many samples.
    """
    halfway = (max(previous_time, following.time - LONGEST_GUESS) + following.time) // 2
    between_stamps = own_stamp(following.message) - own_stamp(message)
    if between_stamps <= 0:
        # The stamps are missing (0) or out of order, so they say nothing of the delay.
        return halfway
    return max(halfway, following.time - between_stamps)


class Topic:
    """Subscribes once a publisher shows the type, and says what stands in the way."""

    def __init__(
        self, node: Node, name: str, qos: QoSProfile, callback: Callable[["Topic", Any], None]
    ) -> None:
        self._node, self.name, self._qos, self._callback = node, name, qos, callback
        self.resolved = resolve(node, name)
        self.obstacle = f"no publisher on {self.resolved}"
        self.remark = ""
        self.heard_at = 0.0
        self._type = ""
        self._subscription: Any = None
        # Whether a message from before the node started still counts, as a command does.
        self.takes_latched = False
        # Whether a message lasts until the next, however long that takes, so none may be missed.
        self.is_flag = False
        self._latched: Any = None
        self.overflowed = False
        self._arrived, self._backlog = 0, Backlog(time.time_ns())

    def discover(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        types = sorted({publisher.topic_type for publisher in publishers})
        self.remark = (
            f"{len(publishers)} publishers share {self.resolved}" if len(publishers) > 1 else ""
        )
        if len(types) > 1:
            self.remark += f" with the types {', '.join(types)}"
        if not publishers:
            has_value = self.is_flag and self.heard_at
            self.obstacle = "" if has_value else f"no publisher on {self.resolved}"
            return
        if self._type not in types and not self._subscribe(types[0]):
            return
        if self.is_flag:
            self._back_up(publishers)
        else:
            self._fetch_latched(publishers)
        verdicts = [
            qos_check_compatible(each.qos_profile, self._subscription.qos_profile)
            for each in publishers
        ]
        refusals = [reason for verdict, reason in verdicts if verdict == QoSCompatibility.ERROR]
        mismatch = (
            f"QoS mismatch on {self.resolved}: {refusals[0].removeprefix('ERROR: ').strip(';')}"
            if refusals
            else ""
        )
        self.obstacle = mismatch if len(refusals) == len(publishers) else ""
        if mismatch and not self.obstacle:
            self.remark += f"; {mismatch}"

    def _fetch_latched(self, publishers: list[Any]) -> None:
        """By a subscription of its own, since a latching one would not match other publishers."""
        if self.heard_at and self._latched:
            self._node.destroy_subscription(self._latched)
            self._latched = None
        kept = [
            each.qos_profile
            for each in publishers
            if each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        ]
        if self.takes_latched and kept and not (self.heard_at or self._latched):
            self._latched = self._node.create_subscription(
                self._subscription.msg_type,
                self.name,
                lambda message: None if self.heard_at else self._callback(self, message),
                QoSProfile(depth=1, durability=kept[0].durability, reliability=kept[0].reliability),
            )

    def _back_up(self, publishers: list[Any]) -> None:
        """Keep a second subscription, which is reliable and latching if a publisher is.

        It gets what the first one loses, and what a publisher sent before it was discovered.
        """
        offered = [each.qos_profile for each in publishers]
        kept = [each for each in offered if each.durability == DurabilityPolicy.TRANSIENT_LOCAL]
        sure = kept or [each for each in offered if each.reliability == ReliabilityPolicy.RELIABLE]
        if sure and not self._latched:
            self._latched = self._node.create_subscription(
                self._subscription.msg_type,
                self.name,
                lambda message: self._callback(self, message),
                QoSProfile(depth=1, durability=sure[0].durability, reliability=sure[0].reliability),
            )

    def _subscribe(self, type_name: str) -> bool:
        try:
            kind = message_type(self.resolved, type_name)
        except SignalError as error:
            self.obstacle = str(error)
            return False
        if self._subscription is not None:
            # DDS takes another type only once the executor has let go of this, so wait a tick.
            for subscription in filter(None, (self._subscription, self._latched)):
                self._node.destroy_subscription(subscription)
            self._latched = None
            self._subscription, self._type = None, ""
            self.obstacle = f"{self.resolved} has changed its type to {type_name}"
            return False
        try:
            self._subscription = self._node.create_subscription(
                kind,
                self.name,
                lambda message: self._callback(self, message),
                # rclpy writes a topic's overrides into the profile that it is given.
                copy(self._qos),
                qos_overriding_options=QoSOverridingOptions.with_default_policies(),
            )
        except RuntimeError as error:
            self.obstacle = (
                f"cannot subscribe to {self.resolved}: {str(error).partition(', at ')[0]}"
            )
            return False
        self._type = type_name
        return True

    def take(self, first: Any, now: int, drain: bool) -> list[Arrival]:
        """Return the message that the executor took, if any, and with `drain` those behind it.

        A message with none behind it counts as arriving `now`.
        """
        waiting = take_waiting(self._subscription) if drain and self._subscription else []
        times = self._backlog.arrivals([info for _, info in waiting], now, time.time_ns())
        if first is None and not waiting:
            return []
        self.heard_at = time.monotonic()
        self.overflowed = len(waiting) >= max(self._subscription.qos_profile.depth - 1, 1)
        arrivals = [
            Arrival(arrived or now, self.name, message)
            for (message, _), arrived in zip(waiting, times, strict=True)
        ]
        if first is not None:
            arrived = guess_arrival(first, self._arrived, arrivals[0]) if arrivals else now
            arrivals.insert(0, Arrival(arrived, self.name, first))
        self._arrived = arrivals[-1].time
        return arrivals


class Inbox:
    """Empties all queues whenever a message comes, and hands the lot over in order of arrival.

    Under overload, taking one message at a time would meet a gap at each. This way the newest
    messages come as an unbroken run. After an overflow, the callback also gets how many at its
    start may have lost their partners on other topics.
    """

    def __init__(
        self,
        node: Node,
        names: list[str],
        qos: QoSProfile,
        drain: bool,
        callback: Callable[[list[Arrival], int], None],
    ) -> None:
        self.topics = [Topic(node, name, qos, self._on_message) for name in names]
        self._drain, self._callback = drain, callback

    def _on_message(self, source: Topic, message: Any) -> None:
        now, arrivals, whole_from = time.time_ns(), [], 0
        for topic in self.topics:
            taken = topic.take(message if topic is source else None, now, self._drain)
            arrivals += taken
            if taken and topic.overflowed:
                whole_from = max(whole_from, taken[min(1, len(taken) - 1)].time)
        arrivals.sort(key=itemgetter(0))
        self._callback(arrivals, bisect_left(arrivals, whole_from, key=itemgetter(0)))
