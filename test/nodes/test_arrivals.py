"""When the node takes messages to have arrived, if they queue up while it is busy."""

import time

import pytest
from support.ros import Node

from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from great_ros.nodes.topics import Arrival, Inbox, guess_arrival
from great_ros.signals.paths import header_time

MILLISECOND = 10**6


def stamped(stamp):
    message = JointState()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def test_no_message_of_a_backlog_arrives_before_it_was_sent(rig):
    batches, node = [], rig.add_node(Node, "receiver")
    publisher = rig.node.create_publisher(JointState, "state", 10)
    inbox = Inbox(node, ["state"], QoSProfile(depth=10), True, lambda lot, _: batches.append(lot))
    rig.until(lambda: inbox.topics[0].discover() or publisher.get_subscription_count())
    rig.until(lambda: publisher.publish(stamped(time.time_ns())) or batches)
    rig.pause(0.3)
    batches.clear()
    # After a pause, two messages come close together, and the node takes them only later.
    for _ in range(2):
        publisher.publish(stamped(time.time_ns()))
    time.sleep(0.3)
    (batch,) = rig.until(lambda: batches)
    assert [arrival.time >= header_time(arrival.message) for arrival in batch] == [True, True]


@pytest.mark.parametrize(
    ("stamp", "next_stamp", "guess"),
    [(519, 539, 1020), (535, 539, 1036), (501, 539, 1020), (0, 0, 1020), (539, 519, 1020)],
    ids=["regular", "sent late", "sent early", "no stamps", "stamps that go back"],
)
def test_the_guess_between_arrivals_at_1000_and_1040_ms(stamp, next_stamp, guess):
    """The stamps are by another clock than the arrivals."""
    following = Arrival(1040 * MILLISECOND, "state", stamped(next_stamp * MILLISECOND))
    found = guess_arrival(stamped(stamp * MILLISECOND), 1000 * MILLISECOND, following)
    assert found == guess * MILLISECOND


def test_after_a_long_pause_the_guess_stays_near_the_following_message():
    following = Arrival(9000 * MILLISECOND, "state", stamped(0))
    assert guess_arrival(stamped(0), 1000 * MILLISECOND, following) == 8950 * MILLISECOND
