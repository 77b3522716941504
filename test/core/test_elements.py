"""The elements' mathematics, and what the fit makes of plants that have them."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.flights import draws, in_runs, lag, steps, white
from support.nonlinear import braked, dead_zone, fitted, limited, motor, ramps_and_steps, with_play

from great_ros.core.model import elements
from great_ros.core.model.elements import ELEMENTS, GRAVITY, Clues, Context, Unit
from great_ros.core.model.fit import fit_model
from great_ros.errors import UsageError
from great_ros.signals.figures import EITHER, OWN_LOOP, controller_lines, lines, pairs

SEEDS = st.integers(0, 1000)
CONTEXT = Context(lag=6.0, knots=np.linspace(-1, 1, 5))


def moves(seed, low=-1, high=1, count=1500):
    return low + (high - low) * (1 + steps(seed, count, 5, 40)[:, 0]) / 2


def values(estimates):
    return {name: each.value for name, each in estimates.items()}


def started(element, u):
    starts = np.asarray(element.starts(Clues(u, 0.1, CONTEXT.knots)), dtype=float)
    return np.atleast_1d(starts[len(starts) // 2])


@pytest.mark.parametrize(
    "element", [each for each in ELEMENTS if each != GRAVITY], ids=lambda each: each.names[-1]
)
@draws(5)
@given(SEEDS, st.floats(0.01, 100))
def test_an_element_is_causal_settled_and_free_of_units(element, seed, unit):
    u = np.r_[np.full(10, 0.7), moves(seed, count=200)]
    start = started(element, u)
    # A node's model comes from another process.
    assert pickle.loads(pickle.dumps(element)) == element
    result = element.function(u, CONTEXT, *start)
    np.testing.assert_allclose(result[:10], result[0], atol=1e-12)
    np.testing.assert_allclose(element.function(u[:99], CONTEXT, *start), result[:99], atol=1e-12)
    scaled = start if element.unit is Unit.GAIN else unit * start
    context = CONTEXT._replace(knots=unit * CONTEXT.knots)
    np.testing.assert_allclose(
        element.function(unit * u, context, *scaled) / unit, result, atol=1e-9
    )


@draws(10)
@given(SEEDS, st.floats(0.05, 0.5), st.floats(-0.3, 0.3), st.floats(1, 20))
def test_friction_moves_a_lag_as_it_would_a_motor(seed, drag, load, time_constant):
    u = np.r_[load, moves(seed, count=300)]
    effective = elements.friction(u, CONTEXT._replace(lag=time_constant), drag, load)
    truth = motor(u, ks=drag, kv=1, ka=time_constant, kg=load, substeps=200)
    np.testing.assert_allclose(lag(effective, time_constant), truth, atol=0.005)


# What the plant does before its lag and after it, and the elements that this makes.
PLANTS = {
    "dead zone": (lambda u: dead_zone(u, 0.2), 0, {"dead_zone": 0.2}),
    "rate limit": (lambda u: limited(u, 0.06), 0, {"rate_limit": 0.06}),
    "reverse gain": (lambda u: np.where(u < 0, u / 2, u), 0, {"reverse_gain": -1.5}),
    "no reverse": (lambda u: np.maximum(u, 0), 0, {"lower_limit": 0}),
    "backlash": (lambda u: u, 0.4, {"backlash": 0.4}),
    "saturation and dead zone": (
        lambda u: dead_zone(np.clip(u, -0.5, 0.6), 0.15),
        0,
        {"lower_limit": -0.5, "upper_limit": 0.6, "dead_zone": 0.15},
    ),
    "rate limit after dead zone": (
        lambda u: limited(dead_zone(u, 0.15), 0.06),
        0,
        {"dead_zone": 0.15, "rate_limit": 0.06},
    ),
}


@pytest.mark.parametrize("name", PLANTS)
@draws(3)
@given(SEEDS)
def test_elements_are_found_with_the_linear_part_behind_them(name, seed):
    before, play, truth = PLANTS[name]
    u = np.r_[0, moves(seed)]
    y = with_play(-3 * lag(before(u), 6, 2), play)
    model = fitted(u[:1200], y[:1200], 0.02, seed)
    response = model.response(0, 0)
    assert values(response.nonlinearities) == pytest.approx(truth, rel=0.05, abs=0.005)
    figures = [response.gain.value, response.time_constant.value, response.dead_time.value]
    np.testing.assert_allclose(figures, [-3, 6, 2], rtol=0.08)
    assert response.reason == ""

    # `simulate` has the elements, and the state space has not.
    run = model.simulate(u[:1200], y[:1200], u[1200:])[:, 0]
    assert np.std(run - y[1200:]) < 0.02
    system = model.state_space()
    gain = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    assert gain.item() == pytest.approx(-3, rel=0.03)


@draws(10)
@given(SEEDS, st.floats(0.01, 0.3), st.floats(0.01, 0.3))
def test_a_braking_limit_is_that_of_a_limiter_in_fine_steps(seed, starting, braking):
    u = moves(seed, count=100)
    fine = braked(np.append(u[0], u[1:].repeat(200)), starting / 200, braking / 200)[::200]
    found = elements.rate_limit(u, CONTEXT, starting, braking)
    np.testing.assert_allclose(found, fine, atol=0.05)
    same = elements.rate_limit(u, CONTEXT, starting, starting)
    np.testing.assert_allclose(same, limited(u, starting), atol=1e-12)


@pytest.mark.parametrize("ratio", [0.5, 4], ids=["soft", "hard"])
@draws(2)
@given(SEEDS, st.sampled_from([1, 5]))
def test_a_braking_limit_is_found_however_often_the_limiter_runs(ratio, seed, cycles):
    starting = 0.04 / ratio**0.5
    u, limits = moves(seed), np.array([1, ratio]) * starting
    y = lag(braked(u.repeat(cycles), *limits / cycles), 3 * cycles, 2 * cycles)[::cycles]
    response = fitted(u, y, 0.005, seed).response(0, 0)
    expected = dict(zip(("rate_limit", "braking_limit"), limits, strict=True))
    assert values(response.nonlinearities) == pytest.approx(expected, rel=0.15)
    assert response.time_constant.value == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("smoothing", [1, 6], ids=["steps", "ramps"])
def test_a_brake_that_is_never_reached_is_given_as_the_hardest_that_was_seen(smoothing):
    u = np.convolve(np.r_[np.zeros(20), moves(0, 0, 1)], np.ones(smoothing) / smoothing)
    followed = braked(u, 0.03, 9)
    found = fitted(u, lag(followed, 4, 2), 0.003).response(0, 0).nonlinearities
    assert found["rate_limit"].value == pytest.approx(0.03, rel=0.05)
    hardest = -np.diff(followed).min()
    assert 0.7 * hardest < found["braking_limit"].value <= 1.01 * hardest


@draws(4)
@given(SEEDS, st.floats(0.2, 0.5))
def test_a_threshold_lies_between_the_commands_next_to_it(seed, least):
    u = moves(seed)
    response = fitted(u, lag(u * (abs(u) > least), 6, 2), 0.01, seed).response(0, 0)
    (name, found), *others = response.nonlinearities.items()
    assert (name, others) == ("threshold", [])
    assert found.low <= least <= found.high
    assert found.error < 0.15
    assert response.feedback is None
    assert (response.gain.value, response.time_constant.value) == pytest.approx((1, 6), rel=0.03)


@draws(4)
@given(SEEDS, st.floats(0.1, 0.3), st.floats(0.15, 0.35))
def test_a_threshold_beyond_a_dead_zone_is_not_taken_for_a_wider_one(seed, edge, beyond):
    u = moves(seed)
    y = lag(dead_zone(u, edge) * (abs(u) > edge + beyond), 6, 2)
    response = fitted(u, y, 0.005, seed).response(0, 0)
    expected = {"threshold": edge + beyond, "dead_zone": edge}
    assert values(response.nonlinearities) == pytest.approx(expected, abs=0.05)
    assert response.gain.value == pytest.approx(1, rel=0.03)
    assert response.feedback is None


def test_a_servo_that_sticks_is_either_and_gets_no_second_integral():
    u = moves(0)
    sticking = fitted(u, with_play(lag(u, 6, 2), 0.2), 0.003)
    text = "\n".join(lines(pairs(sticking, ["goal"], ["angle"], 0.02)))
    assert re.search(r"backlash or dry friction 0\.[12]\d+ ± [\d.]+ in the output's unit", text)
    assert EITHER in text
    assert sticking.response(0, 0).feedback is None
    for gain, has_own_loop in ((1, True), (5, False)):
        free = pairs(fitted(u, gain * lag(u, 6, 2), 0.003), ["u"], ["y"], 0.02)[0]
        assert free.feedback
        assert (OWN_LOOP in controller_lines(free)) == has_own_loop


def test_above_zero_a_dead_zone_is_not_taken_for_a_lower_limit():
    u = moves(0, 0, 1)
    zone, limit = (
        values(fitted(u, lag(drive, 6, 2), 0.005).response(0, 0).nonlinearities)
        for drive in (dead_zone(u, 0.3), np.maximum(u, 0.3))
    )
    assert zone == pytest.approx({"dead_zone": 0.3}, rel=0.03)
    # The two differ only by an offset, so a lower limit may get either name.
    assert list(limit.values()) == pytest.approx([0.3], rel=0.03)


@pytest.mark.parametrize("substeps", [1, 10], ids=["stepping", "ramping"])
def test_the_dead_time_s_interval_holds_however_often_the_rate_limiter_runs(substeps):
    u = moves(0)
    y = lag(limited(u.repeat(substeps), 0.1 / substeps), 6 * substeps, 4 * substeps)[::substeps]
    dead_time = fitted(u, y, 0.005).response(0, 0).dead_time
    assert dead_time.low < 4 < dead_time.high
    # On average, many small steps come this much later than one at the sample's start.
    assert dead_time.value == pytest.approx(4 + (1 - 1 / substeps) / 2, abs=0.1)


@pytest.mark.parametrize(
    "u", [ramps_and_steps(4, 3) + 0.9, moves(1, -2, 4)], ids=["ramps", "steps"]
)
def test_an_elevator_has_friction_and_no_resonance(u):
    response = fitted(u, motor(u, 0.3, 6, 25, kg=0.9), 0.003).response(0, 0).in_seconds(0.02)
    assert (response.kind, list(response.nonlinearities)) == ("first order", ["friction"])
    truth = {"ks": 0.3, "kv": 6, "ka": 0.5, "kg": 0.9}
    assert values(response.feedforward) == pytest.approx(truth, rel=0.05)


@draws(3)
@given(SEEDS)
def test_friction_does_not_swallow_a_dead_zone_unnoticed(seed):
    """At this noise, a friction of 0.35 alone fits nearly as well. Its interval must say so."""
    u = moves(seed, count=3000)
    y = motor(dead_zone(u, 0.1), ks=0.25, kv=1, ka=7, substeps=5)
    response = fitted(u, y, 0.025, seed).response(0, 0)
    assert sum(values(response.nonlinearities).values()) == pytest.approx(0.35, abs=0.02)
    assert response.nonlinearities["friction"].low < 0.28
    assert response.feedforward["ks"].value == pytest.approx(0.35, rel=0.03)


@draws(6)
@given(SEEDS)
def test_friction_is_found_behind_the_resonance_that_it_poses_as(seed):
    u = moves(seed, count=3000)
    y = motor(np.clip(u, -0.45, 0.45), ks=0.25, kv=1, ka=4, substeps=5)
    response = fitted(u, y, 0.02, seed).response(0, 0)
    truth = {"lower_limit": -0.45, "upper_limit": 0.45, "friction": 0.25}
    assert values(response.nonlinearities) == pytest.approx(truth, rel=0.05)
    assert response.time_constant.value == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("on_output", [False, True])
@draws(3)
@given(SEEDS)
def test_a_square_law_is_not_linear_and_keeps_its_times(on_output, seed):
    u = moves(seed, 0.15, 0.85)
    y = 12 * (lag(u, 6, 2) ** 2 if on_output else lag(u**2, 6, 2))
    response = fitted(u[100:], y[100:], 0.05, seed).response(0, 0)
    assert response.reason.startswith("not linear")
    assert (response.nonlinearities, response.feedforward) == ({}, None)
    # The slope is 24 u.
    assert 2 < response.gain.low < 7.5 < 17 < response.gain.high < 22
    times = response.time_constant.value, response.dead_time.value
    np.testing.assert_allclose(times, [6, 2], rtol=0.08)


def staircase(levels, count=600):
    return np.arange(count) * levels // count / levels


def test_a_square_law_shows_on_a_staircase_up_and_down():
    """In noise, a long lag can imitate it. benchmarks/elements.py says how often."""
    up = staircase(12, 300)
    u = np.r_[up, up[::-1]]
    assert fitted(u, lag(u**2, 6, 2), 0).response(0, 0).reason.startswith("not linear")


@draws(3)
@given(SEEDS, st.integers(7, 19).filter(lambda levels: levels % 5))
@example(504, 18)
def test_a_dead_zone_is_no_dead_time_on_a_rising_staircase(seed, levels):
    """If its edge were on a level, the outputs would be exactly those of a dead time."""
    u = staircase(levels)
    response = fitted(u, lag(dead_zone(u, 0.2), 4, 2), 0.003, seed).response(0, 0)
    figures = response.gain.value, response.time_constant.value, response.dead_time.value
    np.testing.assert_allclose(figures, [1, 4, 2], rtol=0.2)


@draws(3)
@given(SEEDS, st.integers(7, 19))
def test_a_linear_plant_on_a_rising_staircase_gets_no_element(seed, levels):
    u = staircase(levels)
    response = fitted(u, lag(u, 4, 8), 0.003, seed).response(0, 0)
    assert (response.nonlinearities, response.reason) == ({}, "")
    assert response.dead_time.value == pytest.approx(8, abs=0.5)


def test_a_square_wave_shows_a_rate_limit_whatever_its_period():
    u = np.tile(np.repeat([0.0, 1], 10), 98)[:1950]
    found = fitted(u, lag(limited(u, 0.15), 1.5, 2), 0.002).response(0, 0).nonlinearities
    assert values(found) == pytest.approx({"rate_limit": 0.15}, rel=0.05)


def test_three_levels_do_not_make_a_dead_zone():
    u = np.round(moves(0, -0.4, 2.4)) / 2
    response = fitted(u, lag(u**2, 6, 2), 0.005).response(0, 0)
    assert (response.nonlinearities, response.reason[:10]) == ({}, "not linear")


@draws(6)
@given(SEEDS, st.booleans())
def test_coloured_noise_and_feedback_make_no_element(seed, closed):
    u, y, state = moves(seed), lag(white(seed, 1500)[:, 0], 20), 0.0
    for time in range(1500):
        y[time] += state
        u[time] -= closed * y[time]
        state += 0.15 * (u[max(time - 2, 0)] - state)
    response = fitted(u, y, 0.01, seed).response(0, 0)
    assert (response.gain is None, response.nonlinearities, response.reason) == (False, {}, "")


@draws(6)
@given(SEEDS, st.sampled_from([-0.3, 0.3]))
def test_no_element_stands_in_for_a_drifting_gain(seed, change):
    """With so few steps, each level has a time of its own, and so a gain of its own."""
    u = steps(seed, 400, 20, 80)[:, 0]
    y = lag(np.linspace(1, 1 + change, 400) * u, 6, 2)
    response = fitted(u, y, 0.007, seed).response(0, 0)
    assert response.nonlinearities == {}
    assert "not linear" not in response.reason


@draws(3)
@given(SEEDS)
def test_a_drifting_gain_does_not_hide_an_element(seed):
    u = moves(seed)
    y = lag(np.linspace(1, 0.9, len(u)) * dead_zone(u, 0.25), 6, 2)
    assert "dead_zone" in fitted(u, y, 0.005, seed).response(0, 0).nonlinearities


def test_no_element_stands_in_for_linear_dynamics():
    """Between two levels, this moving average is exactly what a rate limit would make."""
    u = np.sign(steps(0, 1500, 25, 80)[:, 0])
    y = lag(np.convolve(u, np.ones(10) / 10)[:1500], 6, 2)
    assert fitted(u, y, 0.003).response(0, 0).nonlinearities == {}


@pytest.fixture(scope="module")
def two_by_two():
    """One input has a dead zone towards one output only, and the other one has play."""
    u = np.column_stack([moves(0), moves(1)])
    first = lag(dead_zone(u[:, 0], 0.2), 6, 2)
    y = np.column_stack([first, lag(u[:, 0], 3) + with_play(lag(u[:, 1], 8, 1), 0.3)])
    return u, y, fitted(u[:1200], y[:1200], 0.005)


def test_each_pair_runs_with_its_own_elements(two_by_two):
    u, y, model = two_by_two
    found = [[list(model.response(i, o).nonlinearities) for o in (0, 1)] for i in (0, 1)]
    assert found == [[["dead_zone"], []], [[], ["backlash"]]]
    assert np.abs(model.simulate(u[:1200], y[:1200], u[1200:]) - y[1200:]).max() < 0.02


def test_only_the_end_of_the_past_must_be_finite(two_by_two):
    u, y, model = two_by_two
    past = u[:1200].copy()
    past[900] = np.nan
    run = model.simulate(past, y[:1200], u[1200:])
    np.testing.assert_allclose(run, model.simulate(u[:1200], y[:1200], u[1200:]), atol=1e-6)
    past[-1] = np.nan
    with pytest.raises(UsageError, match="past_u must be finite in its last"):
        model.simulate(past, y[:1200], u[1200:])


def fitted_in_runs(runs, answers, noise, seed):
    """With a gap between the runs, across which the plant has come to rest."""
    y = np.concatenate(answers)
    y = y + noise * white(seed, len(y))[:, 0]
    return fit_model(in_runs(runs, np.split(y, np.cumsum([len(run) for run in runs])[:-1])))


def one_way_runs(rest=0):
    ramp, step = (np.r_[np.zeros(rest), run] for run in (np.linspace(0, 4, 500), np.full(100, 6)))
    return [ramp, -ramp, step, -step]


@draws(6)
@given(SEEDS)
# In this one, no linear fit shows that the input acts.
@example(62)
def test_runs_that_begin_with_their_step_give_the_figures_state_space(seed):
    """As WPILib's SysId logs them. Only the steps show the dynamics, and they have no past."""
    runs = one_way_runs()
    # The ramps break away late, which an equation that sees only them would take for dynamics.
    answers = [lag(dead_zone(run, 0.6), 3, 4) * (np.abs(run) > 0.8) for run in runs]
    model = fitted_in_runs(runs, answers, 0.002, seed)
    assert model.response(0, 0).feedforward["ks"].value == pytest.approx(0.6, rel=0.05)
    _, (answer,) = model.state_space().step(n=40)
    np.testing.assert_allclose(answer[:, 0], lag(np.ones(40), 3, 4), atol=0.05)


