"""An interval holds what the data cannot rule out, and what it cannot tell gets no figure."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import draws, in_runs, lag, steps, white
from support.nonlinear import fitted, limited

from great_ros.core.model.candidates import FIRST_ORDER
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.response import Estimate, Response
from great_ros.core.model.score import Candidate, effective_samples, ranked

SEEDS = st.integers(0, 9999)
SIGNS = st.sampled_from([1, -1])


def covers(estimate, *values, slack=0.0):
    return estimate.low - slack <= min(values) and max(values) <= estimate.high + slack


@draws(10)
@given(SEEDS, st.floats(0, 0.8))
def test_the_effective_samples_of_an_autoregression(seed, pole):
    """Its autocorrelation time is (1 + pole) / (1 - pole)."""
    y = lag(white(seed, 50_000), -1 / np.log(pole + 1e-9))
    problem = Problem.of(Dataset.whole(0 * y, y), 0, closed_loop=False)
    found = effective_samples(Fit(replace(problem, correction=None), {}, problem.no_filter))
    assert found == pytest.approx(50_000 * (1 - pole) / (1 + pole), rel=0.3)


def candidate(parameters, share_left, samples):
    return Candidate(FIRST_ORDER[0], 1, None, np.log(share_left), samples, parameters, 0, 0.1)


@given(st.floats(50, 1e6))
def test_a_parameter_must_remove_a_tenth_of_the_errors_however_many_samples_there_are(samples):
    simple, futile, useful = (candidate(*each, samples) for each in [(3, 1), (4, 0.92), (4, 0.88)])
    assert ranked([futile, simple, useful]) == [useful, simple, futile]


def test_no_candidate_wins_by_the_white_errors_of_its_own_overfit():
    simple, overfit = candidate(3, 1, samples=10), candidate(8, 0.3, samples=3000)
    assert ranked([overfit, simple])[0] is simple


@draws(3)
@given(SEEDS)
def test_a_lag_that_hides_in_the_noise_is_within_the_dead_time_s_interval(seed):
    u = steps(seed, 2000, 5, 45)
    y = lag(lag(u.repeat(10, axis=0), 200, 50), 30)[::10]
    dead_time = fitted(u, y, 0.05, seed).response(0, 0).dead_time
    assert covers(dead_time, 5, slack=0.5)
    assert dead_time.high - dead_time.low < 9


@draws(3)
@given(SEEDS, st.booleans())
def test_the_interval_spans_a_robot_that_is_slower_one_way(seed, is_slower_down):
    u, y = 600 + 300 * steps(seed, 3000, 25, 120)[:, 0], np.zeros(3000)
    y[0] = u[0]
    for t in range(1, 3000):
        time_constant = 20 if (u[t - 1] < y[t - 1]) == is_slower_down else 10
        y[t] = u[t - 1] + (y[t - 1] - u[t - 1]) * np.exp(-1 / time_constant)
    response = fitted(u, y, 2, seed).response(0, 0)
    assert covers(response.time_constant, 12, 17, slack=0.5)
    assert response.time_constant.error < 12
    assert (response.nonlinearities, response.reason) == ({}, "")


@draws(4)
@given(SEEDS, st.integers(1, 9))
def test_smooth_commands_leave_open_how_the_two_times_share_their_sum(seed, dead_time):
    u = lag(lag(lag(steps(seed, 1500, 50, 150), 40), 40), 40)
    response = fitted(u, lag(u, 10 - dead_time, dead_time), 0.1, seed).response(0, 0)
    assert covers(response.dead_time, dead_time, slack=2)
    assert covers(response.time_constant, 10 - dead_time, slack=2)


def servo(u, seed):
    """A speed limit, a second lag and a load that pulls one way: none of the fit's own forms."""
    return (
        0.93 * lag(lag(limited(u, 0.05), 4, 2), 2)
        - 0.02 * np.cos(u)
        + 0.003 * white(seed, 600)[:, 0]
    )


@draws(3)
@given(SEEDS)
def test_a_sweep_and_steps_of_one_servo_confirm_each_other(seed):
    sweep = np.sin(np.cumsum(np.linspace(0, 0.12, 600)))
    commands = sweep, np.r_[0, steps(seed, 599, 40, 80)[:, 0]]
    models = [fitted(u, servo(u, seed + n), 0) for n, u in enumerate(commands)]
    one, other = (model.response(0, 0) for model in models)
    for response in (one, other):
        assert response.nonlinearities["rate_limit"].value == pytest.approx(0.05, rel=0.1)
    for name in ("gain", "time_constant", "dead_time"):
        a, b = getattr(one, name), getattr(other, name)
        assert max(a.low, b.low) <= min(a.high, b.high) + 0.01 * a.value, name
    for model, u in zip(models, commands[::-1], strict=True):
        u, y = u[:, None], servo(u, seed)[:, None]
        assert np.std(model.simulate(u[:20], y[:20], u[20:]) - y[20:]) < 0.08 * y.std()


