"""Predictions as an mcap bag with the node's topics."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from great_ros.core.arrays import Array
from great_ros.core.identifier import Identifier
from great_ros.core.results import Health, Prediction, Status
from great_ros.errors import FileError
from great_ros.offline.recordings import Recordings
from great_ros.offline.replay import MODES, OURS, UNPLANNED, Step
from great_ros.offline.sources import Stream
from great_ros.offline.sources.bag_files import BagFile
from great_ros.signals import wire
from great_ros.signals.comparison import PredictionQueue, curve_names, curves
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND

NODE = "/identifier"
# An mcap file names the library that wrote it within its first so many bytes.
MCAP_HEADER = 64


def is_replay_output(file: Path) -> bool:
    """Whether `BagOutput` wrote this file, in this release or an earlier one.

    A recording of the live node has like topics, but another writer and no `recorded_inputs/`.
    """
    if not file.is_file():
        return False
    try:
        with file.open("rb") as opened:
            if b"rosbags-" not in opened.read(MCAP_HEADER):
                return False
        with ExitStack() as stack:
            topics = {kind.topic for kind in BagFile(file, stack, warn=lambda _: None).counts}
    except (OSError, FileError):
        return False
    too_short_to_predict = topics <= {f"{NODE}/status"}
    all_ours = all(topic.startswith(f"{NODE}/") for topic in topics)
    return all_ours and (too_short_to_predict or f"{NODE}/recorded_inputs/prediction" in topics)


def _qos(*, latched: bool) -> Qos:
    """What the node offers, which `ros2 bag play` then offers too."""
    default = QosTime(0, 0)
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=1 if latched else 10,
        reliability=QosReliability.RELIABLE,
        durability=QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
        deadline=default,
        lifespan=default,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )


class BagOutput:
    """`prediction` is that of a node without a plan; `recorded_inputs/` knows the inputs."""

    def __init__(
        self,
        path: Path,
        recordings: Recordings,
        stream: Stream,
        identifier: Identifier,
        unplanned: str,
    ) -> None:
        self._recordings, self._unplanned = recordings, unplanned
        self._path, self._stream, self._identifier = path, stream, identifier
        # The writer makes only folders. If `path` is an .mcap file, `close` moves that file out of
        # this folder. The caller removes the rest with its scratch folder.
        self._folder = path.with_suffix(".parts") if path.suffix == ".mcap" else path
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._writer = Writer(self._folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._connections: dict[str, Any] = {}
        self._time = 0
        # The recording that is being written, and what is added to its times.
        self._source, self._shift = "", 0
        # The index in MODES of the prediction that goes under each prefix of the topics.
        self._modes = {"recorded_inputs/": MODES.index("recorded_inputs"), "": UNPLANNED[unplanned]}
        horizon = identifier.settings.horizon
        self._written = {prefix: PredictionQueue(horizon) for prefix in self._modes}
        self._curve_names = curve_names(stream.output_names)
        self._writer.open()

    def close(self) -> None:
        self._writer.close()
        if self._folder != self._path:
            next(self._folder.glob("*.mcap")).rename(self._path)

    def record(self, step: Step, status: Status | None) -> None:
        if self._source not in ("", self._recordings.current):
            # A player sorts by time, so each recording is moved to the end of the one before.
            self._shift = self._time + self._stream.period - step.sample.time
        self._source = self._recordings.current
        self._time, identifier = max(step.sample.time + self._shift, 0), self._identifier
        for prefix, mode in self._modes.items():
            self._write_prediction(prefix, step.sample, step.predictions[OURS][mode])
        if status is None:
            return
        self._write("status", self._diagnostics([self._status(status)]))
        if health := identifier.health:
            self._write("health", self._diagnostics(self._health(health)))
        if topics := wire.basis_topics(identifier):
            for name, (matrix, labels) in topics.items():
                self._write(name, self._matrix(matrix, labels), latched=True)
            self._write("radius", self._make("std_msgs/Float64", identifier.radius))
            self._write(
                "certified_radius",
                self._make("std_msgs/Float64", wire.certified_radius(identifier)),
            )

    def _write_prediction(self, prefix: str, sample: Sample, prediction: Prediction | None) -> None:
        if prediction:
            self._write(f"{prefix}prediction", self._trajectory(prediction.outputs))
            self._write(f"{prefix}prediction_stddev", self._trajectory(prediction.stddev))
        if sample.missed != 0:
            self._written[prefix].restart()
        if due := self._written[prefix].step(prediction):
            self._write(f"{prefix}comparison", self._comparison(curves(sample.outputs, due)))

    def _make(self, name: str, *fields: Any) -> Any:
        return self._store.types[name.replace("/", "/msg/")](*fields)

    def _write(self, topic: str, message: Any, *, latched: bool = False) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            offered = [_qos(latched=latched)]
            self._connections[topic] = self._writer.add_connection(
                f"{NODE}/{topic}", kind, typestore=self._store, offered_qos_profiles=offered
            )
        self._writer.write(
            self._connections[topic], self._time, self._store.serialize_cdr(message, kind)
        )

    def _header(self) -> Any:
        return self._make(
            "std_msgs/Header",
            self._make("builtin_interfaces/Time", *divmod(self._time, SECOND)),
            "",
        )

    def _trajectory(self, rows: Array) -> Any:
        none, period = np.zeros(0), self._stream.period
        points = [
            self._make(
                "trajectory_msgs/JointTrajectoryPoint",
                row.copy(),
                none,
                none,
                none,
                self._make("builtin_interfaces/Duration", *divmod(step * period, SECOND)),
            )
            for step, row in enumerate(rows, 1)
        ]
        return self._make(
            "trajectory_msgs/JointTrajectory", self._header(), self._stream.output_names, points
        )

    def _comparison(self, values: Array) -> Any:
        names, none = self._curve_names, np.zeros(0)
        return self._make("sensor_msgs/JointState", self._header(), names, values, none, none)

    def _matrix(self, matrix: Array, labels: tuple[str, str]) -> Any:
        dimensions = [
            self._make("std_msgs/MultiArrayDimension", *dimension)
            for dimension in wire.dimensions(matrix, labels)
        ]
        return self._make(
            "std_msgs/Float64MultiArray",
            self._make("std_msgs/MultiArrayLayout", dimensions, 0),
            matrix.flatten(),
        )

    def _status(self, status: Status) -> Any:
        stream, reason = self._stream, wire.reason(status, self._stream.output_names)
        figures = {
            "state": status.state,
            "reason": reason,
            **wire.model_figures(self._identifier, status, self._unplanned, stream.input_names),
            "non_finite": stream.counts()["non_finite"],
        }
        return self._entry(NODE, wire.level(status.state), f"{status.state}: {reason}", figures)

    def _health(self, health: list[Health]) -> list[Any]:
        period, now = self._stream.period / SECOND, self._identifier.time - 1
        entries = []
        for name, own in zip(self._stream.output_names, health, strict=True):
            since = None if own.since is None else self._time / SECOND - (now - own.since) * period
            entries.append(self._entry(name, *wire.health_status(name, own, since, period)))
        return entries

    def _entry(self, name: str, level: int, message: str, figures: Mapping[str, Any]) -> Any:
        values = [
            self._make("diagnostic_msgs/KeyValue", key, wire.text(value))
            for key, value in figures.items()
        ]
        return self._make("diagnostic_msgs/DiagnosticStatus", level, name, message, "none", values)

    def _diagnostics(self, entries: list[Any]) -> Any:
        return self._make("diagnostic_msgs/DiagnosticArray", self._header(), entries)
