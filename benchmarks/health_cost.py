"""What a reference costs a node with 7 joints, beside the same node without one."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from tqdm import trange

from benchmarks.common import print_table
from benchmarks.joints import INDEPENDENT, RATES, robot
from benchmarks.load import IDENTIFIER, LATENCY_RATE, PERIOD, ROUNDS, Driver, process
from great_ros import Identifier
from great_ros.core.recording import KEPT
from great_ros.core.state.file import StateFile, describe_signals, snapshot
from great_ros.loopback import use_loopback
from great_ros.plants.linear import LinearPlant

JOINTS = 7


def write_reference(path: Path) -> None:
    """It is as long as a node's can be."""
    u = np.random.default_rng(1).normal(size=(KEPT, JOINTS))
    identifier, began = Identifier(JOINTS, JOINTS, INDEPENDENT), time.perf_counter()
    for sample in zip(u, robot(JOINTS).run(u), strict=True):
        identifier.update(*sample)
    learned = time.perf_counter()
    identifier.set_reference()
    took = time.perf_counter() - learned
    print(
        f"Setting it took {took:.2f} s, as long as {KEPT * took / (learned - began):.0f} samples."
    )
    names = [[f"{topic}.position[j{j}]" for j in range(JOINTS)] for topic in ("command", "state")]
    StateFile(path).save(snapshot(identifier, describe_signals(*names, PERIOD)))


def main() -> None:
    use_loopback()
    rclpy.init(args=[])
    unit = np.eye(JOINTS)
    weak = LinearPlant(lambda _: (0.8 * unit, 0.15 * unit, unit), noise=0.005)
    plants = {"none": robot(JOINTS), "healthy": robot(JOINTS), "all_differ": weak}
    with ExitStack() as stack:
        write_reference(file := Path(stack.enter_context(tempfile.TemporaryDirectory())) / "state")
        drivers = {name: Driver(f"/{name}", plant) for name, plant in plants.items()}
        for name, driver in drivers.items():
            reference = [] if name == "none" else ["-p", f"reference_file:={file}"]
            arguments = [*IDENTIFIER, "-p", "independent:=true", *reference]
            stack.enter_context(process(arguments, f"/{name}"))
            driver.connect(rate=LATENCY_RATE, samples=600)
        rounds = [
            [driver.fly(LATENCY_RATE, 100)[0] for driver in drivers.values()]
            for _ in trange(ROUNDS, desc="latency")
        ]
        latencies = [np.concatenate(each) for each in zip(*rounds, strict=True)]
        rows = [
            [
                name,
                *(np.percentile(own, [50, 99]) / np.percentile(latencies[0], [50, 99])).tolist(),
                f"{len(own)} of {100 * ROUNDS}",
                driver.highest_rate(RATES[3:]),
            ]
            for (name, driver), own in zip(drivers.items(), latencies, strict=True)
        ]
    print_table(
        ["reference", "median latency", "99th percentile", "answered", "highest rate"], rows
    )


if __name__ == "__main__":
    main()