@draws(3)
@given(SEEDS, st.floats(0.15, 0.4))
def test_runs_that_start_from_rest_show_a_rate_limit(seed, limit):
    """Each has its command in the first row, as WPILib's SysId logs them."""
    ramp, step = np.linspace(0, 7, 350), np.full(150, 7.0)
    runs = [ramp, -ramp, step, -step]
    answers = [0.5 * lag(limited(np.r_[0, u], limit), 7.5, 2)[1:] for u in runs]
    answers = [y + 0.005 * white(seed + n, len(y))[:, 0] for n, y in enumerate(answers)]
    response = fit_model(in_runs(runs, answers)).response(0, 0)
    assert response.nonlinearities["rate_limit"].value == pytest.approx(limit, rel=0.05)
    assert response.time_constant.value == pytest.approx(7.5, rel=0.1)


@draws(4)
@given(SEEDS)
def test_smooth_moves_of_an_overdamped_joint_show_no_resonance(seed):
    u = lag(lag(steps(seed, 2000, 50, 150), 20), 20)
    y = lag(lag(u, 8), 2, 1)
    response = fitted(u, y + 0.02 * np.sin(2 * y), 1e-3, seed).response(0, 0)
    assert (response.frequency, response.damping) == (None, None)


@draws(6)
@given(SEEDS, SIGNS, st.sampled_from([0, 1]), st.sampled_from([63, 255, np.inf]))
def test_a_controller_alone_gives_no_figures(seed, sign, latency, levels):
    """Nothing is added to its output, which is at most rounded."""
    y = lag(0.5 * white(seed, 2000), 20)[:, 0] + 0.005 * white(seed + 1, 2000)[:, 0]
    u, state = np.zeros(2000), 0.0
    for t in range(2000):
        y[t] += state
        wanted = -sign * y[max(t - latency, 0)]
        u[t] = round(wanted * levels) / levels if levels < np.inf else wanted
        state += 0.12 * (0.9 * sign * u[max(t - 2, 0)] - state)
    assert fitted(u, y, 0).response(0, 0).kind == "unknown"


@draws(6)
@given(SEEDS, st.floats(20, 200), st.floats(2, 12), st.floats(0, 0.25))
def test_one_sine_gives_no_figures_however_far_the_output_lags(seed, period, periods, late):
    u = np.sin(2 * np.pi * np.arange(1000 + int(period * periods)) / period + seed)
    y = lag(lag(u, period / 5), period / 8, int(late * period))
    assert fitted(u[1000:], y[1000:], 0.002, seed).response(0, 0).kind == "unknown"


@draws(3)
@given(SEEDS, SIGNS)
def test_a_square_wave_gives_the_sign_that_needs_no_long_dead_time(seed, sign):
    u = np.sign(np.sin(2 * np.pi * np.arange(2000) / 120 + seed))
    response = fitted(u[500:], sign * lag(u, 6, 2)[500:], 0.01, seed).response(0, 0)
    assert response.gain.value == pytest.approx(sign, rel=0.02)


@draws(3)
@given(SEEDS)
def test_a_disturbance_that_drowns_the_free_run_does_not_hide_the_figures(seed):
    u, walk = steps(seed, 2000, 5, 30), white(seed + 2, 2000).cumsum(axis=0)
    y = lag(u, 4, 2)
    response = fitted(u, y + y.std() * walk / walk.std(), 0.005, seed).response(0, 0)
    assert response.gain.value == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("gain", "time_constant", "vague"),
    [
        ((0.9, 1.1), (5, 15), []),
        ((-0.1, 2.1), (5, 15), ["gain"]),
        ((0.9, 1.1), (0, 25), ["time_constant"]),
    ],
)
def test_which_figures_are_vague_in_any_unit_of_time(gain, time_constant, vague):
    figures = Estimate(1, *gain), Estimate(10, *time_constant), Estimate(2, 1, 3)
    response = Response("first order", *figures)
    assert response.vague_figures() == response.in_seconds(0.01).vague_figures(0.01) == vague


@draws(3)
@given(SEEDS)
def test_only_an_output_that_settles_has_a_bandwidth(seed):
    u = steps(seed, 800, 5, 40)[:, 0]
    found = fitted(u, lag(u, 8, 2), 0.01, seed).response(0, 0).in_seconds(0.02).bandwidth
    assert covers(found, 1 / (2 * np.pi * 0.16), slack=0.01)
    assert found.error < 0.05
    assert fitted(u, lag(u, 8, 2).cumsum(), 0.01, seed).response(0, 0).bandwidth is None
    assert fitted(u, np.roll(u, 2), 0.01, seed).response(0, 0).bandwidth.high == 0.5
