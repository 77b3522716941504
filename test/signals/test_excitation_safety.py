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
from great_ros.excitation.readings import Readings
from great_ros.excitation.response import ResponseLog
from great_ros.excitation.rest import Controller, JumpCheck, with_rest_from
from great_ros.excitation.trajectory import STOP_TIME, Path, TrajectoryStream
from great_ros.excitation.waveforms import commands, lead_in

WAVEFORMS = ExcitationSettings.declarations()["waveform"].choices


def run_of(waveform, seed=0, **changes):
    chosen = {"inputs": ["a.x", "a.y"], "amplitudes": [0.3, 1], "waveform": waveform, "seed": seed}
    return commands(ExcitationSettings(**chosen | changes), [0, 1])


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


@pytest.mark.parametrize(
    ("inputs", "outputs", "changes", "verdict"),
    [
        (["c.position[elbow]"], ["js.position[:]"], {}, "refused"),
        (["c.position[elbow]"], ["unwrap(js.position[shoulder])"], {}, "refused"),
        (["c.position[1]"], ["js.position[1]"], {"rest_values": [0]}, "refused"),
        (["elbow_position.data"], ["js.position[elbow]"], {}, "refused"),
        (["elbow_position.data"], ["js.position[elbow]"], {"rest_values": [0]}, "refused"),
        (["position_loop/cmd_vel.data"], ["js.position[elbow]"], {}, "warned"),
        (["swivel/command.data"], ["js.position[elbow]"], {}, "warned"),
        (["c.position[elbow]"], [], {}, "warned"),
        (["c.data"], ["js.position[elbow]"], {}, "warned"),
        (["goal.pose.position.z"], [], {}, "warned"),
        (["position_controller/c.data[0:3]"], ["js.position[:]"], {}, "warned"),
        (["c.position[shoulder]"], ["js.position[:]"], {}, "fine"),
        (["c.position[elbow]"], ["js.position[:]"], {"rest_values": [-1.5]}, "fine"),
        (["c.position[elbow]"], [], {"rest_from": ["js.position[elbow]"]}, "fine"),
        (["c.position[elbow]"], [], {"rest_values": [0]}, "fine"),
        (["c.velocity[elbow]"], ["js.position[elbow]"], {}, "fine"),
        (["velocity_controller/c.data[0]"], ["js.position[elbow]"], {}, "fine"),
        (["servo_position.data"], ["js.position[elbow]"], {"rest_values": [1500]}, "fine"),
        (["cmd_vel.linear.x"], ["js.position[:]"], {}, "fine"),
        (["c.data"], [], {}, "fine"),
    ],
)
def test_which_starts_are_refused_or_warned_of(inputs, outputs, changes, verdict):
    settings, readings = watching(inputs, outputs, **changes)
    fields = with_rest_from(fields_of(settings), settings, readings, now=0)
    check = JumpCheck(fields, {fields[0].signal.topic: Controller()}, readings, now=0)
    assert ("refused" if check.objection() else "warned" if check.warning() else "fine") == verdict


def test_a_guessed_joint_gives_no_start_for_the_lead_in():
    settings, readings = watching(["position/c.data[0:2]"], ["js.position[:]"], amplitudes=[2])
    fields = fields_of(settings)
    check = JumpCheck(fields, {"position/c": Controller()}, readings, now=0)
    assert (check.objection(), [check.start_position(field) for field in fields]) == ("", [0, 0])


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
    settings, readings = watching(["c.data[0:2]"], [], rest_from=["js.position[:]"])
    fields = with_rest_from(fields_of(settings), settings, readings, now=0)
    assert [field.rest_value for field in fields] == [0, -1.57]


@pytest.mark.parametrize(
    ("signal", "now", "cause"),
    [
        ("js.position[elbow]", 0, "has 1 values for the 2 of"),
        ("js.position[knee]", 0, "is missing: .* no element is named 'knee'"),
        ("js.position[:]", 2, "has gone silent"),
    ],
)
def test_a_rest_from_signal_that_cannot_serve_is_named(signal, now, cause):
    settings, readings = watching(["c.data[0:2]"], [], rest_from=[signal])
    with pytest.raises(GreatError, match=cause):
        with_rest_from(fields_of(settings), settings, readings, now)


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
