"""Joints under gravity. Times are in samples."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import draws, in_runs, lag, steps, white
from support.joint import COUNT, PERIOD, Joint
from support.nonlinear import fitted, limited

from great_ros import Model
from great_ros.core.model.fit import fit_model
from great_ros.core.model.inverse_dynamics import InverseDynamics
from great_ros.core.model.problem import Problem

SEEDS = st.integers(0, 1000)
NOISE = 3e-4


def assert_figures(response, joint, rel=0.04):
    found = {name: each.value for name, each in response.feedforward.items()}
    truth = joint._asdict()
    assert math.remainder(found.pop("angle") - truth.pop("angle"), math.tau) == pytest.approx(
        0, abs=0.02
    )
    assert found == pytest.approx(truth, rel=rel)
    assert response.dead_time.value == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("experiment", [Joint.swung, Joint.steered])
@draws(2)
@given(SEEDS, st.floats(-math.pi, math.pi))
def test_a_joint_gives_its_feedforward(experiment, seed, angle):
    joint = Joint(angle=angle)
    u, q, _ = experiment(joint, seed)
    assert_figures(fitted(u, q, NOISE, seed).response(0, 0), joint)


@draws(10)
@given(SEEDS, st.floats(-math.pi, math.pi), st.floats(0.5, 2))
def test_the_inverse_dynamics_alone_come_close(seed, angle, heavier):
    joint = Joint(ka=heavier * Joint().ka, angle=angle)
    u, q, _ = joint.steered(seed)
    problem = Problem.of(in_runs([u], [q]), 0, closed_loop=True)
    found = InverseDynamics(problem, 1, 7).solved(0, np.array([np.cos(q), np.sin(q)]))
    values = [found.ks, found.kv / q.std(), found.ka / q.std(), np.hypot(*found.of_loads)]
    assert u.std() * np.array(values) == pytest.approx(joint[:4], rel=0.08)
    assert found.dead_time == pytest.approx(1, abs=0.3)


def test_a_joint_without_damping_is_double_integrating():
    u, q, _ = (joint := Joint(kv=0)).steered(0)
    response = fitted(u, q, NOISE).response(0, 0)
    found = {name: response.feedforward[name].value for name in ("ks", "ka", "kg")}
    assert found == pytest.approx({"ks": joint.ks, "ka": joint.ka, "kg": joint.kg}, rel=0.1)
    assert response.feedforward["kv"].value < 0.05 * Joint().kv


def test_an_offset_of_the_torque_is_given_beside_the_weight():
    u, q, _ = Joint().steered(0)
    found = fitted(u + 0.8, q, NOISE).response(0, 0).feedforward
    assert (found["kg"].value, found["offset"].value) == pytest.approx((4.9, 0.8), rel=0.03)


def test_the_time_on_an_end_stop_is_left_out():
    u, q, _ = Joint().swung(0, floor=-2.2)
    assert (q == -2.2).sum() > 30
    model = fitted(u, q, NOISE)
    assert_figures(model.response(0, 0), Joint(), rel=0.06)
    assert model.samples < COUNT - (q == -2.2).sum()


@pytest.mark.parametrize("output", [1, 2], ids=["angle", "velocity"])
def test_a_load_that_the_user_names_leaves_kv_right(output):
    signals = (joint := Joint(angle=0)).swung(0)
    u, y = np.column_stack([signals[0], np.cos(signals[1])]), signals[output]
    model = fitted(u, y, 0.001 * y.std())
    response = model.response(0, 0)
    found = 1 / response.gain.value, response.time_constant.value
    assert found == pytest.approx((joint.kv, joint.ka / joint.kv), rel=0.02)
    assert response.nonlinearities["friction"].value == pytest.approx(joint.ks, rel=0.05)
    simulated = model.simulate(u[:500], y[:500, None], u[500:600])[:, 0]
    assert np.std(simulated - y[500:600]) < 0.05 * y.std()


@draws(3)
@given(SEEDS, st.sampled_from([0, 2]))
def test_a_servo_with_dry_friction_is_no_pendulum(seed, kg):
    goals = limited(0.6 * steps(seed, COUNT, 20, 60)[:, 0], 0.03)
    servo = Joint(ka=0.05 / PERIOD**2, kg=kg)
    _, q, _ = servo.run(lambda t, q, v: 20 * (goals[t] - q) - v / PERIOD, goals[0])
    response = fitted(goals, q, NOISE, seed).response(0, 0)
    assert response.follows_its_input
    assert "gravity" not in response.nonlinearities


@pytest.fixture(scope="module")
def model():
    u, q, _ = Joint().swung(0)
    return fit_model(in_runs([u], [q + NOISE * white(0, COUNT)[:, 0]]))


@pytest.mark.parametrize("past", [1, 20, 300])
def test_the_model_and_its_file_simulate_another_run(model, tmp_path, past):
    u, q, _ = (signal[:, None] for signal in Joint().swung(1))
    model.save(tmp_path / "joint.json")
    for each in (model, Model.load(tmp_path / "joint.json")):
        assert each.source == "figures"
        simulated = each.simulate(u[:past], q[:past], u[past:])
        assert np.std(simulated - q[past:]) < 0.02 * q.std()
        np.testing.assert_allclose(
            each.simulate(u[:past], q[:past], u[past : past + 1]), simulated[:1], atol=1e-3
        )


def test_the_joint_rests_at_the_operating_point(model):
    (torque,), (angle,) = model.operating_point
    assert torque == pytest.approx(4.9 * math.cos(angle + 0.3), abs=0.02)


@pytest.mark.parametrize(
    "goal", [-math.pi / 2, 0, math.pi / 2], ids=["hanging", "level", "upright"]
)
def test_the_gains_bring_the_joint_to_any_angle(model, goal):
    response, errors = model.response(0, 0), [0.0]
    kp, ki, kd = response.feedback.values()
    weight = response.feedforward["kg"].value * math.cos(goal)

    def control(_, q, __):
        errors.append(goal - 0.3 - q)
        return weight + kp * errors[-1] + ki * sum(errors) + kd * (errors[-1] - errors[-2])

    Joint(ks=0).run(control, goal - 0.1, count=500)
    assert np.abs(errors[-100:]).max() < 0.01


@draws(3)
@given(SEEDS)
def test_a_noisy_lag_is_no_joint_without_inertia(seed):
    u = 0.8 * steps(seed, 1500, 2, 26)[:, 0]
    noise = 0.08 * lag(white(seed, 1500)[:, 0], 3)
    response = fitted(u, noise - lag(u, 16, 31), 0.015, seed).response(0, 0)
    assert (response.kind, response.nonlinearities) == ("first order", {})
