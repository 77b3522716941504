"""Real node processes, and a node in the test's own process that talks to them."""

import itertools
import json
import os
import signal
import time
from collections import defaultdict

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2 or the 'ros' extra")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from great_ros.nodes.messages import LATCHED
from great_ros.plants.airplane import fly
from great_ros.signals.paths import header_time
from support.flights import PERIOD, START
from support.processes import ROOT, TIMEOUT, Fork, Process, starved_time

FLIGHT = {
    "inputs": ["command.position[elevator]"],
    "outputs": ["state.position[:]"],
    "sample_period": 0.05,
    "time_source": "header",
}
TOPICS = {
    "status": (DiagnosticArray, 100),
    "health": (DiagnosticArray, 100),
    "prediction": (JointTrajectory, 5000),
    "prediction_stddev": (JointTrajectory, 5000),
    "comparison": (JointState, 5000),
    "basis": (Float64MultiArray, LATCHED),
    "normalization": (Float64MultiArray, LATCHED),
    "directions": (Float64MultiArray, LATCHED),
    "responses": (DiagnosticArray, LATCHED),
    "model": (Float64MultiArray, LATCHED),
    "sensitivity": (Float64MultiArray, LATCHED),
    "radius": (Float64, 100),
    "certified_radius": (Float64, 100),
}
_numbers = itertools.count()


class Rig:
    """Each has a namespace of its own, and ends the processes that it started."""

    def __init__(self, folder, namespace=None):
        self.folder, self.namespace = folder, namespace or f"/test_{os.getpid()}_{next(_numbers)}"
        self._context = rclpy.Context()
        rclpy.init(
            args=[], context=self._context, signal_handler_options=rclpy.SignalHandlerOptions.NO
        )
        self._executor, self._nodes = SingleThreadedExecutor(context=self._context), []
        self.node = self.add_node(Node, "probe")
        self.processes, self.heard, self.publishers = [], defaultdict(list), {}
        self.inputs, self.outputs = fly(0)
        self.step, self.period, self._clients = 0, PERIOD, {}
        # Set it in a test whose figures depend on when messages arrive.
        self.punctual = False

    def close(self):
        for process in self.processes:
            process.stop(signal.SIGKILL)
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()
        self._context.shutdown()
        for process in self.processes:
            print(process.log)
            assert "Traceback" not in process.log

    def run(self, *arguments, kind=Process, **options):
        log = self.folder / f"{next(_numbers)}.log"
        self.processes.append(kind([str(each) for each in arguments], log, **options))
        return self.processes[-1]

    def fork(self, *arguments):
        return self.run(*arguments, kind=Fork, punctual=self.punctual)

    def start(self, name, *arguments, **parameters):
        words = self.ros_arguments(*arguments, **parameters)
        return self.fork("-m", "great_ros.nodes", name, *words)

    def execute(self, name, *arguments, **parameters):
        """As `start`, but from a fresh interpreter. That is slower, and just as users run it."""
        words = self.ros_arguments(*arguments, **parameters)
        return self.run("-m", "great_ros.nodes", name, *words)

    def example(self, name, **parameters):
        return self.fork(ROOT / "examples" / name, *self.ros_arguments(**parameters))

    def ros_arguments(self, *arguments, **parameters):
        words = ["--ros-args", "-r", f"__ns:={self.namespace}", *arguments]
        for key, value in parameters.items():
            words += ["-p", f"{key}:={json.dumps(value).replace('Infinity', '.inf')}"]
        return words

    def add_node(self, kind, *arguments, **options):
        """Another node in the test's own process."""
        node = kind(*arguments, namespace=self.namespace, context=self._context, **options)
        self._executor.add_node(node)
        self._nodes.append(node)
        return node

    def remove_node(self, node):
        self._executor.remove_node(node)
        self._nodes.remove(node)
        node.destroy_node()

    def listen(self, *names):
        for name in names:
            if name not in self.heard:
                self.subscribe(f"identifier/{name}", *TOPICS[name])

    def subscribe(self, topic, kind, qos=5000):
        self.node.create_subscription(
            kind, topic, self.heard[topic.removeprefix("identifier/")].append, qos
        )

    def identifier(self, *arguments, **parameters):
        """Start an identifier for `fly`, and wait until it is connected."""
        self.listen("status", "prediction")
        self.heard["status"].clear()
        process = self.start("identifier", *arguments, **(FLIGHT | parameters))
        self.connect(command=JointState, state=JointState)
        return process

    def connect(self, **kinds):
        for topic, kind in kinds.items():
            if topic not in self.publishers:
                self.publishers[topic] = self.node.create_publisher(kind, topic, 1000)
        self.until(lambda: all(self.publishers[topic].get_subscription_count() for topic in kinds))
        self.until(lambda: "no publisher" not in self.status.get("message", "no publisher"))
        # Two more reports leave time for the connections to be complete on the other side too.
        self.fresh_status()

    def until(self, condition):
        deadline = time.monotonic() + TIMEOUT
        while not (result := condition()):
            if (overdue := time.monotonic() - deadline) > 0:
                # A fit gives way to all tests beside this one, so that time does not count.
                excused = max((starved_time(each.pid) for each in self.processes), default=0)
                assert overdue < excused, f"timed out; the last status was {self.status}"
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    @property
    def status(self):
        if not self.heard["status"]:
            return {}
        status = self.heard["status"][-1].status[0]
        return {each.key: each.value for each in status.values} | {"message": status.message}

    def fresh_status(self):
        self.pause(0.02)
        count = len(self.heard["status"])
        self.until(lambda: len(self.heard["status"]) >= count + 2)
        return self.status

    def says(self, text):
        return self.until(lambda: text in self.status.get("message", "") and self.status)

    def call(self, service, kind, **fields):
        is_new = service not in self._clients
        if is_new:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.until(client.service_is_ready)
        # Time for the connection to be complete on the other side too.
        self.pause(0.2 if is_new else 0.02)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def send(self, topic, stamp, **positions):
        message = JointState(
            name=list(positions), position=[float(value) for value in positions.values()]
        )
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        self.publishers[topic].publish(message)

    def fly(self, samples, change=dict, pause=0.002):
        """Publish the next samples of the flight, with `change` applied to the outputs by name."""
        for step in range(self.step, self.step + samples):
            stamp, row = START + step * self.period, step % len(self.inputs)
            self.send("command", stamp, elevator=self.inputs[row, 0])
            self.send("state", stamp, **change(dict(zip("abc", self.outputs[row], strict=True))))
            self.pause(pause)
        self.step += samples

    def predicts(self, samples=10, change=dict):
        """Fly on, and return the prediction from the last sample, which must be finite."""
        self.heard["prediction"].clear()
        self.fly(samples, change)
        stamp = START + (self.step - 1) * self.period
        found = self.until(
            lambda: [each for each in self.heard["prediction"] if header_time(each) == stamp]
        )
        assert all(np.isfinite(values(each)).all() for each in self.heard["prediction"])
        return values(found[0])

    def is_accurate(self, samples=10, change=dict):
        """Whether the next outputs, which need no plan, are predicted well."""
        first = self.predicts(samples, change)[0]
        return abs(first - self.outputs[self.step % len(self.outputs)]).max() < 1


