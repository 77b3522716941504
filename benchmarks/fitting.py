"""What fitting the model costs the node's predictions, over real DDS."""

from itertools import product

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from benchmarks.common import print_table
from benchmarks.load import IDENTIFIER, LATENCY_RATE, Driver, process
from great_ros.core.arrays import Array
from great_ros.loopback import use_loopback
from great_ros.nodes.messages import LATCHED
from great_ros.plants.airplane import airplane
from great_ros.plants.linear import LinearPlant, random_plant

PLANTS = {
    "1 × 3": lambda: airplane(steps=1),
    "7 × 7": lambda: random_plant(0, 14, 7, 7, noise=0.05),
}
WARM_UP, SAMPLES, ROUNDS = 400, 2500, 2


def latencies(plant: LinearPlant, listens: bool, namespace: str) -> tuple[Array, int]:
    """From a node of its own, so that no other's fit is still running; and the models heard."""
    driver, models = Driver(namespace, plant), []
    if listens:
        for kind, topic, callback in (
            (DiagnosticArray, "responses", id),
            (Float64MultiArray, "model", models.append),
            (Float64MultiArray, "sensitivity", id),
        ):
            driver.node.create_subscription(
                kind, f"identifier/{topic}", callback, LATCHED, raw=True
            )
    with process(IDENTIFIER, namespace):
        driver.connect()
        driver.fly(LATENCY_RATE, WARM_UP)
        return driver.fly(LATENCY_RATE, SAMPLES)[0], len(models)


def main() -> None:
    use_loopback()
    rclpy.init(args=[])
    rows = []
    for size, (name, plant) in enumerate(PLANTS.items()):
        turns = list(product(range(ROUNDS), (False, True)))
        runs = [
            latencies(plant(), listens, f"/fitting_{size}_{turn}_{listens}")
            for turn, listens in tqdm(turns, name, leave=False)
        ]
        alone, watched = (
            1e6 * np.percentile(np.concatenate([each for each, _ in runs[first::2]]), 99)
            for first in (0, 1)
        )
        fits = sum(count for _, count in runs)
        rows.append([name, round(alone), round(watched), watched / alone, fits])
    print_table(["inputs × outputs", "without, µs", "with, µs", "ratio", "fits"], rows)


if __name__ == "__main__":
    main()
