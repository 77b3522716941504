"""Excite the airplane, show its figures before and after an elevator fault, and write a report."""

import argparse
import csv
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger

from great_ros.cli.main import main as great
from great_ros.loopback import use_loopback
from great_ros.nodes.messages import LATCHED
from great_ros.plants.airplane import OUTPUT_NAMES, SAMPLE_PERIOD
from great_ros.plants.linear import scaled_distance
from great_ros.signals.paths import header_time

CONFIG = Path(__file__).parents[1] / "config" / "airplane.yaml"
COLUMNS = ("error, a plan", "error, no plan", "radius", "true distance")
STEPS, FAULT, ROW_EVERY = 1400, 700, 100
# Seconds beyond the flight, for the nodes to start and for the first fit.
SPARE_TIME = 40


class Watcher(Node):
    """Sees the flight only through the topics, as any other node would."""

    def __init__(self, **options: Any) -> None:
        super().__init__("demo", **options)
        self.inputs: dict[Any, Any] = {}
        self.outputs: dict[Any, Any] = {}
        self.latest: dict[str, Any] = {}
        self.create_subscription(JointState, "airplane/output", self.on_output, 1000)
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

        self.figures_before_fault, self.listener = "", None
        self.create_subscription(
            DiagnosticArray, "identifier/responses", self.on_responses, LATCHED
        )
        self.start = self.create_client(Trigger, "excitation/start")
        self.create_subscription(DiagnosticArray, "excitation/status", self.on_excitation, LATCHED)

    def on_excitation(self, message: DiagnosticArray) -> None:
        if self.listener is None and self.start.wait_for_service(5):
            # The airplane takes off once this listens too, and so with the excitation at hand.
            self.listener = self.create_subscription(
                JointState, "airplane/input", self.on_input, 1000
            )
        if "ready" in message.status[0].message:
            print("The excitation node moves its elevator in random steps.", flush=True)
            self.start.call_async(Trigger.Request())

    def on_input(self, message: JointState) -> None:
        self.inputs[header_time(message)] = message.position

    def on_responses(self, message: DiagnosticArray) -> None:
        # A fit takes seconds. The first begins once the identifier has warmed up, long before the
        # fault, so it counts however late it arrives.
        if self.figures_before_fault and len(self.outputs) > FAULT:
            return
        self.figures_before_fault = "\n".join(
            f"  {name}: {each.message}"
            for name, each in zip(OUTPUT_NAMES, message.status, strict=True)
        )

    def matrix(self, name: str) -> Any:
        message = self.latest[name]
        return np.reshape(message.data, [dimension.size for dimension in message.layout.dim])

    def row(self) -> str:
        status = self.latest["status"].status[0].values if "status" in self.latest else []
        values = {each.key: each.value for each in status}
        figures = ""
        if len(self.latest) == 5 and "error_to_hold" in values:
            errors = (float(values[key]) for key in ("error_to_hold", "unplanned_error_to_hold"))
            scale = self.matrix("normalization")[1]
            distance = scaled_distance(self.matrix("basis"), self.matrix("true_basis"), scale, 1)
            figures = "".join(
                f"{each:15.3f}" for each in (*errors, self.latest["radius"].data, distance)
            )
        return f"{figures:60}  {values.get('state', '')}"

    def on_output(self, message: JointState) -> None:
        self.outputs[header_time(message)] = message.position
        if len(self.outputs) in (ROW_EVERY - 1, FAULT + 1):
            print("\nsample", *(f"{name:>14}" for name in COLUMNS), " state")
        if len(self.outputs) % ROW_EVERY:
            return
        print(f"{len(self.outputs):6}{self.row()}", flush=True)
        if len(self.outputs) == FAULT:
            print("\nThe elevator now loses half its effect.", flush=True)


def fly(speed_up: float) -> Watcher:
    use_loopback()
    os.environ["RCUTILS_CONSOLE_OUTPUT_FORMAT"] = "[{name}] {message}"
    # A KeyboardInterrupt within rclpy can end in a traceback, so Ctrl-C only sets a flag there.
    interrupted = threading.Event()
    usual_handler = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.SIGTERM)
    watcher = Watcher()
    longest_run = round(STEPS * SAMPLE_PERIOD / speed_up) + SPARE_TIME
    shared = [
        "--ros-args",
        "--params-file",
        str(CONFIG),
        "--log-level",
        "error",
    ]
    parameters = {
        "identifier": {},
        "airplane": {
            "speed_up": speed_up,
            "wait_for_subscribers": 2,
            "input_source": "topic",
            "steps": STEPS,
            "fault_step": FAULT,
            "noise": 0.02,
        },
        # The airplane runs faster than real time, so the commands must too.
        "excitation": {
            "inputs": "[airplane/command.data]",
            "amplitudes": "[3.0]",
            "rest_values": "[0.0]",
            "duration": longest_run,
            "command_rate": 20 * speed_up,
            "time_scale": 0.15 / speed_up,
            "fade": 0.1,
        },
    }
    nodes = {}
    for name, values in parameters.items():
        given = [part for key, value in values.items() for part in ("-p", f"{key}:={value}")]
        # A plan on the wall clock would not suit the airplane's faster stamps.
        given += ["-r", "identifier/input_plan:=unused_plan"] * (name == "excitation")
        nodes[name] = subprocess.Popen(
            [sys.executable, "-m", "great_ros.nodes", name, *shared, *given]
        )

    def is_flying() -> bool:
        return all(node.poll() is None for node in nodes.values())

    def awaits_figures() -> bool:
        """On a slow computer, the first fit takes longer than the flight."""
        has_landed = nodes["airplane"].poll() == 0
        is_fitting = nodes["identifier"].poll() is None and not watcher.figures_before_fault
        return has_landed and is_fitting

    deadline = time.monotonic() + longest_run
    try:
        while (
            not interrupted.is_set()
            and (is_flying() or awaits_figures())
            and time.monotonic() < deadline
        ):
            rclpy.spin_once(watcher, timeout_sec=0.1)
    finally:
        for node in nodes.values():
            node.terminate()
            node.wait()
        rclpy.try_shutdown()
        signal.signal(signal.SIGINT, usual_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
    return watcher


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("out"))
    parser.add_argument("--speed-up", type=float, default=4.0)
    options = parser.parse_args()
    print("The airplane speeds up from Mach 0.9 to 1.5.")
    print("Each error is a share of that of repeating the last value, so lower is better.")
    print("The radius is the identifier's own bound on the true distance of its basis.")
    try:
        watcher = fly(options.speed_up)
    except KeyboardInterrupt:
        return 130
    if "radius" not in watcher.latest:
        print("error: the identifier published nothing", file=sys.stderr)
        return 1
    print("\nThe identifier's figures before the fault:")
    print(watcher.figures_before_fault or "  none came in time; is the computer busy?")

    options.folder.mkdir(parents=True, exist_ok=True)
    table, page = options.folder / "airplane.csv", options.folder / "airplane.html"
    with table.open("w", newline="") as file:
        writer, start = csv.writer(file), min(watcher.outputs)
        writer.writerow(["time", "elevator_command", *OUTPUT_NAMES])
        for stamp in sorted(watcher.outputs.keys() & watcher.inputs.keys()):
            writer.writerow(
                [(stamp - start) / 1e9, *watcher.inputs[stamp], *watcher.outputs[stamp]]
            )
    print("\nThe same flight through `great replay`, whose figures are from after the fault:")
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
    if status == 0:
        print(f"\nOpen {page} in a browser.")
    return status


if __name__ == "__main__":
    sys.exit(main())
