import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support.flights import (
    forecasts,
    futures,
    lag,
    predictions,
    share_of_hold,
    steps,
    trained,
    white,
)

from great_ros import Identifier, Settings
from great_ros.core import history
from great_ros.core.layout import Layout
from great_ros.core.prediction import correction
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.moments import Moments
from great_ros.core.prediction.regression import Regression
from great_ros.plants.airplane import fly
from great_ros.plants.linear import random_plant

BOTH = pytest.mark.parametrize("chosen", [Settings(), Settings.paper()], ids=["defaults", "paper"])


def least_squares(x, targets):
    x = np.column_stack([x, np.ones(len(x))])
    return x @ np.linalg.lstsq(x, targets, rcond=None)[0]


@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 2))
def test_each_mode_is_the_regression_on_what_it_knows(seed, m, p):
    features = Features(Layout(m, p, past=2, horizon=2))
    samples = white(seed, 60, features.size) + 3
    samples[:, features.constant] = 1
    past, x, moves = features.past(2), samples[:, : features.x_size], samples[:, features.targets]
    regressors = np.concatenate([past, features.plan])
    moments = Moments(features.size, memory=100)
    moments.add(samples, np.ones(len(samples)))
    both, no_ridge = np.concatenate([regressors, features.targets]), np.zeros(features.size)
    fitted = Regression.unfitted(features).fit(
        regressors, moments.mean[both], moments.scatter_of(both), no_ridge
    )
    found = fitted.predict(x)

    expected = {
        Mode.OUTPUT_ONLY: least_squares(x[:, past[: 2 * p]], moves),
        Mode.FORECAST: least_squares(x[:, past], moves),
        # The first step does not know the second step's inputs.
        Mode.PLANNED: np.hstack(
            [
                least_squares(x[:, regressors[:-m]], moves[:, :p]),
                least_squares(x[:, regressors], moves[:, p:]),
            ]
        ),
    }
    for mode, wanted in expected.items():
        np.testing.assert_allclose(found[mode], wanted, atol=1e-9)
    x[:, features.plan] = 0
    np.testing.assert_allclose(found[Mode.HELD], fitted.predict(x)[Mode.PLANNED], atol=1e-9)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3))
def test_a_query_is_the_training_sample_of_held_inputs(seed, m, p):
    features = Features(Layout(m, p, past=3, horizon=4))
    block = white(seed, features.reach + 4, m + p)
    block[features.reach :, :m] = block[features.reach - 1, :m]
    (sample,) = features.samples(block[np.newaxis])
    query = features.query(block[: features.reach])
    np.testing.assert_allclose(query, sample[: features.x_size], atol=1e-12)
    moves = block[features.reach :, m:] - block[features.reach - 1, m:]
    np.testing.assert_allclose(sample[features.targets], moves.ravel(), atol=1e-12)


@given(st.integers(0, 999), st.integers(1, 9))
def test_moments_equal_the_direct_sums(seed, size):
    samples = white(seed, 5 * size, 3) + 1e3
    weights = np.random.default_rng(seed).uniform(0.1, 1, 5 * size)
    moments = Moments(3, memory=20)
    for part in zip(np.split(samples, 5), np.split(weights, 5), strict=True):
        moments.add(*part)
    weights *= 0.95 ** (size * np.arange(4, -1, -1).repeat(size))
    centred = samples - np.average(samples, axis=0, weights=weights)
    np.testing.assert_allclose(moments.scatter, centred.T * weights @ centred, atol=1e-9)


def test_a_forecast_uses_what_the_inputs_past_says_of_their_future():
    u = np.sin(0.3 * np.arange(800))[:, None] + 0.02 * white(0, 800)
    y = lag(u, 2) + 0.002 * white(1, 800)
    assert share_of_hold(forecasts(u, y)[1], y, 300) < 0.03
    assert share_of_hold(predictions(u, y, held=True)[1], y, 300) > 0.1


@BOTH
def test_forecasts_beat_held_inputs_and_their_error_bars_hold(chosen):
    u, y = fly(3)
    _, outputs, stddev = forecasts(u, y, chosen)
    held = predictions(u, y, chosen, held=True)[1]
    assert share_of_hold(outputs, y, 300) < 0.8 * share_of_hold(held, y, 300)
    covered = (abs(outputs - futures(y)) <= 1.96 * stddev)[300:].mean(axis=0)
    assert covered.min() >= 0.92
    assert covered.max() <= 0.98


@BOTH
def test_a_partial_plan_settles_its_own_steps(chosen):
    identifier, plan = trained(*fly(0), chosen), white(0, 5)
    full, partial = identifier.predict(plan), identifier.forecast(plan[:2])
    np.testing.assert_array_equal(identifier.forecast(plan).outputs, full.outputs)
    np.testing.assert_array_equal(identifier.forecast([]).outputs, identifier.forecast().outputs)
    np.testing.assert_allclose(partial.stddev[:2], full.stddev[:2])
    assert (abs(partial.outputs - full.outputs) < full.stddev)[:2].all()
    assert (partial.stddev[3:, 0] > 3 * full.stddev[3:, 0]).all()
    with pytest.raises(ValueError, match="planned_u has 6 rows; the horizon is 5"):
        identifier.forecast(white(0, 6))
    with pytest.raises(ValueError, match=r"planned_u must have shape \(steps, 1\)"):
        identifier.forecast(white(0, 2, 2))


