"""PX4's logs and topics: commands that are logged slowly, quaternions and arrays."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from great_ros.offline.slow_inputs import InputLog, InputMessages
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter
from scipy.spatial.transform import Rotation
from support.flights import lag, steps, white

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


@pytest.mark.parametrize(("one_in", "too_slow"), [(50, True), (25, False), (10, False)])
def test_a_command_that_is_logged_slowly_keeps_its_dead_time(great, tmp_path, one_in, too_slow):
    result = great("replay", write_ulog(tmp_path / "a.ulg", motor_topics(one_in)), *MOTOR).json
    assert figures(result) == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.05)
    assert ["too slow" in warning for warning in result["warnings"]] == [True] * too_slow


def test_predictions_never_see_the_interpolation(great, tmp_path):
    log = write_ulog(tmp_path / "a.ulg", motor_topics(50))
    held = great("replay", log, *MOTOR, "--no-interpolate-inputs").json
    assert held["methods"] == great("replay", log, *MOTOR).json["methods"]
    assert "give --interpolate-inputs" in held["warnings"][0]


@pytest.mark.parametrize(("stem", "flags"), [("log_{}_0", []), ("{}", ["--interpolate-inputs"])])
def test_a_log_that_was_exported_as_tables(great, tmp_path, stem, flags):
    names = []
    for topic, field, times, values in motor_topics(50):
        rows, header = np.column_stack([times, values[:, 0]]), f"timestamp,{field}[0]"
        np.savetxt(f"{stem.format(topic)}.csv", rows, "%.12g", ",", header=header, comments="")
        names.append(f"{stem.format(topic)}.{field}[0]")
    result = great("replay", tmp_path, "--input", names[0], "--output", names[1], *flags, "--json")
    assert figures(result.json) == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.05)


def messages_every(interval, values):
    times = np.arange(interval * len(values), dtype=float)
    held = np.repeat(values, interval)
    log = InputLog(kept=1000)
    for time, value in enumerate(held):
        log.add(time, value, time % interval)
    return times, held, log.messages()


@given(st.integers(1, 9), st.floats(0.1, 5))
def test_a_parabola_is_found_again_between_its_messages(interval, bend):
    times, held, messages = messages_every(interval, bend * (interval * np.arange(20.0)) ** 2)
    found = messages.interpolated(times, held)
    np.testing.assert_allclose(found[:-interval], bend * (times[:-interval] + 0.5) ** 2)
    np.testing.assert_array_equal(found[-interval:], held[-interval:])


def test_steps_that_the_samples_show_and_long_pauses_are_held():
    times, held, messages = messages_every(1, steps(0, 200).ravel())
    np.testing.assert_array_equal(messages.interpolated(times, held), held)
    paused = InputMessages(np.array([0, 2, 4, 50, 52, 54.0]), np.arange(6.0))
    np.testing.assert_array_equal(paused.interpolated(np.arange(4, 50), np.full(46, 2.0)), 2)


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
