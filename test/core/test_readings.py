"""What an input did between the samples, and a transfer function's answer to that."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.flights import steps

from great_ros.core.model.beat import beat_of_flow, beat_of_steps
from great_ros.core.model.candidates import STRUCTURES
from great_ros.core.model.readings import Messages
from great_ros.core.model.transfer import Reading, Shape, delayed
from great_ros.core.timing import Standing

ROWS = np.arange(120)
# A stabilizer would filter the answer.
KINDS = [grid[0].structure for grid in STRUCTURES if not grid[0].stabilizer]


@given(st.sampled_from(KINDS), st.floats(-1, 6), st.floats(1, 20), st.integers(0, 999))
def test_steps_between_the_samples_give_the_sum_of_their_step_responses(kind, late, scale, seed):
    shape, u = Shape.of(kind, late, scale, 0.5, 0.7), steps(seed, 120).ravel() * (ROWS > 5)
    offsets, delay = np.random.default_rng(seed).uniform(-2, 1, (2, 120)), shape.sampled.delay
    found = shape.responses(delayed(u, delay), delayed(offsets, delay))
    expected = sum(
        size / 2 * shape.steps(ROWS - row - offset - late).T
        for row, size in enumerate(np.diff(u, prepend=0))
        for offset in offsets[:, row]
    )
    # The last rows would show steps from beyond the end.
    np.testing.assert_allclose(found[:, :-3], expected[:, :-3], atol=0.1 / scale)


@given(st.sampled_from([grid[0].structure for grid in STRUCTURES]), st.integers(0, 40))
def test_offsets_of_zero_change_nothing(kind, eighths):
    shape, u = Shape.of(kind, eighths / 8, 5.0, 0.5, 0.7), steps(0, 120).ravel()
    found = shape.responses(u, np.zeros((1, 120)))
    np.testing.assert_allclose(found, shape.responses(u), rtol=1e-6, atol=1e-6)


def every(interval, phase=0.0, flows=False):
    """Messages with a new value each, which come so long after every few samples."""
    zeros, changed = np.zeros(120), (ROWS % interval == 0) & (ROWS > 0)
    ages = ROWS % interval - phase
    return Messages(ages, zeros + phase, zeros, changed, interval, flows, Standing.SENT)


@given(st.integers(2, 9), st.floats(-0.9, 0.4), st.floats(0.1, 5))
def test_a_parabola_is_found_again_between_its_messages(interval, phase, bend):
    held = bend * (ROWS - ROWS % interval + phase) ** 2
    found, _ = every(interval, phase, flows=True).read(held, Reading.SMOOTH, np.inf)
    # Straight lines between these values have the parabola's own area.
    expected = bend * ((ROWS + 0.5) ** 2 - 1 / 6)
    np.testing.assert_allclose(found[:-10], expected[:-10], atol=1e-6)


@given(st.floats(-0.9, 0.4), st.floats(1, 9.4))
def test_an_expiring_command_acts_for_its_timeout(phase, timeout):
    means = every(10, phase).means(1.0 + ROWS // 10 % 2, Reading.EXPIRING, timeout)
    assert means[15:95].sum() == pytest.approx(12 * timeout)


@given(st.floats(5, 40), st.integers(0, 999))
def test_the_beat_of_steps_is_found_only_if_there_is_one(beat, seed):
    random = np.random.default_rng(seed)
    on_beat = np.ceil(beat * random.integers(2, 9, 100).cumsum()).astype(int)
    assert beat_of_steps(on_beat) == pytest.approx(beat, rel=0.03)
    after_a_rest = np.append(0, on_beat + 5000)
    assert beat_of_steps(after_a_rest) == pytest.approx(beat, rel=0.03)
    assert not beat_of_steps(np.append(0, 300 + random.integers(5, 45, 100).cumsum()))
    assert not beat_of_steps(random.integers(5, 45, 100).cumsum())


def test_in_closed_loop_an_answer_to_an_output_cannot_act_on_it():
    after, before = every(1, phase=0.1), every(1, phase=-0.5)
    offsets = np.full((1, 120), -0.3)
    assert set(after.causal(offsets, dead_time=0.1).ravel()) == {-0.1}
    assert set(after.causal(offsets, dead_time=2).ravel()) == {-0.3}
    assert set(before.causal(offsets, dead_time=0.1).ravel()) == {-0.3}


def test_an_input_that_stands_still_does_so_by_the_smooth_reading_too():
    values, _ = every(500).read(np.ones(120), Reading.SMOOTH, np.inf)
    assert values.tolist() == [1] * 120


def test_only_related_values_on_a_beat_flow():
    times, noise = 10.0 * np.arange(400), np.random.default_rng(0).normal(size=400)
    assert beat_of_flow(times, noise.cumsum()) == 10
    assert not beat_of_flow(times, noise)
    assert not beat_of_flow(np.abs(10 * noise).cumsum(), noise.cumsum())
