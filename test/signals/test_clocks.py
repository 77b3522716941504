"""Times are milliseconds, and each message's value is its number."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import joints

from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings

MS, START = 1_000_000, 1_700_000_000 * 10**9
STEPS = np.arange(600)
BEAT = 20.0 * STEPS
RANDOM = np.random.default_rng(0)


def stamped(stamp, value):
    return joints(0 if stamp is None else START + round(stamp * MS), a=value)


def px4(stamp, value):
    return SimpleNamespace(timestamp=round(9e6 + stamp * 1e3), name=["a"], position=[value])


def sample(commands, states, make=stamped, values=STEPS, **changes):
    """Each topic is (stamps, arrivals); None leaves the stamps out, and NaN loses a message."""
    settings = SignalSettings(inputs=["u.position[a]"], outputs=["y.position[a]"], **changes)
    sampler, samples = Sampler(settings, pytest.fail), []
    events = [
        (arrival, step, topic, make(None if stamps is None else stamps[step], float(value)))
        for topic, (stamps, arrivals), numbers in (("u", commands, STEPS), ("y", states, values))
        for step, (arrival, value) in enumerate(zip(arrivals, numbers, strict=True))
        if not np.isnan(arrival)
    ]
    for arrival, _, topic, message in sorted(events, key=lambda event: event[:3]):
        samples += sampler.push(topic, message, START + round(arrival * MS))
    return sampler, [*samples, *sampler.finish()]


def late(size):
    return np.maximum.accumulate(BEAT + RANDOM.exponential(size, len(BEAT))) + 1e-3 * STEPS


TICKS = BEAT // 100 * 100
TROUBLES = {
    "bursts": ((BEAT, BEAT), (BEAT, TICKS + 81 + STEPS % 5 / 10), "stamps"),
    "bursts beside commands without stamps": (
        (None, BEAT),
        (BEAT, TICKS + 81 + STEPS % 5 / 10),
        "arrival",
    ),
    "clocks that differ": ((BEAT + 300, BEAT), (BEAT - 1e9, BEAT + 1), "stamps"),
    "a coarse clock": ((BEAT, TICKS), (BEAT, TICKS), "stamps"),
    "a slow simulator": ((BEAT, 3 * BEAT), (BEAT, 3 * BEAT + 1), "stamps"),
    "a fast simulator": ((BEAT, BEAT / 4), (BEAT, BEAT / 4 + 0.1), "stamps"),
    "a slow simulator under commands by the wall clock": (
        (3 * BEAT, 3 * BEAT),
        (BEAT, 3 * BEAT + 1),
        "arrival",
    ),
    "stamps that stand still": ((0 * BEAT, BEAT), (BEAT, BEAT + 1), "arrival"),
    "random stamps": ((RANDOM.uniform(0, 1e4, 600), BEAT), (BEAT, BEAT + 1), "arrival"),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_each_message_makes_its_own_sample(trouble):
    commands, states, clock = TROUBLES[trouble]
    sampler, samples = sample(commands, states)
    assert [(*each.inputs, *each.outputs) for each in samples] == [(step, step) for step in STEPS]
    assert sampler.aligner.period == 20 * MS
    assert sampler.clock_names() == {"u": clock, "y": "stamps"}
    assert abs(samples[0].time - START) < 100 * MS


def test_a_timestamp_field_undoes_jitter():
    _, samples = sample((BEAT, late(25)), (BEAT, late(25)), px4)
    assert [(*each.inputs, *each.outputs) for each in samples] == [(step, step) for step in STEPS]


@pytest.mark.parametrize("stamps", [None, TICKS])
def test_a_coarse_clock_without_better_stamps_drops_nothing(stamps):
    _, samples = sample((stamps, TICKS), (stamps, TICKS))
    assert [(*each.inputs, *each.outputs) for each in samples][-580:] == [
        (step, step) for step in STEPS[20:]
    ]
    sampler, _ = sample((stamps, TICKS), (stamps, TICKS), time_source="receive")
    assert "the clock is too coarse" in sampler.remarks()[0]


def test_samples_keep_to_the_receiving_clock_as_the_stamps_drift():
    _, samples = sample((None, 1.008 * BEAT), (BEAT, 1.008 * BEAT))
    assert abs(samples[-1].time - START - 1.008 * BEAT[-1] * MS) < 40 * MS
    assert np.ptp(np.diff([each.time for each in samples])) <= MS / 5


@pytest.mark.parametrize("jump", [-5000, 5000])
def test_it_goes_on_after_the_robots_clock_is_set(jump):
    _, samples = sample((None, BEAT), (BEAT + jump * (STEPS >= 300), BEAT + 1))
    assert [(*each.inputs, *each.outputs) for each in samples][-280:] == [
        (step, step) for step in STEPS[320:]
    ]
    assert abs(samples[-1].time - START - BEAT[-1] * MS) < 5 * MS


@pytest.mark.parametrize(("offset", "named"), [(0, False), (25, False), (-90, True), (300, True)])
def test_header_clocks_a_few_samples_apart_are_named(offset, named):
    sampler, _ = sample((BEAT + offset, BEAT), (BEAT, BEAT + 1), time_source="header")
    assert any("header clocks disagree" in each for each in sampler.remarks()) == named


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("stamps", "source"), [(BEAT, "auto"), (BEAT, "header"), (None, "auto")])
def test_lost_messages_are_bridged_and_nothing_is_made_up(seed, stamps, source):
    random = np.random.default_rng(seed)
    lost = (random.random(600) < 0.11) & (STEPS % 3 > 0) & (STEPS < 590)
    arrivals = np.where(lost, np.nan, BEAT + random.uniform(1, 2, 600))
    sampler, samples = sample((stamps, BEAT), (stamps, arrivals), time_source=source)
    assert sampler.aligner.period == 20 * MS
    assert {each.missed for each in samples[1:]} == {0}
    found = [each.outputs[0] for each in samples]
    np.testing.assert_array_equal(found[40:], np.where(lost, np.nan, STEPS)[40:])


@pytest.mark.parametrize(
    ("values", "period"),
    [
        (RANDOM.normal(size=600)[STEPS // 5], 100),
        (RANDOM.normal(size=600)[STEPS // 2], 40),
        (STEPS // 5 * 0.01, 20),
        (np.round(np.sin(STEPS / 40), 1), 20),
        (np.where(STEPS < 400, 0, RANDOM.normal(size=600)), 20),
    ],
    ids=["five times", "twice", "a quantised ramp", "a quantised sine", "rest"],
)
def test_repeated_values_give_the_sensors_period(values, period):
    sampler, _ = sample((BEAT, BEAT), (BEAT, BEAT + 1), values=values)
    assert sampler.aligner.period == period * MS
    assert any("repeats its values" in each for each in sampler.advice()) == (period > 20)
    assert not sampler.remarks()
