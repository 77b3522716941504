"""The node's latency and highest rate over real DDS, beside a bare echo node."""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future
from sensor_msgs.msg import JointState
from tqdm import tqdm, trange
from trajectory_msgs.msg import JointTrajectory

from benchmarks.common import LIMIT, print_table
from great_ros.loopback import use_loopback
from great_ros.nodes.main import make_executor
from great_ros.plants.airplane import airplane
from great_ros.plants.linear import LinearPlant
from great_ros.signals.paths import header_time

PERIOD = 50_000_000
LATENCY_RATE, ROUNDS = 100, 10
RATES = (250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
SECONDS_PER_RATE = 5
# A rate is held if no sample is lost and the queue does not grow beyond this many seconds.
BACKLOG = 0.1
IDENTIFIER = [
    "great_ros.nodes",
    "identifier",
    "--ros-args",
    "-p",
    "inputs:=['command.position[:]']",
    "-p",
    "outputs:=['state.position[:]']",
    "-p",
    "time_source:=header",
]


@contextmanager
def process(arguments: list[str], namespace: str) -> Iterator[subprocess.Popen]:
    child = subprocess.Popen(
        [sys.executable, "-m", *arguments, "-r", f"__ns:={namespace}", "--log-level", "error"]
    )
    try:
        yield child
    finally:
        child.terminate()
        child.wait()


def serialized(values: list[float], time: int) -> bytes:
    message = JointState(name=[f"j{index}" for index in range(len(values))], position=values)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time, 10**9)
    return serialize_message(message)


class Driver:
    """Publishes a plant's signals to one node and times the answers.

    It converts no message while it does, to leave the processor to the node. The plant's inputs
    saturate at the `limit`.
    """

    def __init__(self, namespace: str, plant: LinearPlant, limit: float = np.inf) -> None:
        self.node = rclpy.create_node("driver", namespace=namespace)
        self._publishers = [
            self.node.create_publisher(JointState, name, 1000) for name in ("command", "state")
        ]
        self.node.create_subscription(
            JointTrajectory, "identifier/prediction", self._on_answer, 10_000, raw=True
        )
        self._executor, self._never = make_executor(), Future()
        self._executor.add_node(self.node)
        self._plant, self._limit, self._random = plant, limit, np.random.default_rng(0)
        self._answers: list[tuple[float, bytes]] = []

    def wait(self, seconds: float) -> None:
        self._executor.spin_until_future_complete(self._never, timeout_sec=seconds)

    def connect(self, rate: int = 200, samples: int = 300) -> None:
        """Wait for the node, and fly until it has a model."""
        for _ in range(300):
            self.wait(0.1)
            if all(publisher.get_subscription_count() for publisher in self._publishers):
                self.wait(1)
                self.fly(rate, samples)
                return
        raise TimeoutError("the node did not subscribe")

    def fly(self, rate: int, samples: int) -> tuple[np.ndarray, float]:
        """Return the latencies of the samples that were answered, and the rate really sent."""
        first, u = self._plant.time + 1, self._random.normal(size=(samples, self._plant.n_inputs))
        y, pairs = self._plant.run(u.clip(-self._limit, self._limit)), []
        for step, row in enumerate(zip(u.tolist(), y.tolist(), strict=True), first):
            pairs.append([serialized(values, step * PERIOD) for values in row])
        sent, self._answers, began = {}, [], time.perf_counter()
        for index, (command, state) in enumerate(pairs):
            self.wait(max(began + index / rate - time.perf_counter(), 0))
            self._publishers[0].publish(command)
            sent[(first + index) * PERIOD] = time.perf_counter()
            self._publishers[1].publish(state)
        reached = samples / (time.perf_counter() - began)
        self.wait(0.3)
        answers = [
            (now, header_time(deserialize_message(data, JointTrajectory)))
            for now, data in self._answers
        ]
        return np.array([now - sent[stamp] for now, stamp in answers if stamp in sent]), reached

    def highest_rate(self, rates: Sequence[int] = RATES) -> str:
        held = 0
        for rate in tqdm(rates, "rates", leave=False):
            latencies, reached = self.fly(rate, rate * SECONDS_PER_RATE)
            if reached < 0.98 * rate:
                return f"{held} (the sender's limit)"
            if len(latencies) < rate * SECONDS_PER_RATE or np.median(latencies[-100:]) > BACKLOG:
                break
            held = rate
        return str(held)

    def _on_answer(self, data: bytes) -> None:
        self._answers.append((time.perf_counter(), data))


def airplane_at_500_hz() -> str:
    """Both real nodes with the input plan, and a subscriber to the predictions."""
    node, stamps, status = rclpy.create_node("listener", namespace="/flight"), [], {}
    node.create_subscription(
        JointTrajectory, "identifier/prediction", stamps.append, 10_000, raw=True
    )
    node.create_subscription(
        DiagnosticArray,
        "identifier/status",
        lambda message: status.update({each.key: each.value for each in message.status[0].values}),
        10,
    )
    executor, never = make_executor(), Future()
    executor.add_node(node)
    shared = [
        "--ros-args",
        "--params-file",
        "config/airplane.yaml",
        "-r",
        "identifier/input_plan:=airplane/input_plan",
        "-p",
        "speed_up:=25",
        "-p",
        "steps:=10000",
    ]
    with (
        process(["great_ros.nodes", "identifier", *shared], "/flight"),
        process(["great_ros.nodes", "airplane", *shared], "/flight") as flight,
    ):
        for _ in range(600):
            executor.spin_until_future_complete(never, timeout_sec=0.1)
            if flight.poll() is not None:
                break
        executor.spin_until_future_complete(never, timeout_sec=1.0)
    return f"{status['samples']} of 10000 samples taken in, {len(stamps)} predictions received"


def main() -> None:
    use_loopback()
    rclpy.init(args=[])
    nodes = {
        "echo": ["benchmarks.echo", "--ros-args"],
        "defaults": IDENTIFIER,
        "limited": IDENTIFIER,
        "paper": [*IDENTIFIER, "-p", "preset:=paper"],
    }
    with ExitStack() as stack:
        drivers = {
            name: Driver(f"/{name}", airplane(steps=1), LIMIT if name == "limited" else np.inf)
            for name in nodes
        }
        for name, arguments in nodes.items():
            stack.enter_context(process(arguments, f"/{name}"))
            drivers[name].connect()
        rounds = [
            [driver.fly(LATENCY_RATE, 100)[0] for driver in drivers.values()]
            for _ in trange(ROUNDS, desc="latency")
        ]
        latencies = [1e6 * np.concatenate(each) for each in zip(*rounds, strict=True)]
        rows = [
            [
                name,
                round(np.median(found)),
                np.median(found) / np.median(latencies[0]),
                round(np.percentile(found, 99)),
                "" if "--latency" in sys.argv else driver.highest_rate(),
            ]
            for (name, driver), found in zip(drivers.items(), latencies, strict=True)
        ]
    print_table(
        [
            "node",
            "median latency, µs",
            "over the echo's",
            "99th percentile, µs",
            "highest rate, Hz",
        ],
        rows,
    )
    if "--latency" not in sys.argv:
        print(f"\nThe airplane at 500 Hz: {airplane_at_500_hz()}.")


if __name__ == "__main__":
    main()
