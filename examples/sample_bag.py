"""Write the bag out/drive, with a minute of a simulated base, to try the great command on."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

FOLDER = Path("out/drive")
SAMPLES, PERIOD, START = 1200, 0.05, 1_700_000_000
# For the speed and the turn rate, as in diff_drive.py; times in seconds.
GAINS, TIME_CONSTANTS, DEAD_TIME = np.array([0.9, 0.8]), np.array([0.4, 0.25]), 0.2
AMPLITUDES, NOISE = np.array([0.2, 0.8]), np.array([0.003, 0.01])
# At each sample, a command jumps to a new random value with this probability.
JUMP_CHANCE = 0.1
STORE = get_typestore(Stores.ROS2_JAZZY)


def simulate() -> tuple[np.ndarray, np.ndarray]:
    """The commands and the measured velocities, with a row per sample."""
    random = np.random.default_rng(0)
    jumps = (random.random((SAMPLES, 2)) < JUMP_CHANCE).cumsum(axis=0)
    commands = AMPLITUDES * np.take_along_axis(random.uniform(-1, 1, (SAMPLES, 2)), jumps, axis=0)
    delay, share = round(DEAD_TIME / PERIOD), -np.expm1(-PERIOD / TIME_CONSTANTS)
    velocity = np.zeros((SAMPLES, 2))
    for t in range(delay, SAMPLES - 1):
        velocity[t + 1] = velocity[t] + share * (GAINS * commands[t - delay] - velocity[t])
    return commands, velocity + NOISE * random.normal(size=velocity.shape)


def make(name: str, *fields: Any) -> Any:
    return STORE.types[name.replace("/", "/msg/")](*fields)


def twist(speed: float, turn_rate: float) -> Any:
    vectors = (make("geometry_msgs/Vector3", *xyz) for xyz in [(speed, 0, 0), (0, 0, turn_rate)])
    return make("geometry_msgs/Twist", *vectors)


def odometry(time: int, velocity: np.ndarray) -> Any:
    """Its pose stays at the origin."""
    stamp, covariance = make("builtin_interfaces/Time", *divmod(time, 10**9)), np.zeros(36)
    origin = make("geometry_msgs/Point", 0, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    return make(
        "nav_msgs/Odometry",
        make("std_msgs/Header", stamp, "odom"),
        "base_link",
        make("geometry_msgs/PoseWithCovariance", make("geometry_msgs/Pose", *origin), covariance),
        make("geometry_msgs/TwistWithCovariance", twist(*velocity), covariance),
    )


if FOLDER.exists():
    raise SystemExit(f"{FOLDER} exists already")
with Writer(FOLDER, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
    cmd_vel = writer.add_connection("/cmd_vel", "geometry_msgs/msg/Twist", typestore=STORE)
    odom = writer.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=STORE)
    for sample, (command, velocity) in enumerate(zip(*simulate(), strict=True)):
        time = START * 10**9 + round(sample * PERIOD * 1e9)
        for topic, message in ((cmd_vel, twist(*command)), (odom, odometry(time, velocity))):
            writer.write(topic, time, STORE.serialize_cdr(message, topic.msgtype))
print(f"wrote {FOLDER}")
