"""Fly the airplane past the identifier, show how it does, and write a report of the flight."""

import argparse
import csv
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from great_ros.cli.main import main as great
from great_ros.loopback import use_loopback
from great_ros.nodes.messages import LATCHED
from great_ros.plants.airplane import OUTPUT_NAMES, relative_error
from great_ros.plants.linear import scaled_distance
from great_ros.signals.paths import header_time

CONFIG = Path(__file__).parents[1] / "config" / "airplane.yaml"
PERIOD, HORIZON = 50_000_000, 5
ROW_EVERY = 50
LONGEST_RUN = 45


class Watcher(Node):
    """Sees the flight only through the topics, as any other node would."""

    def __init__(self) -> None:
        super().__init__("demo")
        self.inputs: dict[Any, Any] = {}
        self.outputs: dict[Any, Any] = {}
        self.predictions: dict[Any, Any] = {}
        self.latest: dict[str, Any] = {}
        self.create_subscription(
            JointState,
            "airplane/input",
            lambda m: self.inputs.update({header_time(m): m.position}),
            1000,
        )
        self.create_subscription(JointState, "airplane/output", self.on_output, 1000)
        self.create_subscription(
            JointTrajectory,
            "identifier/prediction",
            lambda m: self.predictions.update(
                {header_time(m): [point.positions for point in m.points]}
            ),
            1000,
        )
        for kind, topic, qos in (
            (Float64MultiArray, "airplane/true_basis", LATCHED),
            (Float64MultiArray, "identifier/basis", LATCHED),
            (Float64MultiArray, "identifier/normalization", LATCHED),
            (Float64, "identifier/radius", 1),
            (DiagnosticArray, "identifier/status", 1),
        ):
            name = topic.partition("/")[2]
            self.create_subscription(
                kind, topic, lambda m, name=name: self.latest.update({name: m}), qos
            )

    def matrix(self, name: str) -> Any:
        message = self.latest[name]
        return np.reshape(message.data, [dimension.size for dimension in message.layout.dim])

    def on_output(self, message: JointState) -> None:
        self.outputs[header_time(message)] = message.position
        if len(self.outputs) == 1:
            print("\nsample  5-step error  radius  true distance  state")
        if len(self.outputs) % ROW_EVERY:
            return
        errors = []
        for start in list(self.predictions):
            future = [self.outputs.get(start + step * PERIOD) for step in range(1, HORIZON + 1)]
            if all(future):
                errors.append(
                    relative_error(np.array(self.predictions.pop(start)), np.array(future))
                )
        figures = f"{'':37}"
        if errors and len(self.latest) == 5:
            scale = self.matrix("normalization")[1]
            distance = scaled_distance(self.matrix("basis"), self.matrix("true_basis"), scale, 1)
            figures = f"{np.mean(errors):14.3f}{self.latest['radius'].data:8.3f}{distance:15.3f}"
        state = (
            self.latest["status"].status[0].message.partition(":")[0]
            if "status" in self.latest
            else ""
        )
        print(f"{len(self.outputs):6}{figures}  {state}", flush=True)


def fly(speed_up: float) -> Watcher:
    use_loopback()
    os.environ["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = "[{name}] {message}"
    rclpy.init(args=[])
    watcher = Watcher()
    shared = [
        "--ros-args",
        "--params-file",
        str(CONFIG),
        "--log-level",
        "error",
        "-r",
        "identifier/input_plan:=airplane/input_plan",
    ]
    flight = ["-p", f"speed_up:={speed_up}", "-p", "wait_for_subscribers:=2"]
    nodes = [
        subprocess.Popen([sys.executable, "-m", "great_ros.nodes", name, *shared, *flight])
        for name in ("identifier", "airplane")
    ]
    deadline = time.monotonic() + LONGEST_RUN
    try:
        while all(node.poll() is None for node in nodes) and time.monotonic() < deadline:
            rclpy.spin_once(watcher, timeout_sec=0.1)
    finally:
        for node in nodes:
            node.terminate()
            node.wait()
        rclpy.try_shutdown()
    return watcher


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("out"))
    parser.add_argument("--speed-up", type=float, default=3.0)
    options = parser.parse_args()
    print("The airplane speeds up from Mach 0.9 to 1.5.")
    try:
        watcher = fly(options.speed_up)
    except KeyboardInterrupt:
        return 130
    if "radius" not in watcher.latest:
        print("error: the identifier published nothing", file=sys.stderr)
        return 1

    options.folder.mkdir(exist_ok=True)
    table, page = options.folder / "airplane.csv", options.folder / "airplane.html"
    with table.open("w", newline="") as file:
        writer, start = csv.writer(file), min(watcher.outputs)
        writer.writerow(["time", "elevator_command", *OUTPUT_NAMES])
        for stamp in sorted(watcher.outputs.keys() & watcher.inputs.keys()):
            writer.writerow(
                [(stamp - start) / 1e9, *watcher.inputs[stamp], *watcher.outputs[stamp]]
            )
    print("\nThe same flight through `great replay`:")
    status = great(
        [
            "replay",
            str(table),
            "--input",
            "elevator_command",
            "--output",
            *OUTPUT_NAMES,
            "--report",
            str(page),
            "--force",
        ]
    )
    print(f"\nOpen {page} in a browser.")
    return status


if __name__ == "__main__":
    sys.exit(main())