def values(trajectory):
    return np.array([point.positions for point in trajectory.points])


def check_airplane_scenario(rig):
    """What the airplane and the identifier must give together, however they were started."""
    rig.listen(*TOPICS)
    rig.subscribe("airplane/output", JointState)
    rig.subscribe("airplane/true_basis", Float64MultiArray, LATCHED)
    rig.says("tracking")
    rig.until(lambda: len(rig.heard["prediction"]) > 60 and all(rig.heard.values()))
    outputs = {header_time(each): each.position for each in rig.heard["airplane/output"]}
    errors = [
        abs(values(each)[-1] - outputs[later]).mean()
        for each in rig.heard["prediction"][40:]
        if (later := header_time(each) + 5 * PERIOD) in outputs
    ]
    assert np.median(errors) < 0.3
    basis, last = rig.heard["basis"][-1], rig.heard["prediction_stddev"][-1]
    assert [(each.size, each.stride) for each in basis.layout.dim] == [(40, 520), (13, 13)]
    matrix = np.reshape(basis.data, (40, 13))
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(13), atol=1e-10)
    assert len(rig.heard["normalization"][-1].data) == 8
    assert 0 < rig.heard["radius"][-1].data < 0.5
    assert rig.heard["certified_radius"][-1].data == np.inf
    assert last.joint_names[1] == "airplane/output.position[pitch_rate]"
    assert [point.time_from_start.nanosec for point in last.points] == [
        PERIOD * step for step in range(1, 6)
    ]
