"""The experiments that people run, each drawn at random around its usual sizes."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal
from support.flights import draws, in_runs, lag, steps, trained, white

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model

SEEDS = st.integers(0, 9999)
few = draws(2)
HEATERS = Path(__file__).parents[3] / "shared/recordings/tables/tclab_prbs.csv"


def fitted(u, y, noise, seed):
    return fit_model(Dataset.whole(u, y + noise * white(seed + 1, *y.shape)))


def step_at(row, count):
    return (np.arange(count) >= row).astype(float)[:, None]


def through(u, numerator, denominator):
    b, a, _ = signal.cont2discrete((numerator, denominator), 1)
    return signal.lfilter(b.ravel(), a, u, axis=0)


def check(model, gain, rise=None, kind=None):
    """`rise` is the dead time plus the time constant. The state space must have the gain too."""
    response, system = model.response(0, 0), model.state_space()
    assert response.gain, response.reason
    assert response.gain.value == pytest.approx(gain, rel=0.05)
    assert kind in (None, response.kind)
    if rise is not None:
        found = response.dead_time.value + response.time_constant.value
        assert found == pytest.approx(rise, rel=0.1, abs=0.3)
    if "order" in response.kind:
        steady = np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)
        assert (system.C @ steady + system.D).item() == pytest.approx(gain, rel=0.05)
    return response


def under_control(seed, stiffness, push):
    """y'' = stiffness·y + push·u, held by a PD controller to whose output steps are added."""
    plant = np.array([[0, 1], [stiffness, 0]]), np.array([[0], [push]]), np.eye(2), np.zeros((2, 1))
    a, b, *_ = signal.cont2discrete(plant, 1)
    u, y, state = 0.3 * steps(seed, 2000, 10, 80), 2e-4 * white(seed, 2000), np.zeros(2)
    for t in range(2000):
        y[t] += state[0]
        u[t] -= 8 * y[t] + 90 * (y[t] - y[t - 1]) * (t > 0)
        state = a @ state + b @ u[t]
    model = fit_model(Dataset.whole(u, y))
    # The paths alone would have run away long before the end of this past.
    run = model.simulate(u[:1990], y[:1990], u[1990:])
    np.testing.assert_allclose(run, y[1990:], atol=0.05 * y.std())
    return model


def under_weak_dither(seed, sign):
    """A lag with a gain of ±2, whose input is mostly a controller's answer to noise."""
    u, y, state, pole = 0.1 * steps(seed, 3000, 5, 50), 0.05 * white(seed, 3000), 0, np.exp(-1 / 6)
    for t in range(3000):
        y[t] += state
        u[t] -= sign * 0.5 * y[t]
        state = pole * state + (1 - pole) * sign * 2 * u[t]
    return fit_model(Dataset.whole(u, y))


@pytest.mark.parametrize("row", [1, 20, 300])
@few
@given(SEEDS, st.floats(10, 90), st.sampled_from([0, 0.02]))
def test_one_step(row, seed, time_constant, noise):
    u = step_at(row, 900)
    model = fitted(u, 20 + 2.5 * lag(u, time_constant, 8), noise, seed)
    assert check(model, 2.5, time_constant + 8, "first order").fit > 0.85


@few
@given(SEEDS, st.sampled_from([1, 30]), st.sampled_from([1e-3, 1e-2]))
@example(0, 1, 1e-2)
def test_one_step_of_a_heater_with_a_coarse_sensor_and_a_measured_input(seed, row, noise):
    u = step_at(row, 900)
    y = np.round((35 * lag(lag(u, 140), 20, 3) + 0.05 * white(seed, 900)) / 0.32) * 0.32
    check(fitted(u + noise * white(seed + 2, 900), y, 0, seed), 35, 165)


@few
@given(SEEDS)
def test_one_step_through_the_identifier(seed):
    u = step_at(100, 600)
    check(trained(u, 2.5 * lag(u, 40, 8) + 0.02 * white(seed, 600)).model(), 2.5, 48)


