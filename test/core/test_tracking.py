import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import futures, mean_error, predictions, trained, white

from great_ros import Identifier, Settings
from great_ros.core import geometry
from great_ros.core.tracking.descent import line_search_step
from great_ros.core.tracking.kernels import pseudoinverse_gain
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.plants.airplane import fly
from great_ros.plants.geodesic import random_direction
from great_ros.plants.linear import random_plant


def hankel(u, y, t):
    return np.concatenate([u[t - 9 : t + 1].ravel(), y[t - 9 : t + 1].ravel()])


@given(
    st.integers(0, 99), st.integers(2, 12), st.booleans(), st.sampled_from([1, 0.9]), st.booleans()
)
def test_window_equals_the_direct_sum(seed, length, centred, forgetting, bounded):
    window = Window(4, length, centred=centred, forgetting=forgetting, bounded=bounded)
    samples = white(seed, 37, 4) + 3
    weights = np.random.default_rng(seed).uniform(0.1, 1, 37)
    for time, (sample, weight) in enumerate(zip(samples, weights, strict=True)):
        window.add(sample, time, weight)
    weights = weights * forgetting ** (2.0 * np.arange(36, -1, -1))
    if bounded:
        samples, weights = samples[-length:], weights[-length:]
    samples = samples - centred * np.average(samples, axis=0, weights=weights)
    np.testing.assert_allclose(window.scatter, samples.T * weights @ samples, atol=1e-10)


def test_a_huge_sample_leaves_no_trace_in_the_window():
    window, samples = Window(4, 20), white(0, 28, 4)
    samples[7] = 1e12
    for time, sample in enumerate(samples):
        window.add(sample, time)
    np.testing.assert_allclose(window.scatter, samples[8:].T @ samples[8:], atol=1e-10)


def test_spared_samples_fill_half_the_window_at_most():
    window = Window(1, 40)
    for time in range(1000):
        window.add(np.ones(1), time, tag=int(time < 40), keep=int(time >= 40))
    assert 15 <= window.tags.sum() <= 20


@pytest.mark.parametrize("rule", [{"step_size": 2e-3}, {}, {"descent": "preconditioned"}])
def test_converges_exponentially_on_exact_data(rule):
    plant, u = random_plant(3, 2, 1, 2), white(0, 3000)
    y = plant.run(u) / 8
    truth = geometry.orthonormalize(plant.behavior(9, 10) / np.repeat([1, 8], [10, 20])[:, None])
    tracker = Tracker(Window(30, 120), Settings.paper(**rule))
    tracker.basis = geometry.exponential_map(
        truth, 0.3 * random_direction(truth, np.random.default_rng(0))
    )
    distances = []
    for t in range(9, len(u)):
        tracker.window.add(hankel(u, y, t), t)
        if tracker.window.count == 120:
            tracker.descend()
            distances.append(geometry.chordal_distance(tracker.basis, truth))
    assert (np.array(distances) < 0.3 * 0.995 ** np.arange(len(distances)) + 1e-11).all()
    np.testing.assert_allclose(tracker.basis.T @ tracker.basis, np.eye(12), atol=1e-13)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 2), (4, 3, 2)])
@pytest.mark.parametrize("paper", [True, False])
def test_exact_data_gives_the_exact_behavior(shape, paper):
    plant, u = random_plant(1, *shape), white(1, 500, shape[1])
    y = plant.run(u)
    identifier, outputs, _ = predictions(u, y, Settings.paper(order=shape[0]) if paper else None)
    assert identifier.order == shape[0]
    assert plant.distance(identifier, 494) < 1e-8
    np.testing.assert_allclose(outputs[-50:], futures(y)[-50:], atol=1e-6)


def test_fast_update_equals_the_plain_one():
    u, y = fly(0)
    identifier = trained(u[:129], y[:129], Settings.paper())
    for t in range(129, 400):
        data = np.array([hankel(u, y, s) for s in range(t - 119, t + 1)]).T
        point = identifier.basis
        for _ in range(2):
            point = line_search_step(point, data @ data.T)
        identifier.update(u[t], y[t])
        assert geometry.chordal_distance(identifier.basis, point) < 1e-10
        query = np.concatenate([u[t - 4 : t + 6].ravel(), y[t - 4 : t + 1].ravel()])
        expected = point[25:] @ np.linalg.pinv(point[:25]) @ query
        np.testing.assert_allclose(
            identifier.predict(u[t + 1 : t + 6]).outputs.ravel(), expected, atol=1e-8
        )


def test_starts_at_the_leading_singular_vectors():
    u, y = fly(0)
    assert trained(u[:128], y[:128], Settings.paper()).basis is None
    left = np.linalg.svd(np.array([hankel(u, y, t) for t in range(9, 129)]).T)[0]
    assert (
        geometry.chordal_distance(trained(u[:129], y[:129], Settings.paper()).basis, left[:, :13])
        < 1e-10
    )


def test_pseudoinverse_of_a_singular_head():
    basis = np.eye(6)[:, [0, 1, 5]]
    np.testing.assert_allclose(pseudoinverse_gain(basis, 4), basis[4:] @ np.linalg.pinv(basis[:4]))


def test_paper_settings_predict_the_airplane_and_defaults_keep_up():
    for seed in range(3):
        u, y = fly(seed)
        paper, default = (
            mean_error(predictions(u, y, s)[1], y, 667) for s in (Settings.paper(), None)
        )
        assert paper <= 0.075
        assert default <= 1.05 * paper


@pytest.mark.parametrize("window", [0, 200])
def test_forgetting_tracks_the_airplane(window):
    u, y = fly(1)
    forgetful = predictions(u, y, Settings.paper(window=window, forgetting=0.99))[1]
    assert mean_error(forgetful, y, 667) < 0.075


def test_basis_spans_the_normalized_samples():
    plant, u = random_plant(2, 2, 1, 2), white(2, 300).cumsum(axis=0)
    y = plant.run(u) + np.array([100, -7])
    identifier = trained(u, y)
    normalized = (np.hstack([u, y]) - identifier.offset) / identifier.scale
    sample = hankel(normalized[:, :1], normalized[:, 1:], 299)
    assert np.linalg.norm(geometry.project_out(identifier.basis, sample)) < 1e-3 * np.linalg.norm(
        sample
    )


def test_no_sample_spans_a_gap():
    plant, u = random_plant(1, 2, 1, 1), white(1, 600)
    y = plant.run(u)
    identifier = Identifier(1, 1, Settings.paper(order=2))
    for t in range(600):
        if t % 50 == 0:
            identifier.restart_history(10)
            assert identifier.predict() is None
        if t % 50 >= 10:
            identifier.update(u[t], y[t])
    assert plant.distance(identifier, 599) < 1e-9
