import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from great_ros.core import geometry
from great_ros.core.tracking import descent, kernels
from great_ros.plants.geodesic import random_direction


@st.composite
def points(draw):
    rows = draw(st.integers(2, 12))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    point = geometry.orthonormalize(random.normal(size=(rows, draw(st.integers(1, rows - 1)))))
    return point, random_direction(point, random), random


def cost(point, data):
    return np.linalg.norm(geometry.project_out(point, data)) ** 2


@given(points(), st.floats(0, 3))
def test_exponential_map_agrees_with_pymanopt(case, length):
    point, direction, _ = case
    manifold = pytest.importorskip("pymanopt.manifolds").Grassmann(*point.shape)
    ours = geometry.exponential_map(point, length * direction)
    assert geometry.chordal_distance(ours, manifold.exp(point, length * direction)) < 1e-12
    np.testing.assert_allclose(ours.T @ ours, np.eye(point.shape[1]), atol=1e-12)


@given(points(), st.floats(-12, 0))
def test_angles_and_distances_are_accurate_down_to_zero(case, exponent):
    point, direction, _ = case
    tangent = 1.5 * 10**exponent * direction
    other = geometry.exponential_map(point, tangent)
    angles = np.linalg.svd(tangent, compute_uv=False)[::-1]
    close = {"rel": 1e-9, "abs": 1e-14}
    assert geometry.principal_angles(point, other) == pytest.approx(angles, **close)
    assert geometry.chordal_distance(point, other) == pytest.approx(
        np.linalg.norm(np.sin(angles)), **close
    )
    assert geometry.gap_distance(point, other) == pytest.approx(np.sin(angles[-1]), **close)


@given(points())
def test_distances_are_those_of_the_projectors(case):
    point, _, random = case
    other = geometry.orthonormalize(random.normal(size=point.shape))
    difference = point @ point.T - other @ other.T
    assert geometry.gap_distance(point, other) == pytest.approx(np.linalg.norm(difference, 2))
    assert geometry.chordal_distance(point, other) == pytest.approx(
        np.linalg.norm(difference) / 2**0.5
    )


@given(points())
def test_gradient_is_the_slope_of_the_cost(case):
    point, direction, random = case
    data = random.normal(size=(len(point), 20))
    ahead, behind = (
        cost(geometry.exponential_map(point, h * direction), data) for h in (1e-5, -1e-5)
    )
    slope = np.vdot(geometry.gradient(point, data @ data.T), direction)
    assert slope == pytest.approx((ahead - behind) / 2e-5, abs=1e-6)


@given(points(), st.floats(0, descent.LARGEST_ANGLE))
def test_series_equals_the_exponential_map(case, angle):
    point, direction, _ = case
    fast = kernels.short_geodesic(np.hstack([point, angle * direction]), angle)
    np.testing.assert_allclose(fast, geometry.exponential_map(point, angle * direction), atol=1e-14)


@given(points())
def test_preconditioned_step_follows_a_geodesic(case):
    point, _, random = case
    data = random.normal(size=(len(point), 30))
    scatter = data @ data.T
    direction = -geometry.gradient(point, scatter) / 2 @ np.linalg.inv(point.T @ scatter @ point)
    left, values, right = np.linalg.svd(direction, full_matrices=False)
    expected = geometry.exponential_map(point, left * np.arctan(values) @ right)
    assert geometry.chordal_distance(descent.preconditioned_step(point, scatter), expected) < 1e-9


@pytest.mark.parametrize("steps", [kernels.line_search_steps, kernels.preconditioned_steps])
@given(points(), st.integers(0, 20), st.floats(-20, 20))
def test_adaptive_steps_never_raise_the_cost(steps, case, samples, exponent):
    point, _, random = case
    data = random.normal(size=(len(point), samples)) * 10**exponent
    moved = steps(point, data @ data.T, 5)
    assert cost(moved, data) <= cost(point, data) + 1e-12 * np.vdot(data, data)
    np.testing.assert_allclose(moved.T @ moved, np.eye(point.shape[1]), atol=1e-11)


@pytest.mark.parametrize(
    ("plain", "tuned"),
    [
        (descent.line_search_step, kernels.line_search_steps),
        (descent.preconditioned_step, kernels.preconditioned_steps),
    ],
)
@given(points(), st.floats(-20, 20))
def test_tuned_steps_equal_the_plain_ones(plain, tuned, case, exponent):
    point, _, random = case
    data = random.normal(size=(len(point), 30)) * 10**exponent
    scatter = data @ data.T
    assert descent.cost(point, scatter) == pytest.approx(cost(point, data), rel=1e-9, abs=0)
    expected = plain(plain(point, scatter), scatter)
    assert geometry.chordal_distance(tuned(point, scatter, 2), expected) < 1e-7


@given(points())
def test_small_kernels_equal_plain_numpy(case):
    point, _, random = case
    data = random.normal(size=(len(point), 40))
    scatter, sample = data[:, 1:] @ data[:, 1:].T, data[:, 0].copy()
    expected = scatter + 0.5 * np.outer(sample, sample)
    kernels.add_outer(scatter, 0.5, sample)
    np.testing.assert_allclose(scatter, expected, atol=1e-12)
    kernels.add_to_diagonal(scatter, 2.0, abs(sample))
    np.testing.assert_allclose(scatter, expected + 2 * np.diag(abs(sample)), atol=1e-12)
    left, expected = data[:, :3], 0.9 * scatter + data[:, :3] @ data[:, :3].T
    faded = scatter.copy()
    kernels.fade_and_add_product(faded, 0.9, left, left.T)
    np.testing.assert_allclose(faded, expected, atol=1e-12)
    vector = sample.copy()
    kernels.add_scaled(vector, 0.5, sample)
    np.testing.assert_allclose(vector, 1.5 * sample)
    smallest = np.linalg.svd(data, compute_uv=False).min()
    assert kernels.singular_values_exceed(data, 0.999 * smallest)
    assert not kernels.singular_values_exceed(data, 1.001 * smallest)
    whitener = np.linalg.inv(np.linalg.cholesky(scatter))
    np.testing.assert_allclose(kernels.inverse_factor(scatter.copy()), whitener, atol=1e-10)
    assert kernels.inverse_factor(-scatter) is None
    np.testing.assert_allclose(kernels.polish(point * (1 + 1e-9)), point, atol=1e-14)
