import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.flights import futures, mean_error, predictions, trained, white

from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.linear import LinearPlant, random_plant

factors = st.lists(st.floats(-6, 6), min_size=4, max_size=4)


@settings(max_examples=10)
@given(factors, factors, st.booleans())
@example([0.0, 0.0, 0.0, -5.0], [0.0] * 4, False)
def test_units_and_operating_points_do_not_matter(exponents, shifts, late_input):
    u = white(0, 330, 2)
    u[:150, 1] *= not late_input
    y = random_plant(0, 3, 2, 2, noise=0.05).run(u)
    gain = 10 ** np.array(exponents) * [1, -1, -1, 1]
    shift = 100 * np.array(shifts) * gain
    first, outputs, stddev = predictions(u, y)
    second, moved, widened = predictions(u * gain[:2] + shift[:2], y * gain[2:] + shift[2:])
    np.testing.assert_allclose((moved - shift[2:]) / gain[2:], outputs, atol=1e-5)
    np.testing.assert_allclose(widened / abs(gain[2:]), stddev, rtol=1e-4)
    assert second.order == first.order
    assert second.radius == pytest.approx(first.radius, rel=1e-4)


def test_channels_that_are_constant_during_warm_up():
    u = white(0, 900, 2)
    u[:300] = 0
    y = random_plant(0, 3, 2, 2).run(u)
    y = np.column_stack([y, np.full(900, 4.2)])
    _, outputs, stddev = predictions(u + 5, y)
    assert np.isfinite(outputs[150:]).all()
    assert (stddev[150:] > 0).all()
    np.testing.assert_allclose(outputs[-100:], futures(y)[-100:], atol=1e-2)


def test_order_is_three_on_the_airplane():
    u, y = fly(2)
    identifier, orders = Identifier(1, 3), set()
    for inputs, outputs in zip(u, y, strict=True):
        identifier.update(inputs, outputs)
        orders.add(identifier.order)
    assert orders == {None, 3}


def test_order_follows_the_plant_without_flapping():
    u, identifier, orders = white(0, 1800), Identifier(1, 2), []
    low, high = random_plant(4, 2, 1, 2, noise=0.02), random_plant(5, 4, 1, 2, noise=0.02)
    y = np.vstack([low.run(u[:600]), high.run(u[600:1200]), low.run(u[1200:])])
    for inputs, outputs in zip(u, y, strict=True):
        identifier.update(inputs, outputs)
        orders.append(identifier.order)
    assert [set(orders[start + 300 : start + 600]) for start in (0, 600, 1200)] == [{2}, {4}, {2}]
    assert np.count_nonzero(np.diff(orders[300:])) <= 4


@pytest.fixture(scope="module")
def clean():
    """The predictions on the flight without a spike."""
    return predictions(*(signal[:630] for signal in fly(0)))[1]


@pytest.mark.parametrize("value", [100, 1e12, np.nan, np.inf, 1e300])
@pytest.mark.parametrize("channel", [0, 1, 3])
def test_a_spike_is_counted_and_harms_nothing(value, channel, clean):
    u, y = (signal[:630] for signal in fly(0))
    spoiled = np.hstack([u, y])
    spoiled[500, channel] = value
    identifier, outputs, _ = predictions(spoiled[:, :1], spoiled[:, 1:], plan=u)
    assert mean_error(outputs, y, 520, 620) <= 1.3 * mean_error(clean, y, 520, 620)
    assert mean_error(outputs, y, 500, 510) < 0.3
    status = identifier.status
    assert (status.outliers + status.non_finite, status.changes) == (1, 0)


@pytest.mark.parametrize("start", [0, 4, 9, 10, 30, 90])
def test_a_spike_during_warm_up_harms_nothing(start, clean):
    u, y = (signal[:300] for signal in fly(0))
    spoiled = y.copy()
    spoiled[start, 1] = 1e12
    identifier, outputs, _ = predictions(u, spoiled)
    assert identifier.status.outliers == 1
    assert mean_error(outputs, y, 200) <= 1.3 * mean_error(clean[:295], y, 200)


@pytest.mark.parametrize("row", range(12))
def test_a_nan_among_the_first_rows_leaves_later_spikes_rejected(row):
    u, y = (signal[:210].copy() for signal in fly(0))
    y[row], y[200, 1] = np.nan, 1e6
    assert trained(u, y).status.outliers == 1


def test_time_cannot_be_turned_back():
    with pytest.raises(ValueError, match="missed must be 0 or more, not -3"):
        Identifier(1, 1).restart_history(-3)


def test_a_long_run_of_nan_is_stale_and_then_recovers():
    errors = []
    for seed in range(8):
        u, y = (signal[:570] for signal in fly(seed))
        spoiled = y.copy()
        spoiled[400:450] = np.nan
        assert trained(u[:440], spoiled[:440]).status.state == "stale"
        errors.append(mean_error(predictions(u, spoiled)[1], y, 460, 560))
    assert np.mean(errors) < 0.1


def test_input_pulses_are_not_locked_out():
    u = np.zeros((1500, 1))
    u[20::17] = white(0, 88)
    y = random_plant(0, 2, 1, 1, noise=0.01).run(u)
    _, outputs, _ = predictions(u, y)
    assert abs(outputs[1000:] - futures(y)[1000:]).mean() < 0.03