@few
@given(SEEDS)
def test_one_short_pulse_is_no_glitch(seed):
    u = step_at(300, 1500) - step_at(308, 1500)
    check(fitted(u, lag(u, 5, 2), 0.002, seed), 1, 7)


@pytest.mark.parametrize("gap", [True, False], ids=["with gaps", "joined"])
@few
@given(SEEDS)
def test_runs_that_each_have_their_own_initial_state(gap, seed):
    u = [size * step_at(row, 200) for size, row in ((0.5, 30), (-1, 10), (1, 30), (-0.6, 10))]
    decay = np.exp(-np.arange(200) / 15)[:, None]
    y = [2 * lag(each, 15, 3) + state * decay for each, state in zip(u, (0, -1, 2, 0), strict=True)]
    y = np.vstack(y) + 0.01 * white(seed, 800)
    data = in_runs(u, np.split(y, 4)) if gap else Dataset.whole(np.vstack(u), y)
    check(fit_model(data), 2, 18)


@few
@given(SEEDS)
def test_slow_ramps_after_large_steps_are_no_rest(seed):
    u = np.vstack([3 * steps(seed, 200), np.linspace(0, 7, 2500)[:, None]])
    model = trained(u, 0.9 * lag(u, 3, 1) + 0.005 * white(seed, 2700)).model()
    check(model, 0.9, 4)
    assert model.samples > 2600


@few
@given(SEEDS)
def test_a_sine_with_its_starting_transient(seed):
    u = 1 + np.sin(np.arange(900) / 48)[:, None]
    check(fitted(u, 0.7 * lag(u, 150, 10), 0.002, seed), 0.7, 160)


@few
@given(SEEDS, st.integers(0, 3), st.booleans())
def test_a_plant_without_dynamics(seed, delay, is_white):
    # White noise that passes at once could as well be a controller's answer to the output.
    u = white(seed, 800) if is_white and delay else steps(seed, 800)
    y = 2 * np.vstack([np.zeros((delay, 1)), u])[:800]
    response = check(fitted(u, y, 0.01, seed), 2, delay, "first order")
    assert response.time_constant.value == 0


@few
@given(SEEDS, st.floats(12, 25))
def test_an_unstable_plant(seed, growth_time):
    model = under_control(seed, growth_time**-2, 0.0016)
    response = check(model, -0.0016 * growth_time**2, kind="unstable")
    assert response.time_constant.value == pytest.approx(growth_time, rel=0.05)
    largest_pole = abs(np.linalg.eigvals(model.state_space().A)).max()
    assert np.log(largest_pole) == pytest.approx(1 / growth_time, rel=0.05)
    assert response.fit > 0.9


@few
@given(SEEDS)
def test_from_a_force_to_a_position(seed):
    model = under_control(seed, 0, 0.0016)
    response = check(model, 0.0016, kind="double integrating")
    assert response.in_seconds(0.01).gain.value == pytest.approx(16, rel=0.05)
    assert (abs(np.linalg.eigvals(model.state_space().A) - 1) < 0.01).sum() == 2


@pytest.mark.parametrize("sign", [1, -1])
@few
@given(SEEDS)
def test_a_controller_is_not_taken_for_a_plant_that_answers_at_once(sign, seed):
    response = under_weak_dither(seed, sign).response(0, 0)
    assert response.gain.value == pytest.approx(sign * 2, rel=0.25)
    assert response.time_constant.value == pytest.approx(6, rel=0.3)


@few
@given(SEEDS)
def test_a_lag_that_begins_to_answer_white_noise_at_once(seed):
    u = white(seed, 1500)
    check(fitted(u, signal.lfilter([0.6], [1, -0.7], u, axis=0), 0.05, seed), 2)


@few
@given(SEEDS, st.integers(60, 120))
def test_one_step_of_an_integrator(seed, row):
    u = step_at(row, 500)
    check(fitted(u, 0.1 * lag(u, 10, 3).cumsum(axis=0), 0.02, seed), 0.1, kind="integrating")


