from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import header, joints, make, twist

from great_ros.errors import SignalError
from great_ros.signals.paths import Signal, numeric_signals

words = st.from_regex(r"[a-z_][a-z0-9_]{0,5}", fullmatch=True)
names = st.text(min_size=1, max_size=6).filter(lambda name: '"' not in name)
selectors = st.none() | st.integers(-9, 99) | st.just(slice(None)) | st.just(slice(1, 3)) | names
ARRAY = make(
    "std_msgs/Float32MultiArray", make("std_msgs/MultiArrayLayout", [], 0), np.array([4, 5, 6], "f")
)


@settings(max_examples=200)
@given(st.sampled_from(["/a/b", "odom", "~/x"]), st.lists(st.tuples(words, selectors), max_size=4))
def test_a_printed_signal_parses_back(topic, steps):
    signal = Signal(topic, tuple(steps))
    assert Signal.parse(str(signal)) == signal


@settings(max_examples=200)
@given(st.text("/.[]:a1_ '\"~-", max_size=12))
def test_any_text_parses_or_is_refused(text):
    try:
        signal = Signal.parse(text)
    except SignalError as error:
        signal = error
    assert "cannot read the signal" in str(signal) or text.startswith(signal.topic)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("/cmd_vel.angular.z", twist(1.0, 2.0), {"/cmd_vel.angular.z": 2}),
        ("m.data[2]", ARRAY, {"m.data[2]": 6}),
        ("m.data[:]", ARRAY, {"m.data[0]": 4, "m.data[1]": 5, "m.data[2]": 6}),
        ("m.data[1:]", ARRAY, {"m.data[1]": 5, "m.data[2]": 6}),
        ("j.position[Red/1.a]", joints(0, b=1, **{"Red/1.a": 2}), {"j.position[Red/1.a]": 2}),
        (
            "j.position[:]",
            joints(0, **{"7": 1, "b": 2}),
            {'j.position["7"]': 1, "j.position[b]": 2},
        ),
        ("b.data", make("std_msgs/Bool", True), {"b.data": 1}),
    ],
)
def test_reading(text, message, expected):
    assert {
        str(signal): signal.read(message) for signal in Signal.parse(text).expand(message)
    } == expected


@pytest.mark.parametrize(
    ("text", "message", "cause"),
    [
        ("c.linear.w", twist(0.0), "no field 'w'; available: x, y, z"),
        (
            "c.x",
            make("geometry_msgs/TwistStamped", header(0), twist(0.0)),
            "no field 'x'",
        ),
        ("c.twist.linear.x", twist(0.0), "did you mean 'c.linear.x'"),
        ("c.linear", twist(0.0), "not a number; available: c.linear.x"),
        ("c.linear[0]", twist(0.0), "not an array"),
        ("m.data", ARRAY, r"add \[:\]"),
        ("m.data[3]", ARRAY, "has 3 elements"),
        ("j.velocity[left]", joints(0, left=1), "has 0 elements"),
        (
            "j.position[lift]",
            joints(0, left=1, right=2),
            r"did you mean 'left'\? available: left, right",
        ),
    ],
)
def test_a_wrong_path_lists_the_right_ones(text, message, cause):
    with pytest.raises(SignalError, match=cause):
        Signal.parse(text).read(message)


def test_listing_leaves_out_headers():
    assert [str(signal) for signal in numeric_signals("j", joints(5, a=1))] == ["j.position[a]"]


def test_a_stamped_wrapper_is_reached_through_where_that_is_unambiguous():
    stamped = make("geometry_msgs/TwistStamped", header(0), twist(0.5))
    for text, message in (
        ("/v.linear.x", twist(0.5)),
        ("/v.linear.x", stamped),
        ("/v.twist.linear.x", stamped),
    ):
        assert Signal.parse(text).read(message) == 0.5
    two = make("sensor_msgs/MagneticField", header(0), twist(0.5).linear, np.zeros(9))
    with pytest.raises(SignalError, match="no field 'x'"):
        Signal.parse("/v.x").read(two)


def test_a_slice_over_a_huge_array_is_refused():
    image = SimpleNamespace(data=np.zeros(50_000_000, np.uint8))
    with pytest.raises(SignalError, match="has 50000000 elements; the limit is 500"):
        Signal.parse("/image.data[:]").expand(image)
    assert len(Signal.parse("/image.data[7:9]").expand(image)) == 2
