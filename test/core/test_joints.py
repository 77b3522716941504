"""Robots that are learned joint by joint."""

import numpy as np
import pytest
from support.flights import (
    forecasts,
    lag,
    planned_moves,
    predictions,
    share_of_hold,
    steps,
    trained,
    white,
)

from great_ros import GreatError, Identifier, Model, Settings
from great_ros.baselines import RlsArx
from great_ros.baselines.joints import PerJoint
from great_ros.core.learners.status import reason_of_joints

INDEPENDENT = Settings(independent=True)


def answers(u, noise=0.005):
    """Joint j has a gain of 1, a lag of 3 + j / 2 samples, and a dead time of j % 3."""
    columns = [lag(u[:, [joint]], 3 + joint / 2, joint % 3) for joint in range(u.shape[1])]
    return np.hstack(columns) + noise * white(0, *u.shape)


def commands(samples, joints):
    return np.hstack([steps(joint, samples) for joint in range(joints)])


@pytest.mark.parametrize("make", [Settings, Settings.paper])
@pytest.mark.parametrize("run", [predictions, forecasts])
def test_each_joint_is_predicted_as_if_it_were_alone(make, run):
    u = commands(300, 3)
    y = answers(u)
    y[150, 1], y[200, 2] = 1e6, np.nan
    robot, outputs, stddev = run(u, y, make(independent=True))
    for joint in range(3):
        alone, own_outputs, own_stddev = run(u[:, [joint]], y[:, [joint]], make())
        np.testing.assert_allclose(outputs[..., [joint]], own_outputs, rtol=1e-9)
        np.testing.assert_allclose(stddev[..., [joint]], own_stddev, rtol=1e-9)
        np.testing.assert_allclose(robot.sensitivity[joint::3, joint::3], alone.sensitivity)
        np.testing.assert_allclose(robot.scale[joint::3], alone.scale)
        np.testing.assert_allclose(robot.offset[joint::3], alone.offset)
    assert robot.status.non_finite == 1


@pytest.mark.parametrize("joints", [12, 29])
def test_a_whole_robot_is_ready_as_soon_as_one_joint(joints):
    u = commands(60, joints)
    assert trained(u, answers(u), INDEPENDENT).ready


def test_the_basis_is_block_diagonal_and_holds_the_robots_trajectories():
    u = white(0, 400, 3)
    y = answers(u, noise=1e-3)
    robot = trained(u, y, INDEPENDENT)
    basis, joint_of_row = robot.basis, np.arange(60) % 3
    assert basis.shape == (60, 30 + robot.order)
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)
    assert all(len(set(joint_of_row[column != 0])) == 1 for column in basis.T)
    assert (np.diff(robot.direction_radii) >= 0).all()
    assert robot.direction_radii.max() <= robot.radius < 0.3

    scaled = (np.hstack([u, y])[-10:] - robot.offset) / robot.scale
    sample = np.concatenate([scaled[:, :3], scaled[:, 3:]], axis=None)
    assert np.linalg.norm(sample - basis @ (basis.T @ sample)) < 0.01 * np.linalg.norm(sample)


def test_the_status_names_the_joint_that_has_changed():
    u = commands(520, 3)
    y = answers(u)
    y[500:, 1] = answers(-u)[500:, 1] + 2 * answers(u)[499, 1]
    status = trained(u, y, INDEPENDENT).status
    assert status.state == "changed"
    assert status.reason.startswith("joint 2: the errors jumped")
    assert [joint.state for joint in status.joints] == ["tracking", "changed", "tracking"]
    assert reason_of_joints(status.joints, ["hip", "knee", "ankle"]).startswith("joint 2 (knee): ")


def test_a_joint_that_stops_answering_is_named_and_leaves_the_others_be():
    u = commands(800, 3)
    acting = u.copy()
    acting[500:, 2] = 0
    y = answers(acting)
    robot, outputs, _ = predictions(u, y, INDEPENDENT)
    assert robot.status.state == "no effect"
    assert robot.status.reason.startswith("joint 3: the inputs move, but the outputs do not answer")
    assert share_of_hold(outputs[..., :2], y[:, :2], 500) < 0.05


def test_every_joint_gets_its_figures_from_planned_moves_along_one_path(tmp_path):
    u = planned_moves(0, 1500, joints=12)
    y = answers(u, noise=5e-4)
    trained(u, y, INDEPENDENT).model().save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    for joint in range(12):
        response = model.response(joint, joint)
        assert response.gain.value == pytest.approx(1, abs=0.01)
        # Smooth moves show the whole delay, and less well how it is made up.
        for estimate, truth in (
            (response.time_constant, 3 + joint / 2),
            (response.dead_time, joint % 3),
        ):
            assert abs(estimate.value - truth) < 1.5 * estimate.error < 2
        assert model.response(joint, joint - 1 if joint else 1).kind == "no effect"

    system = model.state_space()
    gains = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B) + system.D
    np.testing.assert_allclose(gains, np.eye(12), rtol=0.02, atol=0)
    run = model.simulate(u[:1000], y[:1000], u[1000:])
    assert np.sqrt(np.mean((run - y[1000:]) ** 2, axis=0)).max() < 0.03 * y.std(axis=0).max()


def test_each_joint_keeps_its_own_elements_and_its_own_rests():
    u = commands(4000, 2)
    u[1500:, 0], u[:2500, 1] = 0, 0
    acting = np.column_stack([u[:, 0], u[:, 1].clip(max=0.5)])
    y = answers(acting)
    model = trained(u, y, INDEPENDENT).model()
    assert model.response(0, 0).gain.value == pytest.approx(1, abs=0.02)
    assert [list(model.response(j, j).nonlinearities) for j in range(2)] == [[], ["upper_limit"]]
    np.testing.assert_allclose(model.simulate(u[:3000], y[:3000], u[3000:]), y[3000:], atol=0.04)