@few
@given(SEEDS)
def test_several_quick_inputs_with_an_initial_state(seed):
    u = np.hstack([steps(seed + index, 1200, 2, 12) for index in range(3)])
    y = np.vstack([[[2.0]], u[:-1] @ [[1], [-0.5], [0.3]]])
    model = fitted(u, y, 0.05, seed)
    gains = [model.response(index, 0).gain.value for index in range(3)]
    assert gains == pytest.approx([1, -0.5, 0.3], rel=0.1)


@few
@given(SEEDS, st.floats(0.08, 0.5))
def test_a_resonance_on_an_integrator(seed, rate):
    u = steps(seed, 2000, 3, 40)
    y = through(u, [0.1 * rate**2], [1, 0.2 * rate, rate**2, 0])
    response = check(fitted(u, y, 0.005, seed), 0.1, kind="integrating")
    assert response.frequency.value == pytest.approx(rate / 2 / np.pi, rel=0.02)
    assert response.damping.value == pytest.approx(0.1, rel=0.1)


@few
@given(SEEDS, st.floats(0.08, 0.5))
def test_the_damping_of_an_undamped_swing_is_no_bound_of_the_search(seed, rate):
    u = steps(seed, 1500, 3, 40)
    y = through(u, [rate**2], [1, 0, rate**2])
    response = check(fitted(u, y, 0.005, seed), 1, kind="second order")
    assert response.damping.low <= response.damping.value < 1e-4


@pytest.mark.parametrize("size", [3, 1e12])
@few
@given(SEEDS, st.integers(100, 1400), st.integers(1, 8))
def test_a_glitch_of_any_size_leaves_the_model_intact(size, seed, row, length):
    u = steps(seed, 1500, 3, 30)
    y = lag(u, 6, 2) + 0.005 * white(seed, 1500)
    y[row : row + length] = size
    check(fitted(u, y, 0, seed), 1, 8, "first order")


@few
@given(SEEDS, st.sampled_from([20, -1e12]))
def test_a_glitch_in_the_recorded_input_leaves_the_model_intact(seed, size):
    u = steps(seed, 1500, 3, 30)
    y = lag(u, 6, 2)
    u[700:705] = size
    assert check(fitted(u, y, 0.005, seed), 1, 8, "first order").fit > 0.95


@few
@given(SEEDS)
def test_small_moves_about_an_operating_point_show_a_change(seed):
    level, moves = step_at(100, 4100), 0.02 * steps(seed, 4100, 3, 30)
    y = lag(level * (1 + (1 + step_at(2000, 4100)) * moves), 6, 2) + 5e-4 * white(seed, 4100)
    model = fitted(level * (1 + moves), y, 0, seed)
    check(model, 2, 8)
    assert model.span[0] > 2000


@pytest.mark.parametrize("roughness", [0, 1, 5])
@few
@given(SEEDS)
def test_junk_at_the_end_does_not_replace_a_good_run(roughness, seed):
    u = steps(seed, 3000, 2, 30)
    y = lag(u, 6, 2)
    y[2400:] = roughness * lag(white(seed + 2, 600), 3)
    model = fitted(u, y, 0.01, seed)
    assert check(model, 1, 8).fit > 0.9
    assert 2200 < model.span[1] < 2450


@few
@given(SEEDS, st.integers(600, 1300))
def test_an_early_change_never_brings_back_the_old_plant(seed, row):
    u = steps(seed, 4000, 2, 30)
    y = np.where(step_at(row, 4000), lag(u, 12, 2), lag(u, 6, 2))
    model = fitted(u, y, 0.01, seed)
    check(model, 1, 14)
    assert model.span[0] > row - 50


@few
@given(SEEDS)
def test_a_robot_that_is_enabled_late(seed):
    u = steps(seed, 3000, 2, 30)
    check(fitted(u, lag(u * step_at(2400, 3000), 6, 2), 0.01, seed), 1, 8)


