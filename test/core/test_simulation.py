"""The figures, the state space, the frequency response and the simulation are one model."""

import numpy as np
import pytest
from scipy import signal
from support.flights import lag, steps, three_modes, white
from support.nonlinear import dead_zone, fitted, with_play

from great_ros import GreatError

U = steps(0, 1000, 5, 40)
SWING = signal.cont2discrete(([2 * 0.3**2], [1, 2 * 0.25 * 0.3, 0.3**2]), 1)
PLANTS = {
    "first order": 40 + 2 * lag(U, 8, 3),
    "second order": signal.lfilter(SWING[0][0], SWING[1], U, axis=0),
    "integrating": 0.1 * lag(U - 0.2, 4, 2).cumsum(axis=0),
}


def step_response(model, count):
    return signal.dstep(model.state_space(), n=count)[1][0]


def from_rest(model, inputs):
    point = model.operating_point
    return model.simulate([point.inputs], [point.outputs], point.inputs + inputs) - point.outputs


@pytest.mark.parametrize("kind", PLANTS)
def test_all_views_of_a_model_agree_although_its_disturbance_has_dynamics(kind):
    drift = 0.1 * lag(lag(white(0, 1000), 10), 10)
    model = fitted(U, PLANTS[kind] + drift, 0.005)
    response, step = model.response(0, 0), step_response(model, 400)
    assert (response.kind, model.source) == (kind, "figures")
    final = step[-1] - step[-2] * (kind == "integrating")
    assert final.item() == pytest.approx(response.gain.value, rel=1e-6)
    np.testing.assert_allclose(from_rest(model, np.ones((400, 1))), step, atol=1e-8)

    sine = np.sin(2 * np.pi * 0.05 * np.arange(600))[:, None]
    gain = model.frequency_response([0.05])[0, 0, 0]
    expected = abs(gain) * np.sin(2 * np.pi * 0.05 * np.arange(600) + np.angle(gain))
    assert np.ptp((from_rest(model, sine)[:, 0] - expected)[400:]) < 1e-6


def test_the_regression_serves_only_the_output_whose_figures_are_rough():
    u = white(0, 1000)
    y = np.hstack([lag(u, 6, 2), three_modes(u)])
    model = fitted(u, y, 0.005)
    assert (model.source, model.regressed_outputs) == ("regression", [1])
    assert 0 < model.response(0, 1).fit < 0.7
    errors = model.simulate(u[:500], y[:500], u[500:]) - y[500:]
    assert (abs(errors).max(axis=0) < 0.05 * y.std(axis=0)).all()

    step = step_response(model, 400)
    assert step[-1, 0] == pytest.approx(model.response(0, 0).gain.value)
    np.testing.assert_allclose(from_rest(model, np.ones((400, 1))), step, atol=1e-8)
    np.testing.assert_allclose(model.frequency_response(0)[0, :, 0], step[-1], rtol=1e-6)


def test_figures_that_are_rough_from_noise_alone_stay_the_model():
    model = fitted(U, lag(U, 6, 60), 0.3)
    assert (model.response(0, 0).fit < 0.7, model.source) == (True, "figures")


def test_figures_that_are_rough_from_noise_alone_stay_the_model_beside_a_regression():
    u = np.hstack([U, white(0, 1000)])
    model = fitted(u, np.hstack([lag(U, 6, 60), three_modes(u[:, 1:])]), 0.2)
    assert (model.response(0, 0).fit < 0.7, model.regressed_outputs) == (True, [1])


def test_an_output_that_does_not_answer_has_a_state_space_of_zeros():
    model = fitted(U, 5 + 0 * U, 0.01)
    assert (model.response(0, 0).kind, model.source) == ("no effect", "figures")
    assert not step_response(model, 20).any()
    np.testing.assert_allclose(model.simulate(U, 5 + 0 * U, U[:5]), 5, atol=0.005)


@pytest.mark.parametrize("rows", [1, 20, 500])
def test_a_past_of_any_length_gives_its_state(rows):
    """The command has just been cut, and the robot coasts."""
    model = fitted(U, 2 * lag(U, 40, 0), 0.005)
    u = np.vstack([np.ones((480, 1)), np.zeros((220, 1))])
    y, past = 2 * lag(u, 40, 0), slice(500 - rows, 500)
    np.testing.assert_allclose(model.simulate(u[past], y[past], u[500:]), y[500:], atol=0.02)


def test_the_disturbance_of_the_past_fades_as_it_did_in_the_data():
    u = steps(0, 3000, 5, 40)
    model = fitted(u, lag(u, 3, 1) + 0.5 * lag(white(0, 3000), 30), 0.001)
    pushed = np.linspace(0, 0.2, 100)[:, None]
    run = model.simulate(np.zeros((100, 1)), pushed, np.zeros((300, 1)))[:, 0]
    np.testing.assert_allclose(run[[0, 29, -1]], [0.195, 0.2 / np.e, 0], atol=0.03)


def test_a_slow_start_from_cold_does_not_move_the_operating_point():
    u = 1 + 0.5 * np.sin(np.arange(540) / 48)[:, None]
    inputs, outputs = fitted(u, 20 + 30 * lag(u, 150, 10), 0.02).operating_point
    assert outputs == pytest.approx(20 + 30 * inputs, abs=0.3)


def test_an_integrator_rests_at_its_operating_point():
    assert fitted(U, PLANTS["integrating"], 0.005).operating_point.inputs == pytest.approx(
        0.2, abs=1e-3
    )


def test_the_operating_point_is_steady_behind_an_element():
    u = 0.3 + U
    inputs, outputs = fitted(u, lag(dead_zone(u, 0.2), 6, 2), 0.005).operating_point
    assert outputs == pytest.approx(dead_zone(inputs, 0.2), abs=0.005)


def test_backlash_behind_an_integrator_is_simulated():
    y = with_play(0.1 * lag(U, 4, 2).cumsum(), 0.5)
    model = fitted(U, y, 0.005)
    assert list(model.response(0, 0).nonlinearities) == ["backlash"]
    np.testing.assert_allclose(model.simulate(U[:800], y[:800], U[800:])[:, 0], y[800:], atol=0.03)


def test_frequencies_in_hertz_are_refused():
    model = fitted(U, PLANTS["first order"], 0.005)
    assert model.frequency_response([0, 0.1, 0.5]).shape == (3, 1, 1)
    with pytest.raises(GreatError, match="multiply hertz by the period"):
        model.frequency_response([1, 10])
