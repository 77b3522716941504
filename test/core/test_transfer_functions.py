"""The mathematics under the model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support.flights import white

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.realization import from_transfer_functions
from great_ros.core.model.structures import FIRST_ORDER, FURTHER_GRIDS
from great_ros.core.model.transfer import Shape, TransferFunction

STRUCTURES = [grid[0].structure for grid in (FIRST_ORDER, *FURTHER_GRIDS)]


@st.composite
def transfer_functions(draw):
    structure = draw(st.sampled_from(STRUCTURES))
    parameters = [draw(st.floats(-1, 9)), draw(st.floats(2 if structure.unstable else -0.5, 3))]
    parameters += [draw(st.floats(0, 1 if structure.unstable else 3))] * structure.pair
    parameters += [draw(st.floats(-2, -0.1))] * structure.lag
    numerator = [1.7, draw(st.floats(0.1, 2)), -0.4][: structure.zeros + 1]
    return TransferFunction(Shape(structure, np.array(parameters)), np.array(numerator))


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
    system = from_transfer_functions({(1, 0): function}, 2, 1)
    stepped = system.run(np.tile([5.0, 1.0], (40, 1)))[:, 0]
    np.testing.assert_allclose(stepped, expected, rtol=1e-3, atol=5e-3)


@given(transfer_functions())
def test_the_fitted_response_is_the_state_spaces_after_the_stabilizer(function):
    u = white(0, 60)
    output = from_transfer_functions({(0, 0): function}, 1, 1).run(u)[:, 0]
    expected = signal.lfilter(*function.shape.stabilizer or ([1.0], [1.0]), output)
    found = function.numerator @ function.shape.responses(u[:, 0])
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(transfer_functions().filter(lambda function: not function.shape.structure.zeros))
def test_the_true_shape_leaves_nothing_whatever_came_before_the_first_row(function):
    u = np.vstack([np.full((15, 1), 3.0), white(0, 45)])
    y = 20 + from_transfer_functions({(0, 0): function}, 1, 1).run(u)
    problem = Problem.of(Dataset.whole(u[15:], y[15:]), 0, closed_loop=False)
    fit = Fit(problem, {0: function.shape}, Noise.white(problem.output))
    assert abs(fit.disturbance).max() < 1e-3


@given(st.floats(-0.9, 0.9), st.integers(0, 999))
def test_the_noise_model_finds_an_autoregression_and_discounts_its_outliers(pole, seed):
    innovations = white(seed, 4000)[:, 0]
    innovations[50::100] = 30
    disturbance = signal.lfilter([1], [1, -pole], innovations)
    noise = Noise.white(disturbance)
    for _ in range(8):
        noise = noise.updated(disturbance, floor=1e-9, correction=0)
    assert np.append(noise.filter, 0)[1] == pytest.approx(-pole, abs=0.06)
    assert noise.weights[50::100].max() < 0.02
