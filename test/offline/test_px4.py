"""PX4's logs and topics: commands that are logged slowly, quaternions and arrays."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation
from support.flights import lag, white

from great_ros.errors import SignalError
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings

pytest.importorskip("pyulog")
MOTOR = ["--input", "motors.control[0]", "--output", "rates.xyz[0]", "--json"]
# The robot runs at 500 Hz.
MICROSECONDS = 10**8 + 2000 * np.arange(20_000)
GAIN, TIME_CONSTANT, DEAD_TIME = 2, 0.15, 0.08


def write_ulog(path, topics):
    """Topics are (name, field, microseconds, rows)."""

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts, rows = [b"ULog\x01\x12\x35\x01" + bytes(8)], []
    for name, field, _, values in topics:
        layout = f"{name}:uint64_t timestamp;float[{values.shape[1]}] {field};"
        parts.append(record("F", layout.encode()))
    for number, (name, _, times, values) in enumerate(topics):
        parts.append(record("A", struct.pack("<BH", 0, number) + name.encode()))
        for time, row in zip(times.tolist(), values, strict=True):
            rows.append((time, record("D", struct.pack(f"<HQ{len(row)}f", number, time, *row))))
    path.write_bytes(b"".join(parts + [row for _, row in sorted(rows)]))
    return path


def motor_topics(one_in):
    u = lfilter(*butter(2, 1.5, fs=500), white(0, 20_000), axis=0)
    y = GAIN * lag(u, TIME_CONSTANT / 0.002, round(DEAD_TIME / 0.002)) + 1e-3 * white(1, 20_000)
    return [
        ("motors", "control", MICROSECONDS[::one_in], np.hstack([u, u])[::one_in]),
        ("rates", "xyz", MICROSECONDS[::10], np.hstack([y, y])[::10]),
    ]


def figures(result):
    (response,) = result["model"]["responses"]
    return [response[name]["value"] for name in ("gain", "time_constant", "dead_time")]


@pytest.mark.parametrize("one_in", [50, 25])
def test_a_command_that_is_logged_slowly_keeps_its_dead_time(great, tmp_path, one_in):
    result = great("replay", write_ulog(tmp_path / "a.ulg", motor_topics(one_in)), *MOTOR).json
    assert figures(result) == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.05)
    assert (result["interpolated_inputs"], result["warnings"]) == (True, [])


def test_a_log_with_a_command_per_sample_spans_both_readings_unless_told(great, tmp_path):
    log = write_ulog(tmp_path / "a.ulg", motor_topics(10))
    dead_time = great("replay", log, *MOTOR).json["model"]["responses"][0]["dead_time"]
    assert dead_time["value"] < 0.95 * DEAD_TIME < DEAD_TIME < dead_time["high"]
    told = great("replay", log, *MOTOR, "--interpolate-inputs").json
    assert figures(told) == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.05)


def test_predictions_never_see_the_interpolation(great, tmp_path):
    log = write_ulog(tmp_path / "a.ulg", motor_topics(50))
    held = great("replay", log, *MOTOR, "--no-interpolate-inputs").json
    assert held["methods"] == great("replay", log, *MOTOR).json["methods"]
    assert held["model"]["responses"][0]["reading"] == "held"


def test_a_log_that_was_exported_as_tables(great, tmp_path):
    for topic, field, times, values in motor_topics(50):
        rows, header = np.column_stack([times, values[:, 0]]), f"timestamp,{field}[0]"
        np.savetxt(f"{topic}.csv", rows, "%.12g", ",", header=header, comments="")
    result = great("replay", tmp_path, *MOTOR).json
    assert figures(result) == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.05)


ANGLES = np.outer(np.arange(60), [0.4, 0.02, -0.3])
W_FIRST = np.roll(Rotation.from_euler("xyz", ANGLES).as_quat(), 1, axis=1)
ASKED = [f"{name}(attitude.q)" for name in ("roll", "pitch", "yaw")]


def outputs_of(path, inputs, outputs):
    settings = SignalSettings(inputs=inputs, outputs=outputs)
    stream = stream_of(open_source(path, ReadOptions()), settings)
    return stream, [sample.outputs for sample in stream.samples]


@pytest.fixture
def attitude_log(tmp_path):
    times = MICROSECONDS[:60]
    topics = [("setpoint", "rpy", times, ANGLES), ("attitude", "q", times, W_FIRST)]
    return write_ulog(tmp_path / "a.ulg", topics)


def test_a_logs_arrays_take_slices_and_give_angles(attitude_log):
    stream, outputs = outputs_of(attitude_log, ["sin(setpoint.rpy[1:])"], ASKED)
    assert stream.input_names == ["sin(setpoint.rpy[1])", "sin(setpoint.rpy[2])"]
    assert stream.output_names == ASKED
    np.testing.assert_allclose(outputs, ANGLES, atol=1e-5)
    _, outputs = outputs_of(attitude_log, ["setpoint.rpy[0:1]"], ["attitude.q[:]"])
    np.testing.assert_allclose(outputs, W_FIRST, atol=1e-6)


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        ("setpoint.rpy[5:]", "the array has 3 elements"),
        ("setpoint.rpx[:]", r"did you mean 'rpy\["),
        ("yaw(setpoint.rpy)", "no column"),
    ],
)
def test_a_wrong_array_names_the_cause(attitude_log, signal, cause):
    with pytest.raises(SignalError, match=cause):
        outputs_of(attitude_log, [signal], ASKED)


@pytest.mark.parametrize("column", ["q{}", "q_{}", "q.{}", "q[{}]"])
def test_numbered_columns_have_w_first(tmp_path, column):
    header = ",".join(["u", *map(column.format, range(4))])
    rows = np.column_stack([ANGLES[:, 0], W_FIRST])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    options = ReadOptions(time_column="none")
    settings = SignalSettings(inputs=["u"], outputs=["yaw(q)"])
    stream = stream_of(open_source(tmp_path / "a.csv", options), settings)
    assert stream.output_names == ["yaw(q)"]
    assert [sample.outputs[0] for sample in stream.samples] == pytest.approx(ANGLES[:, 2])


def on_topic(rows):
    sampler = Sampler(SignalSettings(inputs=["attitude.u"], outputs=ASKED), pytest.fail)
    samples = []
    for step, row in enumerate(rows):
        samples += sampler.push("attitude", SimpleNamespace(u=0.0, q=row), 10**9 + step * 10**7)
        sampler.raise_lasting_problem()
    return sampler, [sample.outputs for sample in (*samples, *sampler.finish())]


def test_a_topics_array_gives_angles_if_it_has_four_elements():
    sampler, outputs = on_topic(W_FIRST.astype(np.float32))
    assert sampler.output_names == ASKED
    np.testing.assert_allclose(outputs, ANGLES, atol=1e-5)
    with pytest.raises(SignalError, match="A quaternion needs 4"):
        on_topic(ANGLES)
