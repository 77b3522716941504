"""The correction by similar moments, on robots that are not linear and on ones that are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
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
from support.nonlinear import limited

from great_ros import Identifier, Settings
from great_ros.core.layout import Layout
from great_ros.core.prediction import correction, precedents
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode
from great_ros.core.similar import QuickSimilarMoments
from great_ros.plants.airplane import fly

SEEDS = st.integers(0, 999)


def rate_limited(seed, samples):
    u = steps(seed, samples, 10, 60)
    return u, lag(limited(u, 0.05), 3) + 0.005 * white(seed + 1, samples)


def in_force(identifier):
    identifier.work_ahead()
    return identifier._learner.predictor.blends[-1].correction


@pytest.fixture
def uncorrected(monkeypatch):
    """Calls a function with the correction's share kept at 0."""

    def call(function, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(correction, "LARGEST_SHARE", 0.0)
            return function(*arguments)

    return call


@given(SEEDS, st.integers(1, 7), st.integers(1, 9))
def test_the_quick_search_finds_the_nearest_usable_moment_of_each_lane(seed, lanes, depth):
    points, queries = white(seed, lanes * depth, 3), white(seed + 1, 4, 3)
    among = white(seed + 2, len(points))[:, 0] > 0
    among[:lanes] = True
    search = QuickSimilarMoments(3, len(points), lanes)
    for slots in np.array_split(np.arange(len(points))[::-1], 2):
        search.put(slots, points[slots])
    near = search.nearly_nearest(queries, search.handicaps(among))
    wanted = np.where(among, cdist(queries, points), np.inf).reshape(4, depth, lanes).min(axis=1)
    np.testing.assert_allclose(near.distances, wanted, rtol=1e-4)
    assert among[near.slots].all()


@given(SEEDS, st.integers(1, 3), st.integers(1, 3), st.integers(1, 11), st.integers(0, 3))
def test_the_pickers_give_the_levels_the_changes_and_the_plan(seed, m, p, span, step):
    features = Features(Layout(m, p, past=3, horizon=4))
    block, now = white(seed, features.reach + 4, m + p), features.reach - 1
    x = features.samples(block[np.newaxis])[0, : features.x_size]
    np.testing.assert_allclose(x @ features.picker_of_levels(), block[now])
    np.testing.assert_allclose(x @ features.picker_of_changes(span), block[now] - block[now - span])
    offsets = (block[now + 1 + step] - block[now])[:m]
    np.testing.assert_allclose(x @ features.picker_of_plan(step), offsets)


@given(SEEDS, st.floats(0.05, 3))
def test_a_coefficient_is_the_factor_between_guess_and_truth_within_its_limits(seed, factor):
    coefficient = correction.Coefficient(Layout(1, 2, past=1, horizon=3), memory=300, largest=1)
    for batch, guesses in enumerate(white(seed, 20 * len(Mode) * 9, 6).reshape(20, -1, 9, 6)):
        coefficient.observe(guesses * np.tile([factor, -factor], 3), guesses)
        # A few batches are no evidence, however well they agree.
        assert batch > 5 or not coefficient.values.any()
    np.testing.assert_allclose(coefficient.values[:, ::2], min(factor, 1))
    assert not coefficient.values[:, 1::2].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("method", "gain"), [(predictions, 0.8), (forecasts, 0.9)])
def test_a_rate_limit_is_learned_and_the_error_bars_describe_the_result(
    seed, method, gain, uncorrected
):
    u, y = rate_limited(seed, 2500)
    (_, outputs, stddev), (_, before, wide) = method(u, y), uncorrected(method, u, y)
    assert share_of_hold(outputs, y, 1200) < gain * share_of_hold(before, y, 1200)
    assert 0.92 < (abs(outputs - futures(y)) <= 1.96 * stddev)[1200:].mean() < 0.98
    assert np.median(stddev[1200:]) < np.median(wide[1200:])


@pytest.mark.parametrize("seed", range(2))
def test_a_product_of_two_inputs_is_learned_far_ahead(seed, uncorrected):
    u = np.hstack([1.2 + steps(seed, 2500, 30, 90), steps(seed + 9, 2500, 10, 40)])
    y = lag(u[:, :1] * u[:, 1:], 3) + 0.01 * white(seed, 2500)

    def error():
        identifier, errors = trained(u[:1800], y[:1800], Settings(horizon=20)), []
        for t in range(1800, 2480):
            identifier.update(u[t], y[t])
            errors.append(identifier.predict(u[t + 1 : t + 21]).outputs[-1] - y[t + 20])
        return np.abs(errors).mean()

    assert error() < 0.7 * uncorrected(error)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_robot_is_as_well_off(seed, uncorrected):
    u = steps(seed, 1200)
    for inputs, y in (fly(seed), (u, lag(u, 6, 2) + 0.02 * white(seed, 1200))):
        outputs, before = predictions(inputs, y)[1], uncorrected(predictions, inputs, y)[1]
        assert share_of_hold(outputs, y, 300) < 1.01 * share_of_hold(before, y, 300)


