"""The mathematics under the model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support.flights import in_runs, white

from great_ros.core.model import candidates
from great_ros.core.model.noise import Noise
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.simulation import Disturbance, Simulation
from great_ros.core.model.state_space import of_paths
from great_ros.core.model.transfer import Shape, Start, Structure, TransferFunction, delayed

STRUCTURES = [grid[0].structure for grid in candidates.STRUCTURES]


@st.composite
def transfer_functions(draw):
    structure = draw(st.sampled_from(STRUCTURES))
    parameters = [draw(st.floats(-1, 9)), draw(st.floats(2 if structure.unstable else -0.5, 3))]
    parameters += [draw(st.floats(0, 1 if structure.unstable else 3))] * structure.pair
    parameters += [draw(st.floats(-2, -0.1))] * structure.lag
    numerator = [1.7, draw(st.floats(0.1, 2)), -0.4][: structure.zeros + 1]
    return TransferFunction(Shape(structure, np.array(parameters)), np.array(numerator))


def path_of(function, index=0):
    return Path(index, 0, function, np.array([-1.0, 1.0]), np.eye(len(function.parameters)))


def through_state_space(function, u):
    """The path begins at the last of the inputs."""
    system = of_paths([path_of(function, u.shape[1] - 1)], u.shape[1], 1)
    return signal.dlsim((*system, 1), u)[1]


def polynomials(function):
    shape, structure = function.shape, function.shape.structure
    scale, sign = shape.time_scale, -1 if structure.unstable else 1
    first = [scale**2, sign * 2 * shape.damping * scale, 1] if structure.pair else [sign * scale, 1]
    lag = [np.exp(shape.parameters[-1]) * scale, 1] if structure.lag else [1]
    numerator = function.numerator * scale ** np.arange(structure.zeros + 1)
    return numerator[::-1], [*np.polymul(first, lag), *[0] * structure.integrators]


@given(transfer_functions())
def test_a_transfer_function_is_its_continuous_plant_sampled(function):
    fine, times = np.linspace(0, 40, 4001), np.arange(40.0)
    continuous = signal.step(polynomials(function), T=fine)[1]
    expected = np.interp(times - function.shape.dead_time, fine, continuous)
    np.testing.assert_allclose(function.step(times), expected, rtol=1e-3, atol=5e-3)
    stepped = through_state_space(function, np.tile([5.0, 1.0], (40, 1)))[:, 0]
    np.testing.assert_allclose(stepped, expected, rtol=1e-3, atol=5e-3)


@given(transfer_functions())
def test_the_fitted_response_is_the_state_spaces_after_the_stabilizer(function):
    u = white(0, 60)
    output = through_state_space(function, u)[:, 0]
    expected = signal.lfilter(*function.shape.stabilizer or ([1.0], [1.0]), output)
    found = function.numerator @ function.shape.responses(
        delayed(u[:, 0], function.shape.sampled.delay)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(transfer_functions().filter(lambda function: not function.shape.structure.zeros))
def test_the_true_shape_leaves_nothing_whatever_came_before_each_run(function):
    inputs = [np.vstack([np.full((15, 1), 3.0 - run), white(run, 45)]) for run in range(3)]
    outputs = [20 + through_state_space(function, u)[15:] for u in inputs]
    problem = Problem.of(in_runs([u[15:] for u in inputs], outputs), 0, closed_loop=False)
    fit = Fit(
        problem,
        {0: function.shape.with_start(Start.UNKNOWN)},
        Noise.white(problem.output, problem.restarts),
    )
    assert abs(fit.disturbance).max() < 1e-3
    assert abs(fit.free_run_error()).max() < 1e-3


@given(transfer_functions())
def test_the_simulation_and_the_frequency_response_are_the_state_spaces(function):
    u, path = np.vstack([np.zeros((3, 1)), white(0, 50)]), path_of(function)
    y = through_state_space(function, u)[:, 0]
    simulation = Simulation([path], Disturbance(0.0, np.array([1, -0.5]), 0.1))
    for now in (1, 30):
        run = simulation.run(u, now, y[:now])
        np.testing.assert_allclose(run, y[now:], atol=1e-6 * (1 + abs(y).max()))
    cycles = np.array([0.003, 0.1, 0.5])
    expected = of_paths([path], 1, 1).frequency_response(cycles)[:, 0, 0]
    np.testing.assert_allclose(function.frequency_response(cycles), expected, rtol=1e-5, atol=1e-7)


@given(st.lists(st.integers(10, 60), min_size=1, max_size=5), st.integers(0, 8))
def test_filters_start_anew_in_each_run(lengths, order):
    runs = [white(seed, length)[:, 0] for seed, length in enumerate(lengths)]
    problem = Problem.of(in_runs(runs, runs), 0, closed_loop=False)
    whole, coefficients = np.concatenate(runs), np.append(1, white(9, order))
    noise = replace(Noise.white(whole, problem.restarts), filter=coefficients)
    white_runs = np.concatenate([signal.lfilter(coefficients, 1, run) for run in runs])
    np.testing.assert_allclose(noise.whiten(whole), white_runs, atol=1e-12)
    np.testing.assert_allclose(coefficients @ noise.lagged(whole, order), white_runs, atol=1e-12)
    passed = np.concatenate([problem.high_passed(run) for run in runs])
    np.testing.assert_allclose(problem.observed(whole), passed, atol=1e-12)


@given(st.floats(-0.9, 0.9), st.integers(0, 999))
def test_the_noise_model_finds_an_autoregression_and_discounts_its_outliers(pole, seed):
    innovations = white(seed, 4000)[:, 0]
    innovations[50::100] = 30
    disturbance = signal.lfilter([1], [1, -pole], innovations)
    noise = Noise.white(disturbance, restarts=np.zeros(0, int))
    for _ in range(8):
        noise = noise.updated(disturbance, floor=1e-9, correction=0)
    assert np.append(noise.filter, 0)[1] == pytest.approx(-pole, abs=0.06)
    assert noise.weights[50::100].max() < 0.02


@given(st.floats(0.5, 200), st.floats(0.05, 5))
def test_the_bandwidth_is_the_textbook_s(time_scale, damping):
    one = TransferFunction(Shape.of(Structure(), 3, time_scale), np.array([-2.0]))
    assert one.bandwidth() == pytest.approx(1 / (2 * np.pi * time_scale))
    pair = TransferFunction(Shape.of(Structure(pair=True), 3, time_scale, damping), np.ones(1))
    half = 1 - 2 * damping**2
    turns = np.sqrt(half + np.hypot(half, 1)) / time_scale
    assert pair.bandwidth() == pytest.approx(turns / (2 * np.pi), rel=1e-4)
