"""A measured period is the messages' own, whether or not it is a round number."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from great_ros.signals.aligner import Aligner
from great_ros.signals.rate import Interval, measure_interval, round_period
from great_ros.signals.settings import SECOND, SignalSettings

START = 1_700_000_000 * SECOND
COUNT = 1500


def aligned(seconds, start_period=0, **changes):
    """Each message carries its own number. Return the aligner, and the numbers in its samples."""
    aligner = Aligner(SignalSettings(time_source="receive", **changes), 1, 1)
    aligner.grid.suggest(start_period)
    samples = []
    for number, time in enumerate(START + round(time * SECOND) for time in seconds):
        aligner.push(time, [(0, float(number)), (1, float(number))])
        samples += aligner.samples(time)
    samples += aligner.samples(None)
    return aligner, [sample.outputs[0] for sample in samples]


@pytest.mark.parametrize("rate", [97.5, 102.5, 29.97, 100.1, 59.94, 48.828125, 333, 7.3])
def test_exact_times_give_the_exact_rate(rate):
    aligner, numbers = aligned(np.arange(COUNT) / rate)
    assert aligner.period == pytest.approx(SECOND / rate, rel=1e-6)
    assert numbers == list(range(COUNT))


@settings(max_examples=25)
@given(st.floats(20, 130), st.integers(0, 999))
def test_no_jittered_message_is_repeated_or_dropped(rate, seed):
    jitter = np.random.default_rng(seed).uniform(-0.1, 0.1, COUNT)
    aligner, numbers = aligned((np.arange(COUNT) + jitter) / rate)
    assert numbers == list(range(COUNT))
    assert aligner.period == pytest.approx(SECOND / rate, rel=1e-3)


@settings(max_examples=25)
@given(st.floats(20, 200))
def test_stamps_in_whole_milliseconds_keep_their_rate(rate):
    aligner, numbers = aligned(np.round(np.arange(COUNT) / rate, 3))
    assert numbers == list(range(COUNT))
    assert aligner.period == pytest.approx(SECOND / rate, rel=1e-3)


@pytest.mark.parametrize("rate", [48.7, 29.97, 41])
def test_stamps_in_hundredths_of_a_second_keep_their_rate(rate):
    aligner, numbers = aligned(np.round(np.arange(COUNT) / rate, 2))
    assert aligner.period == pytest.approx(SECOND / rate, rel=2e-3)
    assert set(np.diff(numbers[200:])) == {1}


def test_a_rate_that_drifts_is_followed():
    pauses = np.linspace(0.0100, 0.01005, 5000)
    assert aligned(pauses.cumsum())[1] == list(range(5000))


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([([4, 4.8, 5.6], [1, 7, 2]), ([2.4, 4.9], [4, 3])]))
def test_timing_without_a_fixed_beat_keeps_the_samples_true_to_their_period(seed, pauses_and_odds):
    """As a flight controller's logger has it, which picks messages from a faster stream."""
    choices, odds = pauses_and_odds
    pauses = np.random.default_rng(seed).choice(choices, 5000, p=np.divide(odds, sum(odds))) / 1000
    aligner, numbers = aligned(pauses.cumsum())
    assert len(numbers) * aligner.period / SECOND == pytest.approx(pauses.sum(), rel=0.02)


def test_a_period_to_start_from_is_kept_against_another_rate():
    aligner, _ = aligned(np.arange(COUNT) / 90, start_period=SECOND // 100)
    assert aligner.period == SECOND // 100
    assert "repeated now and then" in aligner.remarks()[0]


@pytest.mark.parametrize("rate", [97.5, 102.5])
def test_a_period_to_start_from_gives_way_to_the_true_one(rate):
    aligner, numbers = aligned(np.arange(COUNT) / rate, start_period=SECOND // 100)
    assert aligner.period == pytest.approx(SECOND / rate, rel=1e-3)
    assert set(np.diff(numbers[100:])) == {1}
    assert not aligner.remarks()


@pytest.mark.parametrize(("rate", "fate"), [(97.5, "repeated"), (102.5, "dropped")])
def test_a_given_period_is_kept_but_a_near_miss_is_named(rate, fate):
    aligner, _ = aligned(np.arange(COUNT) / rate, sample_period=0.01)
    assert aligner.period == SECOND // 100
    assert fate in aligner.remarks()[0]


@given(st.floats(1e4, 1e11), st.floats(0, 0.1))
def test_rounding_stays_within_the_uncertainty(value, share):
    assert abs(round_period(Interval(value, share * value)) - value) <= share * value + 1


@given(st.integers(0, 999))
def test_lost_messages_do_not_lengthen_the_interval(seed):
    kept = np.delete(np.arange(40), np.random.default_rng(seed).choice(40, 4))
    assert measure_interval((kept * 9_756_098).tolist()).value == pytest.approx(9_756_098)
