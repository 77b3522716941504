"""The excitation node's arithmetic and decisions, without ROS."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bags import joints
from support.flights import lag, white

from great_ros import GreatError
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.excitation.fields import fields_of
from great_ros.excitation.guard import Guard
from great_ros.excitation.quantities import Quantity
from great_ros.excitation.readings import Readings
from great_ros.excitation.response import ResponseLog
from great_ros.excitation.rest import Rest, followed_values, rest_of
from great_ros.excitation.scaling import DEADLINE, MeasuredScaling, ReportedScaling, move_shares
from great_ros.excitation.trajectory import STOP_TIME, Path, TrajectoryStream
from great_ros.excitation.waveforms import commands, lead_in

WAVEFORMS = ExcitationSettings.declarations()["waveform"].choices


def run_of(waveform, seed=0, **changes):
    chosen = {"inputs": ["a.x", "a.y"], "amplitudes": [0.3, 1], "waveform": waveform, "seed": seed}
    return commands(ExcitationSettings(**chosen | changes, outputs=["y.data"]), [0, 1])


def speeds(path):
    return np.diff(path.positions, axis=0) / np.diff(path.times)[:, None]


@given(st.sampled_from(WAVEFORMS), st.integers(0, 99), st.floats(1, 200), st.floats(0, 3.9))
def test_trajectories_join_up_keep_to_the_limits_and_end_still(waveform, seed, rate, abort_at):
    rows = run_of(waveform, seed, duration=4, command_rate=rate, rate_limits=[0.5, 2])
    run = Path(np.arange(len(rows)) / rate, rows)
    stream, sent = TrajectoryStream(run), []
    for time in np.arange(0, abort_at + 1e-9, 0.03):
        sent += filter(None, [stream.go_on(time)])
        np.testing.assert_allclose(sent[-1].at(time), run.at(time), atol=1e-3)
    stops = [stream.stop(abort_at + delay) for delay in (0, 0.05, 0.1)]
    for before, path in zip(sent, sent[1:] + stops[:1], strict=True):
        np.testing.assert_allclose(path.positions[0], before.at(path.times[0]), atol=1e-3)
    for path in sent + stops:
        assert (np.diff(np.round(path.times * 1e9)) > 0).all()
        assert (abs(path.positions) <= np.array([0.3, 1]) + 1e-9).all()
        assert (abs(speeds(path)) <= np.array([0.5, 2]) + 1e-6).all()
        assert (abs(speeds(path)[-1]) <= np.array([0.05, 0.2]) + 1e-6).all()
    # Repeating the stop does not prolong it.
    np.testing.assert_allclose(stops[-1].positions[-1], stops[0].positions[-1])


def test_a_stop_slows_down_evenly():
    stop = Path(np.array([0.0, 10]), np.array([[0.0], [20]])).stop_from(1)
    assert stop.positions[[0, -1], 0] == pytest.approx([2, 2 + STOP_TIME])
    np.testing.assert_allclose(np.diff(speeds(stop)[:, 0]), -0.2)


@given(st.sampled_from(WAVEFORMS), st.floats(-0.3, 0.3), st.floats(0.2, 5))
def test_a_lead_in_keeps_the_rate_limit_and_joins_the_run(waveform, start, limit):
    rows = run_of(waveform, duration=10, rate_limits=[limit, limit])
    led = lead_in(rows, np.array([start, 0]), np.array([limit / 20, np.inf]))
    assert abs(np.diff(led[:, 0], prepend=start)).max() <= limit / 20 + 1e-9
    np.testing.assert_array_equal(led[:, 1], rows[:, 1])
    np.testing.assert_array_equal(led[80:], rows[80:])


def shows_no_answer(u, y):
    log = ResponseLog(time_scale=0.5, command_rate=20)
    for step, (row, value) in enumerate(zip(u, y, strict=True)):
        log.add(step, row, {"y": value})
    return log.shows_no_answer()


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_an_answer_is_told_from_noise_and_drift(waveform):
    false_answers = 0
    for seed in range(10):
        u = run_of(waveform, seed, duration=40)
        noise, speed = white(seed, len(u))[:, 0], lag(u[:, 1], 8, 4)
        spike = 144.0 * (np.arange(len(u)) == 300)
        late, summed = lag(u[:, 1], 8, 20), np.cumsum(speed) / 20
        for answer in (speed + 0.1 * noise + spike, late + 0.02 * noise, summed, u[:, 0]):
            assert not shows_no_answer(u, answer)
        assert shows_no_answer(u, 0 * noise + 3)
        for output in (noise, np.cumsum(noise), noise[::5].repeat(5), lag(noise, 10)):
            false_answers += not shows_no_answer(u, output)
    assert false_answers <= 2


def test_nothing_is_said_of_a_run_that_cannot_tell():
    u = run_of("steps", duration=1)
    assert not shows_no_answer(u, white(0, 20)[:, 0])
    assert not shows_no_answer(0 * u, np.zeros(20))
    assert not ResponseLog(0.5, 20).shows_no_answer()


def watching(inputs, outputs, **changes):
    """An arm whose shoulder is at 0, and whose elbow at -1.57."""
    chosen = {"inputs": inputs, "amplitudes": [0.2] * len(inputs), "outputs": outputs} | changes
    settings = ExcitationSettings(**chosen)
    readings = Readings([*outputs, *settings.rest_from], timeout=1)
    for topic in {"js"} & set(readings.topics):
        readings.take(topic, joints(1, shoulder=0.0, elbow=-1.57), now=0)
    return settings, readings


NONE, LIMITED = np.nan, {"rate_limits": [1]}


@pytest.mark.parametrize(
    ("quantity", "changes", "followed", "measured", "expected"),
    [
        ("SPEED", {}, NONE, NONE, Rest(0, 0, on_abort=0)),
        ("SPEED", {"rest_values": [3]}, NONE, NONE, Rest(3, 3, on_abort=0)),
        ("SPEED", {}, 3, 3, "needs rate_limits"),
        ("EFFORT", {}, NONE, NONE, Rest(0, 0, on_abort=0)),
        ("EFFORT", {"rest_values": [3]}, NONE, NONE, Rest(3, 3, on_abort=3)),
        ("UNKNOWN", {}, NONE, NONE, "has no rest value"),
        ("UNKNOWN", {"rest_values": [1500]}, NONE, NONE, Rest(1500, 1500, on_abort=1500)),
        ("UNKNOWN", {}, 3, 3, "needs rate_limits"),
        ("UNKNOWN", LIMITED, 3, 3, Rest(3, 3, on_abort=None)),
        ("POSITION", LIMITED, NONE, 0, "has no rest value"),
        ("POSITION", {"rest_values": [3]}, NONE, 3, "needs rate_limits"),
        ("POSITION", LIMITED | {"rest_values": [3]}, NONE, NONE, "nothing measures"),
        ("POSITION", LIMITED | {"rest_values": [3]}, NONE, 3.1, Rest(3, 3.1, on_abort=None)),
        ("POSITION", LIMITED | {"rest_values": [3]}, NONE, 3.3, "would make it jump to 3"),
        ("POSITION", LIMITED, 0, 3, "would make it jump to 0"),
    ],
)
def test_what_still_means(quantity, changes, followed, measured, expected):
    (field,) = fields_of(watching(["c.data"], ["y.data"], **changes)[0])
    if isinstance(expected, Rest):
        assert rest_of(field, Quantity[quantity], followed, measured) == expected
    else:
        with pytest.raises(GreatError, match=expected):
            rest_of(field, Quantity[quantity], followed, measured)


@given(st.just(1.0) | st.floats(0, 0.85), st.floats(0.01, 0.4), st.integers(0, 10), st.booleans())
def test_the_test_moves_tell_a_speed_scaling_from_a_lag(scaling, time_constant, delay, upwards):
    rate, size = 50, 0.1 if upwards else -0.1
    shares = move_shares(rate)
    steps = np.arange(len(shares))
    moves = lag(size * np.interp(scaling * steps, steps, shares), time_constant * rate, delay)
    measured = MeasuredScaling(np.array([2.0, 1.0]), np.array([size, 0]))
    for step, move in enumerate(moves + 0.001 * white(0, len(moves))[:, 0]):
        measured.take(np.array([2 + move, 1]), step / rate)
    assert (measured.has_passed, measured.objection(DEADLINE) == "") == (scaling == 1,) * 2


def test_a_reported_scaling_of_zero_counts_only_as_a_change():
    reported = ReportedScaling()
    objections = [reported.take(factor) or bool(reported.objection()) for factor in (0, 1, 0, 0.5)]
    assert objections == [False, False, True, True]


def test_a_joint_name_on_two_topics_gives_no_position():
    _, readings = watching(["c.data"], ["js.position[elbow]", "other.position[wrist]"])
    readings.take("other", joints(1, elbow=1.0, wrist=2.0), now=0)
    assert readings.joint_positions(now=0) == {"shoulder": 0, "wrist": 2}


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("DynamicJointState", {"joint_names": ["a"]}), ("JointState", {"name": "a", "position": 2.0})],
)
def test_a_type_that_is_only_named_like_a_joint_state_can_be_watched(kind, fields):
    readings = Readings(["js.value"], timeout=1)
    readings.take("js", type(kind, (), fields | {"value": 1.0})(), now=0)
    assert readings.values("js.value", "the output", now=0) == {"js.value": 1.0}
    assert readings.joint_positions(now=0) == {}


def test_rest_from_takes_a_slice_element_by_element():
    settings, readings = watching(["c.data[0:2]"], ["y.data"], rest_from=["js.position[:]"])
    assert followed_values(fields_of(settings), settings, readings, now=0) == [0, -1.57]


@pytest.mark.parametrize(
    ("signal", "now", "cause"),
    [
        ("js.position[elbow]", 0, "has 1 values for the 2 of"),
        ("js.position[knee]", 0, "is missing: .* no element is named 'knee'"),
        ("js.position[:]", 2, "has gone silent"),
    ],
)
def test_a_rest_from_signal_that_cannot_serve_is_named(signal, now, cause):
    settings, readings = watching(["c.data[0:2]"], ["y.data"], rest_from=[signal])
    with pytest.raises(GreatError, match=cause):
        followed_values(fields_of(settings), settings, readings, now)


def test_a_band_holds_during_a_run_and_moves_with_each_start():
    settings, readings = watching(["c.data"], ["y.data"], output_bands=[1])
    guard = Guard(settings, readings)

    def objection_at(value):
        readings.take("y", SimpleNamespace(data=value), now=0)
        return guard.objection(now=0)

    for centre in (50.0, -3.0):
        assert objection_at(centre) == ""
        guard.begin_run(now=0)
        assert objection_at(centre + 0.9) == objection_at(centre - 0.9) == ""
        assert "beyond its band of 1" in objection_at(centre - 1.1)
        guard.end_run()
