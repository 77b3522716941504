"""Small bags and messages, made with rosbags."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from great_ros.plants.airplane import fly
from support.flights import PERIOD, START

STORE = get_typestore(Stores.ROS2_JAZZY)
SIGNALS = ["--input", "/command.position[elevator]", "--output", "/state.position[:]"]


def make(name, *fields, store=STORE):
    return store.types[name.replace("/", "/msg/")](*fields)


def header(time, store=STORE):
    sequence = [0] * (len(store.fielddefs["std_msgs/msg/Header"][1]) - 2)
    return make(
        "std_msgs/Header",
        *sequence,
        make("builtin_interfaces/Time", *divmod(time, 10**9)),
        "",
        store=store,
    )


def joints(time, store=STORE, **positions):
    none, values = np.zeros(0), np.array(list(positions.values()), dtype=float)
    return make(
        "sensor_msgs/JointState",
        header(time, store),
        list(positions),
        values,
        none,
        none,
        store=store,
    )


def twist(speed, turn=0.0):
    return make(
        "geometry_msgs/Twist",
        make("geometry_msgs/Vector3", speed, 0.0, 0.0),
        make("geometry_msgs/Vector3", 0.0, 0.0, turn),
    )


def flight_messages(samples=300, store=STORE):
    u, y = fly(0)
    for step in range(samples):
        time, (a, b, c) = START + step * PERIOD, y[step % len(y)]
        yield "/command", time, joints(time, store, elevator=u[step % len(u), 0])
        yield "/state", time + 1000, joints(time, store, a=a, b=b, c=c)


def write_bag(path, messages, storage="mcap", compression=None, store=STORE):
    """Write (topic, time, message) as mcap, sqlite3 or ros1, and return the path."""
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        serialize = store.serialize_cdr
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}
    with writer:
        for topic, time, message in messages:
            kind, data = message if isinstance(message, tuple) else (message.__msgtype__, None)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, data or serialize(message, kind))
    return path
