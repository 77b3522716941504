"""A jump of the errors is a change only if similar moments do not excuse it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import lag, steps, trained, white

from great_ros.core.layout import Layout
from great_ros.core.screening import change
from great_ros.core.screening.earlier_errors import KEPT_ERRORS, LATEST, EarlierErrors


def scores(inputs, squares):
    earlier = EarlierErrors(Layout(1, 1, past=5, horizon=5))
    for row in zip(inputs.tolist(), squares.tolist(), strict=True):
        earlier.add([row[0]], [row[1]])
    return np.array(earlier.scores_of_latest())


@given(st.integers(0, 999), st.sampled_from([3000, KEPT_ERRORS + 777]), st.floats(1, 100))
def test_errors_are_set_against_those_at_the_same_point_of_a_job(seed, rows, factor):
    inputs = np.resize(white(seed, 61)[:, 0], rows)
    squares = np.resize(np.exp(3 * white(seed + 1, 61)[:, 0]), rows)
    squares[-LATEST:] *= factor
    np.testing.assert_allclose(scores(1e5 + 1e3 * inputs, squares), factor, rtol=1e-3)


@given(st.integers(0, 999))
def test_errors_under_new_commands_prove_nothing(seed):
    inputs, squares = white(seed, 600)[:, 0], np.ones(600)
    inputs[-LATEST:], squares[-LATEST:] = inputs[-LATEST:] + 30, 100
    assert np.median(scores(inputs, squares)) < 1
    assert not len(scores(inputs[:LATEST], squares[:LATEST]))


def job_with_a_bump(seed, rounds, first_bump):
    """Each round of the job shakes the output at the same place, as a contact would."""
    u = np.tile(steps(seed, 300), (rounds, 1))
    time = np.arange(len(u))[:, None]
    bumps = (time % 300 >= 250) & (time % 300 < 265) & (time >= 300 * first_bump)
    return u, lag(u, 4) + np.where(bumps, 0.05, 0.005) * white(seed, len(u))


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_come_in_every_round_of_a_job_are_no_change(seed, monkeypatch):
    u, y = job_with_a_bump(seed, rounds=12, first_bump=0)
    early, late = (trained(u[:stop], y[:stop]).status.changes for stop in (1200, None))
    assert late <= early + 1
    monkeypatch.setattr(change, "CONFIRMED", 0.0)
    assert trained(u, y).status.changes >= late + 3


@pytest.mark.parametrize("seed", range(3))
def test_the_same_errors_are_a_change_where_earlier_rounds_had_none(seed):
    u, y = job_with_a_bump(seed, rounds=7, first_bump=5)
    assert trained(u[:1500], y[:1500]).status.changes == 0
    assert trained(u, y).status.changes > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_is_first_met_late_is_no_change(seed, monkeypatch):
    u = np.vstack([0.4 * steps(seed, 800), 0.7 + 0.1 * steps(seed, 50, 2, 5)])
    y = lag(np.minimum(u, 0.45), 4) + 0.002 * white(seed, 850)
    assert trained(u, y).status.changes == 0
    monkeypatch.setattr(change, "CONFIRMED", 0.0)
    assert trained(u, y).status.changes > 0