def test_a_joint_whose_sensor_is_dead_is_named_and_gets_no_figures():
    u = commands(600, 2)
    y = answers(u)
    y[:, 0] = np.nan
    robot = trained(u, y, INDEPENDENT)
    assert (robot.status.state, robot.ready) == ("stale", True)
    assert robot.status.reason.startswith("joint 1: the last 600 samples were not finite")
    model = robot.model()
    assert model.response(0, 0).kind == "unknown"
    assert model.response(1, 1).gain.value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("make", [Settings, Settings.paper])
@pytest.mark.parametrize("dead", [slice(0, 250), slice(200, 250)], ids=["at first", "later"])
@pytest.mark.parametrize(("side", "value"), [(0, np.nan), (1, np.nan), (1, np.inf)])
def test_a_dead_joint_is_nan_and_recovers_and_the_others_never_notice(make, dead, side, value):
    u = commands(460, 2)
    signals = u, answers(u)
    signals[side][dead, 0] = value
    robot, alone = Identifier(2, 2, make(independent=True)), Identifier(1, 1, make())
    for t in range(450):
        robot.update(u[t], signals[1][t])
        alone.update(u[t, 1], signals[1][t, 1])
        assert robot.ready == alone.ready
        if not robot.ready:
            continue
        plan = u[t + 1 : t + 6]
        for both, own in (
            (robot.predict(plan), alone.predict(plan[:, 1])),
            (robot.predict(), alone.predict()),
            (robot.forecast(), alone.forecast()),
        ):
            np.testing.assert_allclose(both.outputs[:, [1]], own.outputs, rtol=1e-9)
            np.testing.assert_allclose(both.stddev[:, [1]], own.stddev, rtol=1e-9)
            if 210 <= t < 250:
                assert np.isnan([both.outputs[:, 0], both.stddev[:, 0]]).all()
        if t == 240:
            assert robot.status.reason.startswith("joint 1: the last")
            assert np.isnan(robot.sensitivity[::2, ::2]).all()
            assert np.isfinite(robot.sensitivity[1::2]).all()
    assert abs(robot.predict(u[450:455]).outputs - signals[1][450:455]).max() < 0.1


def test_a_joint_without_a_model_is_unknown_in_the_basis_and_can_be_saved(tmp_path):
    u = white(0, 300, 2)
    y = answers(u, noise=1e-3)
    y[:, 0] = np.nan
    trained(u, y, INDEPENDENT).save(tmp_path / "state")
    robot, alone = Identifier.load(tmp_path / "state"), trained(u[:, [1]], y[:, [1]])
    basis, of_dead = robot.basis, robot.basis[::2].any(axis=0)
    assert (basis.shape, robot.order) == ((40, 20 + alone.order), alone.order)
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-9)
    np.testing.assert_array_equal(robot.direction_radii == 1, of_dead)
    assert (robot.radius > 1, robot.certified_radius) == (True, None)
    np.testing.assert_allclose(robot.forecast().outputs[:, [1]], alone.forecast().outputs)
    robot.learning = False
    assert "joint 1: the last 300 samples were not finite" in robot.status.reason


def test_a_robot_with_finite_signals_never_gets_nan():
    """After a jump this large, a joint needs new samples before it predicts again."""
    u = commands(300, 2)
    y = answers(u)
    y[200:, 0] += 1e6
    robot, found = trained(u[:200], y[:200], INDEPENDENT), []
    for inputs, outputs in zip(u[200:], y[200:], strict=True):
        robot.update(inputs, outputs)
        found.append(robot.predict())
    assert all(np.isfinite(each.outputs).all() for each in found if each)
    with pytest.raises(ValueError, match="must be finite"):
        robot.predict(np.full((5, 2), np.nan))


@pytest.mark.parametrize("stop", [20, 203])
def test_a_loaded_robot_continues_exactly(tmp_path, stop):
    u = commands(300, 3)
    y = answers(u)
    y[10, 1], y[202, 0] = np.nan, 1e6
    saved = trained(u[:stop], y[:stop], INDEPENDENT)
    saved.save(tmp_path / "state")
    loaded = Identifier.load(tmp_path / "state")
    for inputs, outputs in zip(u[stop:], y[stop:], strict=True):
        saved.update(inputs, outputs)
        loaded.update(inputs, outputs)
    np.testing.assert_array_equal(saved.forecast().outputs, loaded.forecast().outputs)
    assert repr(saved.status) == repr(loaded.status)
    with pytest.raises(GreatError, match="independent is True there and False here"):
        Identifier(3, 3).save(tmp_path / "state")


def test_it_needs_as_many_inputs_as_outputs():
    with pytest.raises(ValueError, match="as many of each, not 2 and 3"):
        Identifier(2, 3, INDEPENDENT)


def test_a_baseline_per_joint_predicts_each_as_if_it_were_alone():
    u = commands(105, 2)
    y = answers(u)
    robot, alone = PerJoint([RlsArx(1, 1), RlsArx(1, 1)]), RlsArx(1, 1)
    for inputs, outputs in zip(u[:100], y[:100], strict=True):
        robot.update(inputs, outputs)
        alone.update(inputs[1], outputs[1])
    own = alone.predict(u[100:, 1]).outputs
    np.testing.assert_allclose(robot.predict(u[100:]).outputs[:, [1]], own)