@pytest.mark.parametrize("seed", range(3))
def test_the_error_bars_are_wider_at_moments_like_those_that_went_badly(seed):
    # The noise comes and goes too quickly for the recent errors to show it.
    u = np.sign(steps(seed, 3000, 4, 12))
    is_rough = np.vstack([[[False]], u[:-1] > 0])
    y = lag(u, 0.01) + np.where(is_rough, 0.1, 0.01) * white(seed, 3000)
    stddev = predictions(u, y)[2][1500:, 0]
    rough, calm = (futures(is_rough)[1500:] == each for each in (True, False))
    assert stddev[rough.all(axis=1)].mean() > 1.2 * stddev[calm.all(axis=1)].mean()


def test_the_sensitivity_is_that_of_the_uncorrected_prediction(uncorrected):
    u, y = rate_limited(0, 1500)
    identifier, plain = trained(u, y), uncorrected(trained, u, y)
    first, second = u[-1] + 0.1 * white(0, 10).reshape(2, 5, 1)
    change = plain.predict(first).outputs - plain.predict(second).outputs
    np.testing.assert_allclose(identifier.sensitivity @ (first - second), change, atol=1e-9)
    assert (identifier.predict(first).outputs != plain.predict(first).outputs).any()
    held = identifier.predict(np.tile(u[-1], (5, 1))).outputs
    np.testing.assert_array_equal(identifier.predict().outputs, held)


def test_the_correction_does_not_depend_on_units():
    u, y = rate_limited(0, 1200)
    identifier, outputs, stddev = predictions(u, y)
    _, moved, widened = predictions(1500 - 400 * u, 1e-6 * (y + 300))
    assert in_force(identifier).matters[Mode.PLANNED]
    assert np.mean(abs(1e6 * moved - 300 - outputs)[100:] < 0.01 * stddev[100:]) > 0.99
    np.testing.assert_allclose(1e6 * widened, stddev, rtol=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_a_change_ends_the_precedents_and_a_long_rest_does_not(seed):
    job = steps(seed, 1500, 10, 30)
    u = np.vstack([job, np.tile(job[-1], (5000, 1)), job[:400]])
    # In the end, the robot answers four samples later than it did.
    y = np.vstack([lag(u, 3)[:6700], lag(u, 3, 4)[6700:]]) + 0.005 * white(seed, len(u))
    before, after = in_force(trained(u[:6700], y[:6700])), in_force(trained(u, y))
    assert (before.precedents.times[before.usable] < 1500).sum() > 1300
    assert after.precedents.times[after.usable].min() > 6690


@pytest.mark.parametrize("seed", range(2))
def test_the_precedents_from_before_an_emergency_stop_outlast_it(seed):
    u = steps(seed, 2300, 10, 30)
    u[1480:1520] = 0.7
    acting = np.where(np.arange(2300)[:, None] // 500 == 3, 0, u)
    y = lag(acting, 3) + 0.005 * white(seed, 2300)
    assert not in_force(trained(u[:1950], y[:1950])).has_precedents
    identifier = trained(u, y)
    after = in_force(identifier)
    assert identifier.status.changes > 0
    times = after.precedents.times[after.usable]
    assert (times < 1500).sum() > 1300
    assert not ((times > 1520) & (times < 2000)).any()


@pytest.mark.parametrize("horizon", [5, 20])
def test_a_full_ring_goes_on_exactly_after_loading_and_with_work_ahead(
    horizon, tmp_path, monkeypatch
):
    monkeypatch.setattr(precedents, "MOST_KEPT", 700)
    u, y = rate_limited(1, 2000)
    saved = trained(u[:1600], y[:1600], Settings(horizon=horizon))
    assert in_force(saved).matters[Mode.PLANNED]
    assert in_force(saved).usable.sum() < 700
    saved.save(tmp_path / "state.npz")
    loaded = Identifier.load(tmp_path / "state.npz")
    for t in range(1600, 2000 - horizon):
        found = []
        for identifier in (saved, loaded):
            identifier.update(u[t], y[t])
            loaded.work_ahead()
            both = identifier.predict(u[t + 1 : t + 1 + horizon]), identifier.forecast()
            found.append([(each.outputs, each.stddev) for each in both])
        np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("size", [1e3, 1e40])
def test_a_plan_unlike_any_gets_no_correction_to_speak_of(size, uncorrected):
    u, y = rate_limited(0, 1500)
    found, plain = (
        each.predict(np.full(5, size)) for each in (trained(u, y), uncorrected(trained, u, y))
    )
    np.testing.assert_allclose(found.outputs, plain.outputs, atol=1e-4)
    assert np.isfinite(found.stddev).all()


@pytest.mark.parametrize("seed", range(2))
def test_what_the_correction_learns_of_an_outputs_own_motion_is_no_influence_of_an_input(seed):
    # A logistic map, which follows from its last value, but not linearly.
    y = np.full((1500, 1), 0.3 + 0.1 * seed)
    for t in range(1, len(y)):
        y[t] = 3.9 * y[t - 1] * (1 - y[t - 1])
    status = trained(np.sign(steps(seed, 1500, 30, 60)), y, Settings(horizon=1)).status
    assert status.error < 0.7 * status.hold_error
    assert status.influence < 0.1