@pytest.mark.parametrize("chosen", [Settings(), Settings.paper(order=3)])
def test_sensitivity_is_the_derivative_and_the_plants_own(chosen):
    plant, u = random_plant(0, 3, 2, 2, noise=0.01), white(0, 600, 2)
    assert Identifier(2, 2, chosen).sensitivity is None
    identifier, (first, second) = trained(u, plant.run(u), chosen), white(1, 10, 2).reshape(2, 5, 2)
    change = identifier.predict(first).outputs - identifier.predict(second).outputs
    np.testing.assert_allclose(
        identifier.sensitivity @ (first - second).ravel(), change.ravel(), atol=1e-9
    )
    _, actuation, sensing = plant.matrices(0)
    np.testing.assert_allclose(identifier.sensitivity[2:4, :2], sensing @ actuation, atol=0.01)


@pytest.mark.parametrize("dead_times", [(11,), (50,), (3, 38), (45, 20)])
def test_dead_times_are_found(dead_times):
    u = np.hstack([steps(seed, 1500) for seed in range(len(dead_times))])
    y = sum(lag(u[:, [index]], 6, each) for index, each in enumerate(dead_times))
    y = y + 0.005 * white(0, 1500)
    assert share_of_hold(predictions(u, y)[1], y, 500) < 0.06
    if min(dead_times) >= 5:
        assert share_of_hold(forecasts(u, y)[1], y, 500) < 0.06


def test_dynamics_beyond_past_are_learned():
    u, poles = white(0, 2000), 0.97 * np.exp(1j * np.array([0.4, 1.0, 1.7, 2.5]))
    y = lfilter([0, 1], np.poly([*poles, *poles.conj()]).real, u, axis=0) + 0.01 * white(1, 2000)
    assert share_of_hold(predictions(u, y)[1], y, 700) < 0.03


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("time_constant", "dead_time"), [(0.01, 0), (5, 0), (3, 14)])
def test_a_simulator_without_noise(seed, time_constant, dead_time):
    u = steps(seed, 1800, 20, 120)
    u[:100], u[1000:1400] = 0, 0
    y = lag(u, time_constant, dead_time)
    identifier, outputs, stddev = predictions(u, y)
    assert identifier.status.outliers == 0
    assert share_of_hold(outputs, y, 800) < 0.02
    assert np.nanmin(stddev) > 1e-8
    assert (abs(outputs - futures(y)) <= 1.96 * stddev)[800:].mean() > 0.9


@pytest.mark.parametrize("start", range(100, 200, 17))
def test_no_fit_from_before_a_first_move_spoils_the_predictions_after_it(start):
    u = (np.arange(start + 100) >= start)[:, None] * (1 + 0.02 * steps(start, start + 100, 3, 30))
    y = lag(u, 6, 2) + 5e-4 * white(start, len(u))
    outputs = predictions(u, y)[1]
    assert np.abs(outputs - futures(y))[start + 24 :].max() < 0.1


def test_a_row_is_judged_by_the_uncorrected_prediction_at_rest_too(monkeypatch):
    monkeypatch.setattr(correction, "LARGEST_SHARE", 0.0)
    u = steps(0, 900, 40, 120)
    y = lag(u, 30) + 0.01 * white(0, 900)
    identifier = trained(u[:400], y[:400])
    for t in range(400, 895):
        identifier.update(u[t], y[t])
        identifier.work_ahead()
        expected = identifier._learner._expectation.after(np.zeros(1))
        np.testing.assert_allclose(expected, identifier.predict().outputs[0], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_far_beyond_all_before_is_believed_once_the_outputs_answer(seed):
    u = 0.02 * steps(seed, 403)
    u[400:] += 1
    y = lag(u, 4) + 1e-5 * white(seed, 403)
    rows, is_as_measured = trained(u, y).screened(3)
    assert is_as_measured
    np.testing.assert_array_equal(rows, np.hstack([u, y])[400:])


@pytest.mark.parametrize("first", range(70, 79))
@pytest.mark.parametrize("second", [-0.7, 1.2])
def test_a_simulators_second_move_is_not_taken_for_a_spike(first, second):
    u = np.repeat([0.0, 0.35, second], [first, 100, 2])[:, None]
    y = np.vstack([u[:1], u[:-1]])
    identifier = trained(u, y)
    assert identifier.screened(1)[1]
    np.testing.assert_allclose(identifier.predict().outputs, second, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_bars_hold_through_a_very_first_move(seed):
    u = (np.arange(200) >= 150)[:, None] * 1.0
    y = lag(u, 6) + 1e-5 * white(seed, 200)
    _, outputs, stddev = predictions(u, y)
    assert (np.abs(outputs - futures(y)) < 1.96 * stddev)[153:175].mean() > 0.8


def test_a_full_history_drops_its_spare_rows_first():
    rows = history.History(1)
    for time in range(3 * history.KEPT):
        rows.append(np.array([time]), time, real=True)
        rows.spare[rows.count - 1] = time >= 5000
    times = rows.times[: rows.count]
    np.testing.assert_array_equal(times[:5000], np.arange(5000))
    np.testing.assert_array_equal(
        rows.block(rows.count - 1, 400)[:, 0], time - np.arange(400)[::-1]
    )
    assert rows.block(5001, 4)[:, 0].tolist() == [times[5000]] * 3 + [times[5001]]


@pytest.mark.parametrize(
    "chosen", [Settings(past=1, horizon=1), Settings(past=60, horizon=30), Settings(horizon=13)]
)
def test_other_pasts_and_horizons(chosen):
    u = white(0, 1100)
    y = lag(u, 4) + 0.001 * white(1, 1100)
    identifier = trained(u[:1000], y[:1000], chosen)
    ahead = slice(1000, 1000 + chosen.horizon)
    np.testing.assert_allclose(identifier.predict(u[ahead]).outputs, y[ahead], atol=0.01)
