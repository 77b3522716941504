"""The feedforward and the suggested feedback."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import draws, lag, steps, white
from support.nonlinear import dead_zone, fitted, motor

from great_ros.core.model import candidates
from great_ros.core.model.feedback import feedback, peak_sensitivity, simc
from great_ros.core.model.response import Estimate, Response
from great_ros.core.model.transfer import Shape, Structure, TransferFunction

STRUCTURES = [grid[0].structure for grid in candidates.STRUCTURES]
U = 4 * steps(0, 1500, 5, 40)[:, 0]


@st.composite
def plants(draw):
    structure = draw(st.sampled_from([each for each in STRUCTURES if not each.unstable]))
    parameters = [draw(st.floats(0, 20)), draw(st.floats(0, 3))]
    parameters += [draw(st.floats(0.1, 3))] * structure.pair + [-1] * structure.lag
    gain = draw(st.sampled_from([-30, 0.02, 1]))
    numerator = gain * np.array([1, 0.5, 0.1])[: structure.zeros + 1]
    return TransferFunction(Shape(structure, np.array(parameters)), numerator)


def largest_pole(pid, plant):
    delay, numerators, denominator = plant.shape.sampled
    kp, ki, kd = pid
    loop = np.convolve(plant.numerator @ numerators, [kp + ki + kd, -kp - 2 * kd, kd])
    total = np.polynomial.polynomial.polyadd(
        np.r_[np.zeros(delay), loop], np.convolve(denominator, [1, -1])
    )
    return np.abs(np.roots(total)).max()


def response_of(plant, **more):
    figures = plant.gain(), plant.time_constant(), plant.shape.dead_time
    return Response("any", *(Estimate(each, each, each) for each in figures), fit=1.0, **more)


@draws(60)
@given(plants(), st.floats(0.3, 8))
def test_nyquist_s_criterion_agrees_with_the_poles(plant, factor):
    time = 2 * (plant.shape.dead_time + 1)
    pid = simc(plant.shape, plant.gain() / factor, time)
    assert np.isfinite(peak_sensitivity(pid, plant, time)) == (largest_pole(pid, plant) < 1)


@draws(40)
@given(plants())
def test_the_suggested_loop_bears_nearly_twice_the_gain(plant):
    gains = feedback(response_of(plant), plant, 1)
    # A load on a lightly damped spring may get none.
    assert gains or plant.shape.structure.pair
    for factor in (1, 1.9) if gains else ():
        assert largest_pole(factor * np.array([*gains.values()]), plant) < 1


def test_the_rule_is_simc():
    """Skogestad's table, for a gain of 2 and τc + θ = 4."""

    def rule(*parameters, **structure):
        return simc(Shape(Structure(**structure), np.array([2, *parameters])), 2, 4)

    assert rule(np.log(10)) == pytest.approx((1.25, 0.125, 0))
    assert rule(np.log(100)) == pytest.approx((12.5, 12.5 / 16, 0))
    # Lags of 8 and 2.
    assert rule(np.log(4), 1.25, pair=True) == pytest.approx((1.25, 0.125, 2))
    assert rule(np.log(4), integrators=1) == pytest.approx((1.25 / 8, 1 / 128, 0.5))
    assert rule(-5, integrators=2) == pytest.approx((1 / 64, 1 / 2048, 1 / 8))


def test_a_rate_limit_and_a_stronger_reverse_make_the_feedback_gentler():
    plant = TransferFunction(Shape(Structure(), np.array([2, 2])), np.ones(1))
    plain = feedback(response_of(plant), plant, 1)["kp"]
    for name, value in [("rate_limit", 0.1), ("reverse_gain", 2)]:
        response = response_of(plant, nonlinearities={name: Estimate(value, value, value)})
        assert feedback(response, plant, 1)["kp"] <= plain / 2
    stuck = response_of(plant, nonlinearities={"rate_limit": Estimate(0, 0, 1)})
    assert feedback(stuck, plant, 1) is None


@pytest.mark.parametrize(("integrates", "sign"), [(False, 1), (True, 1), (False, -1)])
def test_the_feedforward_is_the_motor_s_own_in_seconds(integrates, sign):
    speed = sign * motor(U, ks=0.5, kv=3, ka=20, kg=0.7)
    y = 0.02 * (speed.cumsum() - speed / 2) if integrates else speed
    response = fitted(U, y, 0.002).response(0, 0).in_seconds(0.02)
    found = {name: each.value for name, each in response.feedforward.items()}
    truth = {"ks": sign * 0.5, "kv": sign * 3, "ka": sign * 0.4, "kg": 0.7}
    assert found == pytest.approx(truth, rel=0.05)
    assert np.sign(response.feedback["kp"]) == np.sign(response.feedback["ki"]) == sign


def test_a_linear_plant_has_no_ks_and_its_offset_is_kg():
    gains = fitted(U, 2 * lag(U - 1, 6, 2), 0.01).response(0, 0).feedforward
    assert [each.value for each in gains.values()] == pytest.approx([0, 0.5, 3, 1], abs=0.02)


def test_motion_one_way_leaves_open_whether_it_is_friction_or_a_load():
    u = 5 + U / 2
    gains = fitted(u[50:], motor(u, ks=0.5, kv=3, ka=20)[50:], 0.005).response(0, 0).feedforward
    assert gains["ks"].value + gains["kg"].value == pytest.approx(0.5, rel=0.03)
    for each in (gains["ks"], gains["kg"]):
        assert each.low <= 0 < 0.5 <= each.high < 0.6


def test_the_feedback_s_times_are_converted():
    response = Response("first order", feedback={"kp": 1.0, "ki": 1.0, "kd": 1.0})
    assert response.in_seconds(0.1).feedback == pytest.approx({"kp": 1, "ki": 10, "kd": 0.1})


def test_rough_unknown_and_unstable_models_get_no_gains():
    u, y, state = U / 40, np.zeros(1500), 0.0
    for time in range(1500):
        y[time] = state + 0.001 * white(time, 1).item()
        u[time] -= 3 * y[time]
        state += 0.05 * (state + u[time])
    responses = {
        "unstable": fitted(u, y, 0).response(0, 0),
        "first order": fitted(U, lag(U, 6, 2), 1.5).response(0, 0),
        "unknown": fitted(0 * U, U, 0.01).response(0, 0),
    }
    for kind, response in responses.items():
        assert (response.kind, response.feedforward, response.feedback) == (kind, None, None)


def test_a_minor_input_gets_no_gains():
    u = np.column_stack([U, 4 * steps(1, 1500, 5, 40)[:, 0]])
    model = fitted(u, lag(u @ [1, 0.1], 6, 2), 0.01)
    assert [model.response(index, 0).feedback is None for index in (0, 1)] == [False, True]


def test_a_dead_zone_under_a_load_does_not_fit_the_feedforward_s_form():
    response = fitted(U, lag(dead_zone(U, 0.5) - 1.5, 6, 2), 0.01).response(0, 0)
    assert (list(response.nonlinearities), response.feedforward) == (["dead_zone"], None)
