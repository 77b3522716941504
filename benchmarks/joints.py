"""What a whole robot costs, coupled and joint by joint: in the core, and as a node."""

import numpy as np
import rclpy

from benchmarks.common import print_table
from benchmarks.load import IDENTIFIER, Driver, process
from benchmarks.speed import measure
from great_ros import Identifier, Settings
from great_ros.loopback import use_loopback
from great_ros.plants.linear import LinearPlant

JOINTS = (7, 12, 29)
RATES = (25, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 750)
# A coupled model of 29 joints needs most of this to get ready.
WARM_UP, TIMED = 1400, 1200
INDEPENDENT = Settings(independent=True)


def robot(joints: int) -> LinearPlant:
    """Servos with a gain of 1 and a lag of about 4 samples, which do not act on each other."""
    unit = np.eye(joints)
    return LinearPlant(lambda _: (0.8 * unit, 0.2 * unit, unit), noise=0.005)


def samples_until_ready(joints: int, settings: Settings) -> int:
    identifier, plant = Identifier(joints, joints, settings), robot(joints)
    random = np.random.default_rng(0)
    while not identifier.ready:
        inputs = random.normal(size=joints)
        identifier.update(inputs, plant.step(inputs))
    return plant.time


def costs(joints: int) -> tuple[float, float]:
    """The mean time of a sample, coupled and joint by joint, over that of one joint alone."""
    methods = {
        "alone": Identifier(1, 1),
        "coupled": Identifier(joints, joints),
        "independent": Identifier(joints, joints, INDEPENDENT),
    }
    times = measure(methods, robot(joints), WARM_UP, TIMED)
    alone, coupled, independent = (times[name].mean() for name in methods)
    return coupled / alone, independent / alone


def highest_rate(joints: int) -> str:
    namespace = f"/joints_{joints}"
    driver = Driver(namespace, robot(joints))
    with process([*IDENTIFIER, "-p", "independent:=true"], namespace):
        driver.connect(rate=RATES[0], samples=100)
        return driver.highest_rate(RATES)


def main() -> None:
    use_loopback()
    rclpy.init(args=[])
    rows = []
    for joints in JOINTS:
        coupled, independent = costs(joints)
        ready = [samples_until_ready(joints, settings) for settings in (Settings(), INDEPENDENT)]
        rows.append([joints, *ready, coupled / joints, independent / joints, highest_rate(joints)])
    print_table(
        [
            "joints",
            "ready after, coupled",
            "ready after, independent",
            "cost per joint, coupled",
            "cost per joint, independent",
            "highest rate, Hz",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