@pytest.mark.parametrize("kg", [0, 0.3])
@draws(3)
@given(SEEDS)
def test_the_initial_states_of_runs_do_not_stand_in_for_friction(kg, seed):
    runs, truth = one_way_runs(rest=10), {"ks": 0.5, "kv": 1, "ka": 12, "kg": kg}
    answers = [motor(run, **truth, substeps=5) for run in runs]
    response = fitted_in_runs(runs, answers, 0.02, seed).response(0, 0)
    assert values(response.feedforward) == pytest.approx(truth, rel=0.05, abs=0.02)


@draws(4)
@given(SEEDS, st.sampled_from([0, 10]))
def test_a_linear_plant_in_runs_gets_no_element(seed, rest):
    runs = one_way_runs(rest)
    answers = [lag(lag(run, 12, 5), 6) for run in runs]
    response = fitted_in_runs(runs, answers, 0.02, seed).response(0, 0)
    assert (response.nonlinearities, response.reason) == ({}, "")
    assert response.gain.value == pytest.approx(1, rel=0.02)


@draws(6)
@given(SEEDS)
def test_no_element_ties_runs_to_an_output_that_only_wanders(seed):
    runs = one_way_runs()
    answers = np.split(white(seed + 1, 1200)[:, 0].cumsum(), [500, 1000, 1100])
    assert fitted_in_runs(runs, answers, 0.02, seed).response(0, 0).gain is None


def test_levels_that_leave_a_curve_no_knot():
    u = np.array([0, 0.01, 1])[np.round(moves(0, -0.4, 2.4)).astype(int)]
    assert fitted(u, lag(u, 6, 2), 0.005).response(0, 0).gain.value == pytest.approx(1, rel=0.01)


def test_a_curve_beside_another_input():
    u = np.column_stack([moves(0, 0.1, 0.9), moves(1)])
    model = fitted(u, lag(u[:, 0] ** 2 + 0.3 * u[:, 1], 6, 2), 0.005)
    assert [model.response(index, 0).reason[:10] for index in (0, 1)] == ["not linear", ""]
    assert model.response(1, 0).gain.value == pytest.approx(0.3, rel=0.02)
