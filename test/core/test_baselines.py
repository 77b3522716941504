from functools import partial

import numpy as np
import pytest
from support.flights import futures, white

from great_ros.baselines import Grouse, Hold, N4sid, Past, RlsArx
from great_ros.plants.airplane import airplane, fly, relative_error
from great_ros.plants.linear import random_plant


def test_rls_equals_padasip():
    padasip = pytest.importorskip("padasip")
    u, y = fly(0)
    ours = RlsArx(1, 3, output_lags=2, input_lags=1, forgetting=0.99, warm_up=48, affine=False)
    for t in range(50):
        ours.update(u[t], y[t])
    theirs = padasip.filters.FilterRLS(7, mu=0.99, w=ours.weights[:, 0].copy())
    theirs.R = ours.covariance.copy()
    for t in range(50, 400):
        ours.update(u[t], y[t])
        theirs.adapt(y[t, 0], np.concatenate([y[t - 2], y[t - 1], u[t - 1]]))
    np.testing.assert_allclose(ours.weights[:, 0], theirs.w, rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        (RlsArx, 0.11),
        (Past, 0.085),
        (Grouse, 0.25),
        (partial(N4sid, refit_every=10, centred=False), 0.1),
    ],
)
def test_each_method_tracks_the_airplane_across_a_gap(method, limit):
    if isinstance(method, partial):
        pytest.importorskip("nfoursid")
    u, y = fly(1)
    y[400] = np.nan
    method, errors = method(1, 3), []
    assert method.predict() is None
    for t, future in enumerate(futures(y)):
        method.update(u[t], y[t])
        if t >= 667:
            errors.append(relative_error(method.predict(u[t + 1 : t + 6]).outputs, future))
    assert np.mean(errors) < limit


@pytest.mark.parametrize("method", [RlsArx, Past, Grouse])
def test_exact_data_and_a_standstill(method):
    u = white(0, 3000)
    u[300:2800] = 0
    y, method = random_plant(0, 3, 1, 2).run(u), method(1, 2)
    for t in range(2995):
        method.update(u[t], y[t])
    np.testing.assert_allclose(method.predict(u[2995:]).outputs, y[2995:], atol=1e-4)


def test_hold_repeats_the_last_output():
    hold = Hold(1, 2, horizon=3)
    hold.update([0], [1, 2])
    np.testing.assert_array_equal(hold.predict().outputs, [[1, 2]] * 3)


def test_the_true_behavior_holds_the_airplanes_trajectories():
    plant, u = airplane(noise=0, fault_step=495), white(0, 500)
    y, basis = plant.run(u), plant.behavior(499, 10)
    sample = np.concatenate([u[-10:].ravel(), y[-10:].ravel()])
    np.testing.assert_allclose(basis @ basis.T @ sample, sample, atol=1e-10)
    assert all(abs(np.linalg.eigvals(plant.matrices(t)[0])).max() < 1 for t in (0, 494, 495, 999))
