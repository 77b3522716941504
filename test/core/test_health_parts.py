"""Properties of the search for similar moments, and of the health check's mathematics."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from great_ros.core.health import alarm
from great_ros.core.health.moments import retimed, without_spikes
from great_ros.core.health.reference import remembered_rows
from great_ros.core.health.regression import Regression
from great_ros.core.recording import Recording
from great_ros.core.similar import SimilarMoments
from great_ros.core.timing import AGE, Timing

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.integers(1, 40), st.integers(1, 9))
def test_the_search_finds_the_nearest_moments(seed, size, count):
    random = np.random.default_rng(seed)
    points, queries = random.normal(size=(size, 3)), random.normal(size=(70, 3))
    near = SimilarMoments(points).nearest(queries, count)
    assert not len(SimilarMoments(points).nearest(queries[:0], count).slots)
    wanted = np.sort(cdist(queries, points))[:, :count]
    np.testing.assert_allclose(np.sort(near.distances), wanted)
    np.testing.assert_allclose(
        np.linalg.norm(points[near.slots] - queries[:, None], axis=2), near.distances
    )
    np.testing.assert_allclose(near.mean(np.full((40, 2), 7.0)), 7)


@given(SEEDS)
def test_the_search_keeps_to_the_slots_that_it_is_given(seed):
    points, among = np.random.default_rng(seed).normal(size=(30, 2)), np.arange(30) % 3 > 0
    assert among[SimilarMoments(points).nearest(points, 4, among).slots].all()


@given(SEEDS, st.integers(1, 20))
def test_a_regression_without_some_rows_is_that_of_the_others(seed, count):
    columns, targets = np.hsplit(np.random.default_rng(seed).normal(size=(50, 6)), [4])
    without = Regression.of(columns, targets).without(columns[:count], targets[:count])
    others = Regression.of(columns[count:], targets[count:])
    np.testing.assert_allclose(without.coefficients, others.coefficients, atol=1e-9)


@given(SEEDS)
def test_a_ramp_is_the_same_whenever_its_messages_came(seed):
    timings = np.zeros((20, 2, len(Timing._fields)))
    timings[:, 1, AGE] = np.random.default_rng(seed).uniform(0, 0.5, 20)
    values = np.column_stack([np.ones(20), np.arange(20) - timings[:, 1, AGE]])
    np.testing.assert_allclose(retimed(values, timings, 1)[:, 1], np.arange(19), atol=1e-9)


@given(SEEDS, st.integers(2, 26), st.integers(1, 2))
def test_only_a_spike_is_changed(seed, start, length):
    rows = np.random.default_rng(seed).uniform(size=(30, 1))
    spiked = rows.copy()
    spiked[start : start + length] = 1e9
    cleaned = without_spikes(spiked, np.array([2.0]))
    assert cleaned.max() <= 1
    assert (cleaned != rows[2:-2]).sum() == length


@given(st.integers(1, alarm.LASTING - 2 * alarm.LATEST), st.floats(2, 1e9))
def test_no_bump_raises_an_alarm_however_large(length, size):
    scores = np.concatenate([np.full(50, 0.5), np.full(length, size), np.full(200, 0.5)])
    own = alarm.Alarm(stride=1)
    own.observe(scores, list(range(len(scores))), alarm.Edge(1.0, 0.5))
    assert not own.is_on


@given(st.floats(1.3, 1e9), st.integers(1, 40))
def test_a_lasting_deviation_raises_it_in_batches_of_any_size(size, batch):
    scores, own = np.append(np.full(50, 0.5), np.full(200, size)), alarm.Alarm(stride=1)
    for start in range(0, len(scores), batch):
        part = scores[start : start + batch]
        own.observe(part, list(range(start, start + len(part))), alarm.Edge(1.0, 0.5))
    assert own.is_on
    assert 50 <= own.since < 50 + alarm.WINDOW
    np.testing.assert_allclose(own.deviation, size)


def test_a_joint_that_dropped_its_rest_keeps_its_input():
    joints = [Recording(2), Recording(2)]
    for time in (0, 1, 2, 3, 7, 8):
        joints[0].append(np.array([time, -time]), time)
        if time not in (2, 3):
            joints[1].append(np.array([10 + time, -10 - time]), time)
    rows, none = remembered_rows(joints, 2, start=1), np.nan
    wanted = [[1, 11, -1, -11], [2, 11, -2, none], [3, 11, -3, none], [none] * 4]
    np.testing.assert_array_equal(rows, [*wanted, [7, 17, -7, -17], [8, 18, -8, -18]])
