import shutil
import sqlite3
from contextlib import closing
from itertools import chain

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import (
    PERIOD,
    SIGNALS,
    START,
    STORE,
    flight_messages,
    header,
    joints,
    make,
    twist,
    write_bag,
)
from support.flights import white

from great_ros.offline.sources import ReadOptions, open_source
from great_ros.offline.sources.salvage import zstd
from great_ros.plants.airplane import fly
from great_ros.signals.settings import SignalSettings

NOETIC = get_typestore(Stores.ROS1_NOETIC)


def read(path):
    """The flight's samples as rows, and the warnings."""
    warnings = []
    with closing(open_source(path, ReadOptions(warn=warnings.append))) as source:
        stream = source.stream(SignalSettings(inputs=[SIGNALS[1]], outputs=[SIGNALS[3]]))
        return np.array([each.inputs + each.outputs for each in stream.samples]), warnings


def flight(samples):
    return np.hstack(fly(0))[:samples]


def storage_file(tmp_path, storage, compression=None, samples=1000):
    if storage == "ros1":
        return write_bag(
            tmp_path / "old.bag", flight_messages(samples, NOETIC), storage, compression, NOETIC
        )
    folder = write_bag(tmp_path / "my bag", flight_messages(samples), storage, compression)
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def without_definitions(folder):
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    return folder


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("mcap", None),
        ("mcap", "FILE"),
        ("mcap", "MESSAGE"),
        ("mcap", "STORAGE"),
        ("sqlite3", None),
        ("sqlite3", "FILE"),
        ("sqlite3", "MESSAGE"),
        ("ros1", None),
        ("ros1", "BZ2"),
        ("ros1", "LZ4"),
    ],
)
def test_every_storage_as_a_file_or_a_folder_without_metadata(tmp_path, storage, compression):
    file = storage_file(tmp_path, storage, compression, samples=60)
    for path in (file, file.parent, None):
        if path is None:
            (file.parent / "metadata.yaml").unlink(missing_ok=True)
        rows, warnings = read(path or file.parent)
        np.testing.assert_array_equal(rows, flight(60))
        assert not warnings


def test_split_bags_are_read_in_order_and_a_dead_part_is_named(tmp_path):
    messages, folder = list(flight_messages(120)), tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        bag = write_bag(tmp_path / f"part{part}", messages[20 * part : 20 * part + 20])
        shutil.move(next(bag.glob("*.mcap")), folder / f"run_{part}.mcap")
    (folder / "run_12.mcap").touch()
    rows, warnings = read(folder)
    np.testing.assert_array_equal(rows, flight(120))
    assert "run_12.mcap: it is empty" in warnings[0]


def test_a_ros1_bag_written_topic_by_topic(tmp_path):
    messages = sorted(flight_messages(200, NOETIC), key=lambda each: each[0])
    np.testing.assert_array_equal(
        read(write_bag(tmp_path / "a.bag", messages, "ros1", store=NOETIC))[0], flight(200)
    )


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("mcap", None),
        ("mcap", "STORAGE"),
        ("mcap", "FILE"),
        ("sqlite3", None),
        ("ros1", None),
        ("ros1", "LZ4"),
    ],
)
def test_a_killed_recording_is_used_as_far_as_it_goes(tmp_path, storage, compression):
    file = storage_file(tmp_path, storage, compression)
    data = file.read_bytes()
    file.write_bytes(data[: int((0.93 if compression else 0.6) * len(data))])
    rows, warnings = read(file)
    assert len(rows) > 200
    np.testing.assert_array_equal(rows, flight(len(rows)))
    assert "truncated" in warnings[0]


