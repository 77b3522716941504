"""How the time and memory of `great replay` grow with a bag's length, and an hour's report."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from tqdm import tqdm

from benchmarks.common import OUT, print_table
from great_ros.plants.airplane import airplane

RATE, HOUR = 100, 360_000
SIGNALS = ["--input", "/command.x", "--output", "/state.x", "/state.y", "/state.z"]


def write(path: Path, storage: str, samples: int) -> Path:
    store, kind = get_typestore(Stores.ROS2_JAZZY), "geometry_msgs/msg/Vector3"
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer, serialize = (
            rosbag2.Writer(path, version=8, storage_plugin=plugin),
            store.serialize_cdr,
        )
    plant, random = airplane(), np.random.default_rng(0)
    with writer:
        topics = [
            writer.add_connection(name, kind, typestore=store) for name in ("/command", "/state")
        ]
        for step in tqdm(range(samples), f"writing {storage}", leave=False):
            u = random.normal(size=1)
            for topic, values in zip(topics, ([u[0], 0, 0], plant.step(u)), strict=True):
                writer.write(
                    topic,
                    10**18 + step * 10**9 // RATE,
                    serialize(store.types[kind](*values), kind),
                )
    return path


def replay(bag: Path, *more: str) -> tuple[float, float]:
    """Processor seconds and peak megabytes of one run."""
    child = subprocess.Popen(
        [sys.executable, "-m", "great_ros.cli", "replay", bag, *SIGNALS, *more],
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    rows, page = [], OUT / "hour.html"
    OUT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        for storage in ("mcap", "sqlite3", "ros1"):
            # Written elsewhere, since a child's peak memory starts at its parent's.
            bags = [
                writer.submit(
                    write, Path(folder) / f"{storage}{count}.bag", storage, count
                ).result()
                for count in (HOUR // 20, HOUR // 2)
            ]
            short, long = (replay(bag) for bag in bags)
            rows.append([storage, long[0] / short[0], long[1] / short[1], round(long[1])])
        replay(
            writer.submit(write, Path(folder) / "hour", "mcap", HOUR).result(),
            "--report",
            str(page),
            "--force",
        )
    print_table(["30 minutes over 3", "time", "peak memory", "peak memory at 30 minutes, MB"], rows)
    print(f"\nOne hour at {RATE} Hz: {page} has {page.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
