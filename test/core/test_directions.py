"""The published basis, its radii and its weights, under the commands that robots get."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.flights import lag, trained, white
from support.sampled_base import sampled_base

from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance, project_out
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.commands import COMMANDS, collinear, smooth, stepwise
from great_ros.plants.linear import LinearPlant, in_scale, random_plant


def two_lags(seed):
    """Like a base with two wheels, each of which answers its own command most."""
    random = np.random.default_rng(seed)
    poles = np.exp(-1 / random.uniform(2, 8, 2))
    actuation = (1 - poles)[:, None] * (np.eye(2) + 0.2 * random.normal(size=(2, 2)))
    return LinearPlant(lambda _: (np.diag(poles), actuation, np.eye(2)), 0.02, seed)


def per_row(values, n_inputs):
    return np.r_[np.tile(values[:n_inputs], 10), np.tile(values[n_inputs:], 10)]


def follow(plant, u, start=200):
    """Yield the identifier and the true behavior in its coordinates, at every tenth sample."""
    identifier = Identifier(plant.n_inputs, plant.n_outputs)
    for t, inputs in enumerate(u):
        identifier.update(inputs, plant.step(inputs))
        if t >= start and t % 10 == 0:
            yield identifier, in_scale(plant.behavior(t, 10), identifier.scale, plant.n_inputs)


def coverage(runs):
    """How often the radius holds, and how often those of the columns below 0.25 do."""
    whole, columns = [], []
    for plant, u in runs:
        for identifier, truth in follow(plant, u):
            basis, radii = identifier.basis, identifier.direction_radii
            whole.append(identifier.radius >= chordal_distance(basis, truth))
            sines = np.linalg.norm(project_out(truth, basis), axis=0)
            columns.extend((sines <= radii)[radii < 0.25])
    assert len(columns) > 5 * len(whole)
    return np.mean(whole), np.mean(columns)


def freedom(identifier):
    """The least singular value of the input rows. It is 0 if some input is not in the basis."""
    return np.linalg.svd(identifier.basis[: 10 * identifier.n_inputs], compute_uv=False).min()


@pytest.mark.parametrize("command", COMMANDS.values())
def test_the_radii_hold_under_each_kind_of_command(command):
    runs = [(two_lags(seed), command(np.random.default_rng(seed), 600, 2)) for seed in range(4)]
    assert min(coverage(runs)) >= 0.9


def test_drift_under_held_commands_does_not_pass_for_a_known_state():
    runs = [
        (random_plant(seed, 4, 2, 3, 0.05, 0.004), stepwise(np.random.default_rng(seed), 600, 2))
        # One plant's coverage is anywhere from 0.3 to 1.
        for seed in range(16)
    ]
    assert min(coverage(runs)) >= 0.7


def test_the_radius_grows_while_a_drifting_plant_rests():
    runs = [
        (airplane(seed), white(seed, 700) * (np.arange(700) < 200)[:, None]) for seed in range(4)
    ]
    assert min(coverage(runs)) >= 0.85


@pytest.mark.parametrize("dead_time", [3.1, 3.3, 3.5, 3.6, 3.7, 4.0])
def test_a_dead_time_between_two_samples_leaves_only_two_directions_in_doubt(dead_time):
    """Each axis then has a weak state. It may be missing, but the columns keep to their radii."""
    plant = sampled_base(dead_time)
    u = np.sign(white(seed=0, samples=600, channels=2)) * [0.2, 0.8]
    identifier = trained(u, plant.run(u), Settings(window=800))
    truth = in_scale(plant.behavior(plant.time, span=10), identifier.scale, plant.n_inputs)
    sines = np.linalg.norm(project_out(truth, identifier.basis), axis=0)
    assert np.mean(sines <= identifier.direction_radii) >= 0.95
    assert np.linalg.norm(sines) <= identifier.radius
    assert np.sum(identifier.direction_radii < 0.25) >= truth.shape[1] - 2


def test_the_radius_is_tight_under_white_inputs():
    ratios = [
        identifier.radius / chordal_distance(identifier.basis, truth)
        for seed in range(3)
        for identifier, truth in follow(airplane(seed), white(seed, 600))
    ]
    assert 1 < np.median(ratios) < 2


@pytest.mark.parametrize("command", [*COMMANDS.values(), lambda _, *shape: np.ones(shape)])
def test_the_inputs_are_free_whatever_they_did(command):
    u = command(np.random.default_rng(1), 600, 2)
    assert min(freedom(identifier) for identifier, _ in follow(two_lags(1), u, 100)) > 0.1


def test_a_growing_disturbance_never_takes_the_place_of_an_input():
    u = smooth(np.random.default_rng(0), 500, 1)
    y = (
        lag(u, 4)
        + 0.01 * white(0, 500) * np.exp(np.clip(np.arange(500) - 300, 0, 100) / 20)[:, None]
    )
    identifier = trained(u[:100], y[:100])
    for t in range(100, 500):
        identifier.update(u[t], y[t])
        assert freedom(identifier) > 0.01


def test_an_exact_output_beside_a_noisy_one_spoils_neither():
    plant, u = two_lags(0), smooth(np.random.default_rng(0), 600, 2)
    plant.noise = 0
    identifier = trained(u, plant.run(u) + white(0, 600, 2) * [1e-6, 0.05])
    assert plant.distance(identifier, 599) < identifier.radius < 0.25


def test_an_input_that_never_moved_is_unknown_and_the_rest_is_known():
    u = white(0, 400, 2) * [1, 0]
    identifier = trained(u, two_lags(0).run(u))
    unknown = identifier.direction_radii == 1
    assert unknown.sum() == 10
    assert np.square(identifier.basis[1:20:2, unknown]).sum() == pytest.approx(10)
    assert identifier.direction_radii[:11].max() < 0.25
    assert identifier.radius > 3


@pytest.mark.parametrize("chosen", [Settings(order=3), Settings.paper(order=3)])
def test_spare_states_on_exact_data_are_unknown_and_the_rest_is_known(chosen):
    u = white(0, 300)
    radii = trained(u, lag(u, 4), chosen).direction_radii
    assert radii[:11].max() < 0.01
    assert radii[11:].tolist() == [1, 1]


def test_the_order_is_mostly_right_under_smooth_commands():
    orders = [
        identifier.order
        for seed in range(4)
        for identifier, _ in follow(two_lags(seed), smooth(np.random.default_rng(seed), 600, 2))
    ]
    assert np.mean(np.array(orders) == 2) > 0.8


@pytest.mark.parametrize("command", [smooth, stepwise, collinear])
def test_the_weighted_basis_predicts_better_than_hold(command):
    u = command(np.random.default_rng(2), 700, 2)
    y = two_lags(2).run(u) + np.array([50, -3])
    identifier, ours, hold = trained(u[:200], y[:200]), 0, 0
    for t in range(200, 695):
        identifier.update(u[t], y[t])
        if t % 5 == 0:
            offset, scale = per_row(identifier.offset, 2), per_row(identifier.scale, 2)
            z = (np.r_[u[t - 4 : t + 6].ravel(), y[t - 4 : t + 6].ravel()] - offset) / scale
            known, future = np.split(identifier.basis, [30])
            ridge = np.diag(1 / identifier.direction_weights)
            g = np.linalg.solve(known.T @ known + ridge, known.T @ z[:30])
            ours += np.linalg.norm((future @ g - z[30:]) * scale[30:])
            hold += np.linalg.norm(y[t + 1 : t + 6] - y[t])
    assert ours < 0.6 * hold


@settings(max_examples=40)
@given(
    st.integers(0, 99),
    st.sampled_from(list(COMMANDS)),
    st.sampled_from([0, 1e-9, 1, 1e9]),
    st.sampled_from([0, 0.05]),
    st.sampled_from(
        [Settings(), Settings.paper(window=60), Settings(forgetting=0.9), Settings(window=24)]
    ),
)
def test_the_directions_are_well_formed_for_any_data(seed, name, size, noise, chosen):
    u = size * COMMANDS[name](np.random.default_rng(seed), 130, 2)
    identifier = trained(u, random_plant(seed, 3, 2, 1, noise).run(u), chosen)
    identifier.restart_history(seed)
    basis, radii, weights = (
        getattr(identifier, each) for each in ("basis", "direction_radii", "direction_weights")
    )
    np.testing.assert_allclose(basis.T @ basis, np.eye(len(radii)), atol=1e-9)
    assert (np.diff(radii) >= 0).all()
    assert 0 < radii[0] <= radii[-1] <= min(1, identifier.radius)
    assert (np.isfinite(weights) & (weights > 0)).all()
    assert len(identifier.status.radius_advice) == 2


@pytest.mark.parametrize("chosen", [Settings(), Settings(normalize=False), Settings.paper(order=1)])
@pytest.mark.parametrize("step", [0, 3])
def test_an_input_that_is_constant_after_the_first_rows_is_unknown(chosen, step):
    u = np.c_[white(0, 200), 1.3 * (np.arange(200) >= step)]
    identifier = trained(u, two_lags(0).run(u), chosen)
    assert identifier.direction_radii[0] < 0.25 < identifier.direction_radii[-1]
    assert identifier.status.radius_advice[1].startswith("move it")


def test_there_are_no_directions_while_warming_up():
    identifier = trained(*(signal[:20] for signal in fly(0)))
    assert (identifier.direction_radii, identifier.direction_weights) == (None, None)
    assert identifier.status.radius_advice == ("",)


FAST, SLOW = white(0, 400, 2), smooth(np.random.default_rng(0), 400, 2)
ALONE = "move it independently of the other inputs"


@pytest.mark.parametrize("chosen", [Settings(), Settings.paper(order=2)])
@pytest.mark.parametrize(
    ("u", "advice"),
    [
        (FAST, ("", "")),
        (FAST * [1, 0], ("", "move it")),
        (np.c_[SLOW[:, 0], FAST[:, 1]], ("move it faster", "")),
        (FAST[:, [0, 0]], (ALONE, ALONE)),
        (SLOW[:, [0, 0]], (ALONE, ALONE)),
        (FAST / 30, ("move it further or faster",) * 2),
    ],
)
def test_the_status_says_what_would_shrink_the_radii(u, advice, chosen):
    identifier = trained(u, two_lags(0).run(u), chosen)
    assert identifier.status.radius_advice == advice
    assert (identifier.direction_radii[-1] > 0.25) == any(advice)


@pytest.mark.parametrize("size", [1, 1 / 30])
def test_the_advice_does_not_depend_on_units(size):
    u, chosen = size * FAST, Settings.paper(order=2)
    y = two_lags(0).run(u)
    advice = trained(u, y, chosen).status.radius_advice
    assert trained(1000 * u, y, chosen).status.radius_advice == advice


def test_an_input_that_has_stopped_is_to_be_moved():
    u = FAST * (np.arange(400)[:, None] < [400, 200])
    assert trained(u, two_lags(0).run(u)).status.radius_advice == ("", "move it")
