"""With independent joints, the samples go on while one joint's signals stay away."""

import numpy as np
import pytest
from support.bags import joints

from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings

PERIOD, START, STEPS = 20_000_000, 1_700_000_000 * 10**9, 600
TOPICS = {
    "inputs": ["u.position[a]", "v.position[b]"],
    "outputs": ["y.position[a]", "z.position[b]"],
}
every_clock = pytest.mark.parametrize("time_source", ["auto", "header", "receive"])


def sampled(messages_at, **changes):
    """The samples, and by how many steps each was late."""
    settings = SignalSettings(**(TOPICS | {"independent": True} | changes))
    sampler, samples, delays = Sampler(settings, pytest.fail), [], []
    for step in range(STEPS):
        time = START + step * PERIOD
        for topic, names in messages_at(step):
            message = joints(time, **dict.fromkeys(names, step))
            for sample in sampler.push(topic, message, time):
                samples.append(sample)
                delays.append(round((time - sample.time) / PERIOD))
    return samples, delays


def without(topics, steps):
    everything = list(zip("uvyz", "abab", strict=True))
    return lambda step: [each for each in everything if each[0] not in topics or step not in steps]


def check_outputs(samples, dead, steps):
    wanted = np.tile(np.arange(STEPS, dtype=float), (2, 1))
    wanted[dead, steps] = np.nan
    np.testing.assert_array_equal([sample.outputs for sample in samples], wanted.T)
    assert [sample.missed for sample in samples[1:]] == [0] * (STEPS - 1)


@every_clock
@pytest.mark.parametrize("period", [0, 0.02])
@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize(
    "steps", [range(STEPS), range(300), range(3, 300), range(200, 400), range(200, 206)], ids=str
)
def test_a_silent_topic_is_nan_and_makes_no_gap(time_source, period, dead, steps):
    samples, delays = sampled(
        without("yz"[dead], steps), time_source=time_source, sample_period=period
    )
    # A silent topic is not waited for, so its first message is too late if it comes second.
    is_late = dead == 1 and 13 < len(steps) < STEPS
    check_outputs(samples, dead, range(steps.start, steps.stop + is_late))
    # The others wait once, for a quarter of a second.
    assert max(delays[150:]) <= 13
    assert max(delays[220:]) == 0


@pytest.mark.parametrize("second", ["b", "1"], ids=["by name", "short array"])
def test_a_joint_that_leaves_the_message_is_nan(second):
    def messages_at(step):
        return [("u", "a"), ("v", "b"), ("y", "a" if 200 <= step < 400 else "ab")]

    samples, _ = sampled(messages_at, outputs=["y.position[a]", f"y.position[{second}]"])
    check_outputs(samples, 1, range(200, 400))


def test_joints_that_share_a_topic_with_messages_of_their_own_are_alive():
    samples, _ = sampled(
        lambda _: zip("uvyy", "abab", strict=True),
        outputs=["y.position[a]", "y.position[b]"],
        time_source="header",
    )
    check_outputs(samples, 0, [])


@every_clock
def test_a_command_that_has_not_begun_is_nan(time_source):
    samples, _ = sampled(without("v", range(300)), time_source=time_source)
    check_outputs(samples, 0, [])
    wanted = [[step, step if step >= 300 else np.nan] for step in range(STEPS)]
    np.testing.assert_array_equal([sample.inputs for sample in samples], wanted)


@every_clock
@pytest.mark.parametrize(
    ("topics", "steps"),
    [("yz", range(200, 400)), ("uvyz", range(200, 400)), ("uv", range(200)), ("z", range(50))],
    ids=["gap in the outputs", "gap in all", "late commands", "one topic found later"],
)
def test_what_is_no_dead_joint_is_sampled_as_without_the_setting(time_source, topics, steps):
    apart, coupled = (
        sampled(without(topics, steps), time_source=time_source, independent=independent)
        for independent in (True, False)
    )
    assert len(apart[0]) >= 390
    assert apart == coupled


def test_without_the_setting_a_silent_topic_is_a_gap():
    samples, _ = sampled(without("z", range(200, 400)), independent=False)
    assert [sample.missed for sample in samples if sample.missed] == [200]


def test_time_can_restart_while_a_topic_is_silent():
    sampler, samples = Sampler(SignalSettings(**TOPICS, independent=True), pytest.fail), []
    for count, step in enumerate([*range(300), *range(100)]):
        time = START + step * PERIOD
        for topic, name in without("z", range(200, 400))(count):
            samples += sampler.push(topic, joints(time, **{name: count}), time)
    np.testing.assert_array_equal(samples[-1].outputs, [399, np.nan])
    assert sampler.silent_topics() == {"z"}