@few
@given(SEEDS, st.integers(70, 300))
def test_a_long_dead_time_is_an_effect_in_the_status_as_in_the_table(seed, dead_time):
    u = steps(seed, 2000, 20, 100)
    identifier = trained(u, lag(u, 10, dead_time) + 0.005 * white(seed, 2000))
    assert check(identifier.model(), 1).dead_time.value == pytest.approx(dead_time, abs=0.5)
    assert identifier.status.state != "no effect"


@pytest.mark.parametrize(
    ("numerator", "poles"),
    [([1], [1, 1, 1, 1]), ([-4, 8], [1, 2, 4]), ([3.2, 0.8], [0.2, 1, 4])],
    ids=["four lags", "inverse response", "creep"],
)
@few
@given(SEEDS)
def test_the_gain_of_a_plant_of_another_form(numerator, poles, seed):
    """Time is in units of 10 samples. benchmarks/responses.py counts how often intervals hold."""
    powers, u = 10.0 ** np.arange(len(poles) + 1)[::-1], steps(seed, 1500, 2, 200)
    y = through(u, numerator * powers[-len(numerator) :], np.poly(-np.array(poles)) * powers)
    check(fitted(u, y, 0.005, seed), 1)


@few
@given(SEEDS)
def test_an_effect_that_a_drift_could_mimic_is_never_called_none(seed):
    u = np.hstack([steps(seed, 2400, 20, 100), steps(seed + 1, 2400, 300, 300)])
    effect = lag(lag(u[:, 1:], 200), 60)
    y = lag(u[:, :1], 10) + 0.25 * effect / effect.std() + 0.003 * white(seed, 2400).cumsum(axis=0)
    assert fitted(u, y, 0.05, seed).response(1, 0).kind != "no effect"


@draws(4)
@given(SEEDS, st.booleans())
# In these, a short part of the data matches by chance.
@example(348, False)
@example(360, False)
def test_unrelated_and_reversed_inputs_get_no_figures(seed, reverse):
    u = steps(seed, 1500, 5, 60)
    y = lag(u[::-1], 10, 3) if reverse else lag(lag(white(seed, 1500), 30), 30)
    assert fitted(u, y, 0.001, seed).response(0, 0).gain is None


@draws(3)
@given(st.integers(0, 1000))
def test_an_integrator_s_runs_may_begin_far_apart(seed):
    inputs = [steps(seed + run, 300, 8, 25)[:, 0] for run in range(3)]
    outputs = [
        level + 0.04 * lag(u, 10, 3).cumsum() + 0.002 * white(seed, 300)[:, 0]
        for u, level in zip(inputs, (40, -70, 5), strict=True)
    ]
    response = fit_model(in_runs(inputs, outputs)).response(0, 0)
    assert response.kind == "integrating"
    assert (response.gain.value, response.time_constant.value) == pytest.approx(
        (0.04, 10), rel=0.03
    )


@draws(3)
@given(st.integers(0, 1000))
def test_runs_that_each_rest_at_one_level_show_no_times(seed):
    inputs = [np.full(200, level) for level in (1.0, 2, 3, -2)]
    outputs = [2 * u + 0.01 * white(seed + run, 200)[:, 0] for run, u in enumerate(inputs)]
    assert fit_model(in_runs(inputs, outputs)).response(0, 0).kind == "unknown"


@pytest.mark.skipif(not HEATERS.exists(), reason="the shared recordings are absent")
def test_a_slow_answer_that_the_noise_filter_could_hide_is_kept():
    """The whole recording gives a gain of 0.45."""
    rows = np.genfromtxt(HEATERS, delimiter=",", names=True)[:2000]
    data = Dataset.whole(np.column_stack([rows["Q1"], rows["Q2"]]), rows["T1"][:, None])
    gain = fit_model(data).response(0, 0).gain
    assert 0 < gain.low < 0.45 < gain.high