def test_messages_in_a_write_ahead_log_are_not_lost(tmp_path):
    file = storage_file(tmp_path, "sqlite3", samples=100)
    with closing(sqlite3.connect(file)) as database:
        later = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL")
        with database:
            database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", later)
        killed = shutil.copytree(file.parent, tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    np.testing.assert_array_equal(read(killed)[0], flight(100))
    assert before == {path: path.read_bytes() for path in killed.iterdir()}


@pytest.mark.parametrize(
    ("storage", "advice"),
    [("mcap", "mcap recover"), ("sqlite3", ".recover"), ("ros1", "rosbag reindex")],
)
def test_a_hopeless_file_says_how_to_recover(great, tmp_path, storage, advice):
    file = storage_file(tmp_path, storage, samples=10)
    file.write_bytes(file.read_bytes()[:60])
    assert advice in great("replay", file, *SIGNALS, status=1).err


def test_what_is_no_bag_is_named(great, tmp_path):
    (tmp_path / "junk.mcap.zstd").write_bytes(zstd.compress(b"junk"))
    (tmp_path / "empty").mkdir()
    assert "not a bag" in great("inspect", "junk.mcap.zstd", status=1).err
    assert "holds no .mcap" in great("inspect", "empty", status=1).err
    assert "does not exist" in great("inspect", "absent", status=1).err


@pytest.fixture
def custom_bag(tmp_path):
    store = get_typestore(Stores.EMPTY)
    store.register(
        {
            name: STORE.fielddefs[name]
            for name in (
                "std_msgs/msg/Header",
                "builtin_interfaces/msg/Time",
                "sensor_msgs/msg/JointState",
            )
        }
    )
    (tmp_path / "src/robot/msg").mkdir(parents=True)
    for name, text in (
        ("Wheel", "float32 speed"),
        ("Base", "std_msgs/Header header\nWheel[] wheels"),
    ):
        (tmp_path / f"src/robot/msg/{name}.msg").write_text(text, encoding="utf-8-sig")
        store.register(get_types_from_msg(text, f"robot/msg/{name}"))
    custom = [
        (
            "/base",
            time,
            make(
                "robot/Base",
                header(time, store),
                [make("robot/Wheel", time % 7, store=store)],
                store=store,
            ),
        )
        for time in range(START, START + 50 * PERIOD, PERIOD)
    ]
    return write_bag(
        tmp_path / "custom", chain(flight_messages(50, store), custom), "sqlite3", store=store
    )


def test_custom_types_embedded_from_a_folder_or_unrelated(great, custom_bag):
    replay = ["replay", custom_bag, *SIGNALS[:3], "/base.wheels[0].speed", "--json"]
    assert great(*replay).json["samples"] == 50
    without_definitions(custom_bag)
    assert "--msg-dir" in great(*replay, status=1).err
    assert great(*replay, "--msg-dir", "src").json["samples"] == 50
    assert great("replay", custom_bag, *SIGNALS, "--json").json["samples"] == 50
    assert "does not define" in great("inspect", custom_bag).out


def test_images_are_never_decoded(great, tmp_path):
    # These bytes are no image, so decoding them would warn.
    images = [
        ("/camera", START + step, ("sensor_msgs/msg/Image", b"\0\1\0\0no")) for step in range(5)
    ]
    bag = write_bag(tmp_path / "bag", chain(images, flight_messages(50)))
    # On a busy computer, the fit also reports its progress there.
    lines = great("replay", bag, *SIGNALS).err.splitlines()
    assert [line for line in lines if not line.startswith("fitting the model, ")] == []
    assert not great("inspect", bag).err
    assert "do not decode" in great("replay", bag, *SIGNALS[:3], "/camera.width", status=2).err


@pytest.mark.parametrize(
    ("output", "listed"),
    [
        ("/stat.position[a]", "/command, /state"),
        ("/state.pos[a]", "position, velocity"),
        ("/state.position[d]", "a, b, c"),
        ("/state", "/state.position[a]"),
    ],
)
def test_a_wrong_signal_lists_the_right_ones(great, tmp_path, output, listed):
    bag = write_bag(tmp_path / "bag", flight_messages(10))
    assert listed in great("replay", bag, *SIGNALS[:3], output, status=2).err


def test_stamps_ahead_bursts_and_a_spike(great, tmp_path):
    u, y = fly(0)
    y[400, 1] = -144
    messages = []
    for step in range(600):
        time = START + step * PERIOD
        burst = PERIOD - 1000 if step % 40 == 20 else 0
        messages += [
            ("/command", time, joints(time, elevator=u[step, 0])),
            ("/state", time + burst + 1, joints(time + 770_000_000, a=y[step, 0], b=y[step, 1])),
        ]
    bag = write_bag(tmp_path / "bag", messages)
    result = great("replay", bag, *SIGNALS, "--json").json
    assert (result["samples"], result["events"]["gaps"]) == (600, 0)
    assert result["events"]["outliers"] >= 1
    assert "header clocks disagree" in great("replay", bag, *SIGNALS, "--time-source", "header").err
    state = great("inspect", bag, "--json").json["topics"][1]
    assert (state["rate"], state["stamp_offset"]) == pytest.approx((20, 0.77))
    assert list(state["signals"]) == ["/state.position[a]", "/state.position[b]"]


def test_key_presses_that_start_late_and_expire_and_a_gap(great, tmp_path):
    presses = dict(zip(range(200, 1200, 37), white(0, 99)[:, 0], strict=False))
    messages, speed, pressed = [], 0.0, 0
    for step in range(1200):
        if step in presses:
            messages.append(("/cmd_vel", START + step * PERIOD - 10**6, twist(presses[step])))
        if not 600 <= step < 632:
            messages.append(("/pose", START + step * PERIOD, twist(speed)))
        pressed = step if step in presses else pressed
        speed = presses[pressed] if pressed and step - pressed < 20 else 0.0
    replay = [
        "replay",
        write_bag(tmp_path / "bag", messages),
        "--input",
        "cmd_vel.linear.x",
        "--output",
        "pose.linear.x",
        "--json",
    ]
    held, expiring = great(*replay), great(*replay, "--input-timeout", "1")
    assert ("the first 10 s are left out" in held.err, "give --input-timeout" in held.err) == (
        True,
        True,
    )
    assert (held.json["samples"], expiring.json["samples"], expiring.json["events"]["gaps"]) == (
        968,
        1168,
        1,
    )
    assert expiring.json["methods"]["great"]["recorded_inputs"]["error_to_hold"] < 0.2


def test_wall_and_simulated_stamps_other_joint_order_and_empty_arrays(great, tmp_path):
    messages = [("/state", START - 1, joints(1))]
    for step, value in enumerate(white(0, 100)[:, 0]):
        time = START + step * PERIOD
        messages += [
            ("/command", time, joints(time, **{"Red/1": value, "b": 0})),
            ("/state", time + 1, joints(1 + step * PERIOD, c=0, b=1, **{"Red/1": value})),
        ]
    replay = [
        "replay",
        write_bag(tmp_path / "bag", messages),
        "--input",
        "/command.position[:]",
        "--output",
    ]
    result = great(*replay, "/state.position[Red/1]", "--json").json
    assert (result["samples"], result["constant_inputs"]) == (100, ["/command.position[b]"])
    assert (
        "header clocks disagree"
        in great(*replay, "/state.position[b]", "--time-source", "header", status=2).err
    )
    assert "has 0 elements" in great(*replay, "/state.velocity[b]", status=2).err


def test_inspect_offers_angles_in_place_of_a_quaternion(great, tmp_path):
    turns = [
        make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(half), np.cos(half)) for half in (0, 0.25)
    ]
    origin = make("geometry_msgs/Point", 0.0, 0.0, 0.0)
    messages = [
        ("/pose", START + index, make("geometry_msgs/Pose", origin, each))
        for index, each in enumerate(turns)
    ]
    (topic,) = great("inspect", write_bag(tmp_path / "bag", messages), "--json").json["topics"]
    assert topic["signals"] == {"yaw(/pose.orientation)": [0, pytest.approx(0.5)]}
