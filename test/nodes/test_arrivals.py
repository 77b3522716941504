"""When the node takes messages to have arrived, if they queue up while it is busy."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.ros import Node

from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from great_ros.nodes import topics
from great_ros.nodes.backlog import TRANSIT, Backlog
from great_ros.nodes.topics import Arrival, Inbox, guess_arrival
from great_ros.signals.paths import header_time

MILLISECOND = 10**6


def stamped(stamp):
    message = JointState()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    return message


def connected(rig, depth):
    """A publisher, and the list to which an inbox adds each batch of its messages."""
    batches, node = [], rig.add_node(Node, "receiver")
    publisher = rig.node.create_publisher(JointState, "state", depth)
    inbox = Inbox(
        node, ["state"], QoSProfile(depth=depth), True, lambda lot, _: batches.append(lot)
    )
    rig.until(lambda: inbox.topics[0].discover() or publisher.get_subscription_count())
    rig.until(lambda: publisher.publish(stamped(time.time_ns())) or batches)
    rig.pause(0.3)
    batches.clear()
    return publisher, batches


def test_no_message_of_a_backlog_arrives_before_it_was_sent(rig):
    publisher, batches = connected(rig, depth=10)
    # After a pause, two messages come close together, and the node takes them only later.
    for _ in range(2):
        publisher.publish(stamped(time.time_ns()))
    time.sleep(0.3)
    (batch,) = rig.until(lambda: batches)
    assert [arrival.time >= header_time(arrival.message) for arrival in batch] == [True, True]


@pytest.mark.parametrize("clock_ahead", [0, 5 * 10**9, -5 * 10**9])
@pytest.mark.parametrize("received", [int, time.time_ns], ids=["Humble", "Jazzy"])
def test_a_backlog_keeps_its_times_under_cyclones_rules(rig, monkeypatch, received, clock_ahead):
    """Cyclone DDS has no wheel, so the infos of Fast DDS are rewritten as it would give them."""
    take_waiting = topics.take_waiting

    def as_cyclone(subscription):
        taken = take_waiting(subscription)
        for _, info in taken:
            info["received_timestamp"] = received()
            info["source_timestamp"] += clock_ahead
        return taken

    monkeypatch.setattr(topics, "take_waiting", as_cyclone)
    publisher, batches = connected(rig, depth=50)
    # The node is held up for 0.4 s.
    for _ in range(20):
        time.sleep(0.02)
        publisher.publish(stamped(time.time_ns()))
    batch = rig.until(lambda: batches)[0]
    errors = [abs(arrival.time - header_time(arrival.message)) for arrival in batch]
    assert (len(batch) >= 19, np.median(errors) < 50 * MILLISECOND) == (True, True)


@given(st.lists(st.integers(1, 10**8), min_size=1, max_size=30), st.integers(-(10**12), 10**12))
def test_times_of_sending_keep_their_spacing_and_lie_within_the_wait(pauses, clock_ahead):
    emptied = 10**18
    true = (emptied + np.cumsum(pauses)).tolist()
    now = true[-1] + MILLISECOND
    infos = [{"source_timestamp": each + clock_ahead, "received_timestamp": now} for each in true]
    found = Backlog(emptied).arrivals(infos, now, now)
    assert emptied <= found[0] <= found[-1] <= now
    assert np.ptp(np.subtract(found, true)) <= TRANSIT
    assert clock_ahead or found == true


def test_true_receive_times_are_kept():
    infos = [{"source_timestamp": 5, "received_timestamp": each} for each in (900, 1001)]
    assert Backlog(0).arrivals(infos, 1000, 1002) == [900, 1001]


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