def test_a_standstill_keeps_the_model():
    u = white(0, 5200)
    u[1000:5000] = 0
    y = airplane(0).run(u)
    identifier, outputs, _ = predictions(u, y)
    moving = white(0, 5200)
    moving_y = airplane(0).run(moving)
    assert mean_error(outputs, y, 5010, 5110) <= 1.3 * mean_error(
        predictions(moving, moving_y)[1], moving_y, 5010, 5110
    )
    assert identifier.status.changes == 0

    before, after = trained(u[:1100], y[:1100]), trained(u[:3000], y[:3000])
    assert chordal_distance(before.basis, after.basis) < 1e-12
    assert (after.status.state, after.status.excitation) == ("poorly excited", 0)


def test_dynamics_of_an_idle_input_are_kept():
    u = white(0, 4600, 2)
    u[500:4500, 1] = 0
    y = random_plant(0, 3, 2, 2, noise=0.05).run(u)
    _, outputs, _ = predictions(u, y)
    assert mean_error(outputs, y, 4495, 4525) <= 1.3 * mean_error(outputs, y, 300, 490)
    plant = random_plant(0, 3, 2, 2)
    kept, lost = (trained(u[:1500], y[:1500], Settings(keep_model=on)) for on in (True, False))
    assert plant.distance(lost, 1499) > 3 * plant.distance(kept, 1499)
    assert "input 2 has not moved" in trained(u[:1000], y[:1000]).status.reason


def test_a_sine_is_poor_excitation():
    u = np.sin(0.3 * np.arange(400))[:, None]
    identifier = trained(u, airplane(0).run(u))
    assert identifier.status.state == "poorly excited"
    assert identifier.radius > 10 * trained(*fly(0)).radius


def test_a_far_query_falls_back_to_hold_with_wider_bars():
    u, y = fly(0)
    identifier = trained(u, y)
    near, far = identifier.predict(white(1, 5)), identifier.predict(1e4 * white(1, 5))
    assert abs(far.outputs - y[-1]).max() < 0.1
    assert (far.stddev > 10 * near.stddev).all()


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("chosen", [Settings(), Settings.paper()])
def test_error_bars_hold(held, chosen):
    u, y = fly(3)
    _, outputs, stddev = predictions(u, y, chosen, held=held)
    covered = (abs(outputs - futures(y)) <= 1.96 * stddev)[300:].mean(axis=0)
    assert covered.min() >= 0.92
    assert covered.max() <= 0.98


def test_bars_widen_where_the_plan_ends():
    identifier, plan = trained(*fly(0)), white(0, 5)
    full, partial = identifier.predict(plan), identifier.predict(plan, planned_steps=2)
    np.testing.assert_array_equal(partial.stddev[:2], full.stddev[:2])
    assert (partial.stddev[3:, 0] > 3 * full.stddev[3:, 0]).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_elevator_fault_is_flagged_and_a_clean_flight_is_not(seed):
    u, y = fly(seed, fault_step=500)
    assert trained(u[:500], y[:500]).status.changes == 0
    assert trained(u[:520], y[:520]).status.state == "changed"
    assert trained(*fly(seed)).status.changes == 0


def test_a_flagged_change_is_learned_faster():
    u, y = fly(0, fault_step=500)
    fast, slow = (predictions(u, y, Settings(detect_changes=on))[1] for on in (True, False))
    assert mean_error(fast, y, 540, 620) < 0.8 * mean_error(slow, y, 540, 620)


def test_cruising_at_a_new_operating_point_beats_hold():
    u = np.vstack([white(0, 600), np.full((1500, 1), 3.0)])
    lag = LinearPlant(lambda _: (np.array([[0.7]]), np.eye(1), np.eye(1)), noise=0.05)
    y = lag.run(np.tanh(u))
    _, outputs, _ = predictions(u, y)
    assert abs(outputs - futures(y))[1000:].mean() < abs(y[:-5, None] - futures(y))[1000:].mean()


@given(
    st.integers(0, 999),
    st.sampled_from([Settings(past=2, horizon=1), Settings.paper(window=30, order=1)]),
)
def test_any_data_gives_finite_predictions(seed, chosen):
    random = np.random.default_rng(seed)
    data = np.repeat(
        random.normal(size=(40, 2)) * 10 ** random.uniform(-30, 30, (40, 2)),
        random.integers(1, 12, 40),
        0,
    )
    data[random.random(data.shape) < 0.02] = np.nan
    identifier = Identifier(1, 1, chosen)
    for inputs, outputs in data:
        identifier.update(inputs, outputs)
        if prediction := identifier.predict():
            assert np.isfinite([prediction.outputs, prediction.stddev]).all()
    assert identifier.radius is None or 0 <= identifier.radius < 10


@pytest.mark.parametrize("length", [3, 6])
@pytest.mark.parametrize("channel", [0, 2])
def test_a_burst_of_garbage_is_survived(length, channel):
    u, y = fly(0)
    spoiled = np.hstack([u, y])
    spoiled[400 : 400 + length, channel] = 1e12
    identifier, outputs, stddev = predictions(spoiled[:, :1], spoiled[:, 1:], plan=u)
    assert mean_error(outputs, y, 700) < 0.1
    assert np.median(stddev[700:]) < 0.3
    assert identifier.status.state == "tracking"


def test_inputs_that_become_gentle_still_count_as_moving():
    u = white(0, 1200)
    u[400:] /= 50
    identifier = trained(u, random_plant(0, 2, 1, 1, noise=1e-4).run(u))
    assert identifier.status.state == "tracking"
