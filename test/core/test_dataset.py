"""From samples to the runs that a model is fitted on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import in_runs, lag, steps, stopped_robot, three_modes, trained, white

from great_ros import Identifier, Settings
from great_ros.core.model import dataset
from great_ros.core.model.dataset import SHORT_GAP, SHORTEST_RUN, Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.recording import BEFORE_A_MOVE, KEPT, ROOM, Recording

# Each is a number of samples, and then what interrupts them for how long.
STRETCHES = st.lists(
    st.tuples(st.integers(20, 80), st.sampled_from(["gap", "nan", "restart"]), st.integers(1, 30)),
    min_size=1,
    max_size=6,
)


@given(STRETCHES)
def test_every_sample_keeps_its_time_and_only_a_long_gap_ends_a_run(stretches):
    recording, time, measured, runs = Recording(2), 0, [], 1
    for count, trouble, length in stretches:
        for _ in range(count):
            recording.append(np.array([time, -time]), time)
            measured.append(time)
            time += 1
        if trouble == "restart":
            recording.end_run()
        for _ in range(length * (trouble != "restart")):
            if trouble == "nan":
                recording.append(np.array([time, np.nan]), time)
            time += 1
    runs += sum(trouble == "restart" or length > SHORT_GAP for _, trouble, length in stretches[:-1])
    data = Dataset.of(recording, n_inputs=1)
    assert len(data.runs) == runs
    assert data.times[data.usable].tolist() == data.inputs[data.usable, 0].tolist() == measured
    assert np.isfinite(data.outputs).all()


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(1, 50)), max_size=8))
def test_leaving_rows_out_moves_no_other_row(holes):
    times, kept = np.arange(1000.0)[:, None], np.ones(1000, bool)
    for start, length in holes:
        kept[start : start + length] = False
    data = Dataset.whole(times, times).keeping(kept)
    np.testing.assert_array_equal(data.inputs[:, 0], data.times)
    assert kept[data.times[data.usable]].all()
    assert kept.sum() - data.usable.sum() < SHORTEST_RUN * (len(holes) + 1)
    assert len(data) <= 2000


def sparse(count, spacing):
    u = steps(0, count, 5, 30)
    identifier = Identifier(1, 1)
    for sample in zip(u, 2 * lag(u, 8) + 0.005 * white(0, count), strict=True):
        identifier.update(*sample)
        identifier.restart_history(spacing - 1)
    return identifier


def test_gaps_between_all_samples_do_not_squeeze_time():
    response = fit_model(*sparse(120, spacing=40).stretch()).response(0, 0)
    assert response.time_constant.value == pytest.approx(8 * 40, rel=0.02)


def test_filling_gaps_is_bounded(monkeypatch):
    monkeypatch.setattr(dataset, "MOST_FILLED", 990)
    (data,) = sparse(120, spacing=100).stretch()
    assert (len(data), data.times[-1]) == (1001, 11_900)


def test_each_of_fifty_runs_gets_its_initial_state():
    u = steps(0, 50 * 100, 5, 40)
    y = 2 * lag(u, 20, 3) + 0.005 * white(0, len(u))
    model = fit_model(in_runs(*(each.reshape(50, 100)[:, 40:] for each in (u, y))))
    response = model.response(0, 0)
    assert (response.fit > 0.98, bool(response.feedback), model.samples) == (True, True, 3000)
    assert response.time_constant.value == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize("moving", [slice(1, None), slice(300, 302)], ids=["first step", "pulse"])
def test_the_model_gets_the_moves_that_the_predictor_takes_for_spikes(moving):
    u = np.zeros((600, 1))
    u[moving] = 50
    identifier = trained(u, 0.02 * lag(u, 20, 6) + 0.001 * white(0, 600))
    assert identifier.model().response(0, 0).gain.value == pytest.approx(0.02, rel=0.05)


def test_an_emergency_stop_and_a_pause_in_learning_are_left_out():
    identifier, (u, y) = Identifier(1, 1), stopped_robot()
    for time in range(len(u)):
        identifier.learning = not 1100 <= time < 1200
        identifier.update(u[time], y[time])
    (data,) = identifier.stretch()
    kept = set(data.times[data.usable].tolist())
    assert not kept & {*range(500, 900), *range(1100, 1200)}
    assert kept >= {*range(400), *range(1000, 1100), *range(1200, 1300)}


def test_a_full_recording_drops_its_rests_first():
    recording = Recording(1)
    for time in range(KEPT + ROOM + 1):
        recording.append(np.array([time]), time, spare=1000 <= time < 5000)
    times = recording.times[: recording.count].tolist()
    assert times == [*range(1000), *range(5000 - BEFORE_A_MOVE, KEPT + ROOM + 1)]


def test_the_end_of_a_run_outlasts_the_spare_rows_around_it():
    recording = Recording(2, kept=KEPT + 200)
    for time in range(KEPT + ROOM + 201):
        is_spare = 10_000 <= time < 10_005 + BEFORE_A_MOVE
        recording.append(np.zeros(2), time, spare=is_spare)
        if time == 10_002:
            recording.end_run()
    assert len(Dataset.of(recording, 1).runs) == 2


def test_a_regression_on_short_runs_does_not_reach_into_the_run_before():
    inputs = [white(seed, 30) for seed in range(30)]
    model = fit_model(in_runs(inputs, [three_modes(u) for u in inputs]))
    u = white(99, 60)
    assert model.source == "regression"
    np.testing.assert_allclose(
        model.simulate(u[:30], three_modes(u)[:30], u[30:]), three_modes(u)[30:], atol=1e-3
    )


def test_a_larger_recording_is_fitted_whole_and_saved_at_the_usual_size(tmp_path):
    identifier = Identifier(1, 1, Settings.paper(order=1), kept_samples=3 * KEPT)
    for time in range(2 * KEPT):
        identifier._learner.recording.append(np.array([time, time]), time)
    assert len(identifier.stretch()[0]) == 2 * KEPT
    identifier.save(tmp_path / "state")
    (data,) = Identifier.load(tmp_path / "state").stretch()
    assert data.times.tolist() == list(range(KEPT, 2 * KEPT))
