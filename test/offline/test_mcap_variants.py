"""Whole mcap files as writers other than rosbag2's leave them."""

import struct
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from support.bags import SIGNALS, STORE, flight_messages, write_bag

from great_ros.offline.sources import ReadOptions, open_source, salvage
from great_ros.plants.airplane import fly
from great_ros.signals.settings import SignalSettings

MAGIC, TYPE, SAMPLES = b"\x89MCAP0\r\n", "sensor_msgs/msg/JointState", 60
FOOTER_BYTES = 37


def record(operation, *parts):
    return struct.pack("<BQ", operation, sum(map(len, parts))) + b"".join(parts)


def sized(*texts):
    return b"".join(struct.pack("<I", len(text)) + text for text in texts)


def mcap(chunked=True, statistics=True, by_topic=False, encoding=b"ros2msg", foreign=False):
    """Without message indexes."""
    definition = STORE.generate_msgdef(TYPE, ros_version=2)[0].encode()
    declared = record(3, b"\1\0", sized(TYPE.encode(), encoding, definition))
    keys = {"/command": 1, "/state": 2}
    for topic, key in keys.items():
        declared += record(4, struct.pack("<HH", key, 1), sized(topic.encode(), b"cdr", b""))
    messages = [
        (keys[topic], time, bytes(STORE.serialize_cdr(message, TYPE)))
        for topic, time, message in flight_messages(SAMPLES)
    ]
    times = struct.pack("<QQ", messages[0][1], messages[-1][1])
    if foreign:
        declared += record(3, b"\2\0", sized(b"foxglove.Log", b"protobuf", b"\xff\xfe\x80"))
        declared += record(4, struct.pack("<HH", 3, 2), sized(b"/log", b"protobuf", b""))
        messages.append((3, messages[-1][1], b"\x08\x01"))
    body = declared + b"".join(
        record(5, struct.pack("<HIQQ", key, 0, time, time), data)
        for key, time, data in (sorted(messages) if by_topic else messages)
    )
    start, summary = MAGIC + record(1, sized(b"ros2", b"test")), declared
    if chunked:
        size = struct.pack("<Q", len(body))
        body = record(6, times, size, bytes(4), sized(b""), size, body)
        place = struct.pack("<QQ", len(start), len(body))
        summary += record(8, times, place, sized(b""), bytes(8), sized(b""), size, size)
    if statistics:
        totals = struct.pack("<QHIIII", len(messages), 1, 2, 0, 0, chunked)
        summary += record(11, totals, times, sized(struct.pack("<HQHQ", 1, SAMPLES, 2, SAMPLES)))
    data = start + body + record(15, bytes(4))
    return data + summary + record(2, struct.pack("<QQI", len(data), 0, 0)) + MAGIC


def read(path, content):
    path.write_bytes(content)
    warnings = []
    with closing(open_source(path, ReadOptions(warn=warnings.append))) as source:
        stream = source.stream(SignalSettings(inputs=[SIGNALS[1]], outputs=[SIGNALS[3]]))
        rows = [each.inputs + each.outputs for each in stream.samples]
    np.testing.assert_array_equal(rows, np.hstack(fly(0))[:SAMPLES])
    return warnings


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"statistics": False},
        {"chunked": False},
        {"by_topic": True},
        {"chunked": False, "by_topic": True},
        {"encoding": b"homemade"},
        {"foreign": True},
    ],
    ids=str,
)
def test_a_whole_file_is_read_without_a_warning(tmp_path, form):
    assert read(tmp_path / "run.mcap", mcap(**form)) == []


def test_a_recorders_file_is_read_by_its_index(tmp_path):
    bag = write_bag(tmp_path / "bag", flight_messages(SAMPLES))
    with patch.object(salvage, "mcap_records", pytest.fail):
        assert read(tmp_path / "run.mcap", next(bag.glob("*.mcap")).read_bytes()) == []


def test_a_file_of_ros1_messages(tmp_path):
    store, keys = get_typestore(Stores.ROS1_NOETIC), {"/command": 1, "/state": 2}
    schema = sized(b"sensor_msgs/JointState", b"ros1msg", store.generate_msgdef(TYPE)[0].encode())
    data = MAGIC + record(1, sized(b"ros1", b"test")) + record(3, b"\1\0", schema)
    for topic, key in keys.items():
        data += record(4, struct.pack("<HH", key, 1), sized(topic.encode(), b"ros1", b""))
    for topic, time, message in flight_messages(SAMPLES, store):
        head = struct.pack("<HIQQ", keys[topic], 0, time, time)
        data += record(5, head, bytes(store.serialize_ros1(message, TYPE)))
    assert read(tmp_path / "run.mcap", data + record(2, bytes(20)) + MAGIC) == []


def test_a_file_cut_between_records_is_still_called_truncated(tmp_path):
    assert "truncated" in read(tmp_path / "run.mcap", mcap()[:-FOOTER_BYTES])[0]


def test_a_topic_of_another_encoding_is_named(great, tmp_path):
    (tmp_path / "run.mcap").write_bytes(mcap(foreign=True))
    command, log, _ = great("inspect", "run.mcap", "--json").json["topics"]
    assert (command["messages"], log["messages"]) == (SAMPLES, 1)
    assert "encoded as protobuf" in log["note"]
    assert "protobuf" in great("replay", "run.mcap", *SIGNALS[:3], "/log.level", status=1).err
