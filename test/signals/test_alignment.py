import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bags import header, joints, make, twist

from great_ros.core.timing import Standing
from great_ros.errors import SignalError
from great_ros.signals.channel import MOST_QUEUED
from great_ros.signals.plan import IN_ORDER, Plans
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings

MS, START = 1_000_000, 1_700_000_000_123


def sampler_for(warnings=None, **changes):
    chosen = {
        "inputs": ["u.position[a]"],
        "outputs": ["y.position[a]"],
        "sample_period": 0.1,
    } | changes
    return Sampler(SignalSettings(**chosen), ([] if warnings is None else warnings).append)


def run(events, sampler=None, **changes):
    """Events are (topic, stamp, value[, arrival]) in milliseconds; so are the rows' times."""
    sampler, samples = sampler or sampler_for(**changes), []
    for topic, stamp, value, *arrival in events:
        message = joints(round((START + stamp) * MS), a=value)
        samples += sampler.push(topic, message, round((START + (arrival or [stamp])[0]) * MS))
    samples += sampler.finish()
    return [
        (each.time // MS - START, each.inputs[0], each.outputs[0], each.missed) for each in samples
    ]


def pairs(times):
    return [(topic, time, time) for time in times for topic in "uy"]


def in_order(events):
    return sorted(events, key=lambda event: event[-1] if len(event) == 4 else event[1])


def test_mixed_rates_are_sampled_and_held():
    events = [("u", time, time) for time in range(-30, 1000, 250)] + [
        ("y", time, time) for time in range(0, 510, 10)
    ]
    assert [row[:3] for row in run(in_order(events))] == [
        (0, -30, 0),
        (100, -30, 100),
        (200, -30, 200),
        (300, 220, 300),
        (400, 220, 400),
        (500, 470, 500),
    ]


@given(st.integers(1, 1000))
def test_a_slow_output_keeps_the_grid_on_its_beat(first):
    """To within one message of the fast output."""
    events = [("u", time, time) for time in range(first, 2000, 100)]
    events += [("y", time, time) for time in range(0, 2000, 10)]
    events += [("slow", time, time) for time in range(0, 2000, 100)]
    rows = run(in_order(events), outputs=["y.position[a]", "slow.position[a]"])
    assert len(rows) >= 9
    assert all(abs((time + 50) % 100 - 50) <= 10 for time, *_ in rows)


@given(st.integers(0, 999))
def test_jitter_neither_repeats_nor_skips_and_the_period_is_derived(seed):
    random = np.random.default_rng(seed)
    events = [
        (topic, 50 * step + random.uniform(-6, 6), step) for step in range(100) for topic in "uy"
    ]
    rows = run(in_order(events), sample_period=0)
    assert [row[1:3] for row in rows] == [(step, step) for step in range(100)]
    assert set(np.diff([row[0] for row in rows])) == {50}


@given(st.integers(0, 999), st.sampled_from([0, 0.05]))
def test_with_header_time_the_order_of_arrival_does_not_matter(seed, period):
    random, events = np.random.default_rng(seed), []
    for topic in "uy":
        arrivals = np.maximum.accumulate(50 * np.arange(60) + random.uniform(0, 200, 60))
        events += [(topic, 50 * step, step, arrival) for step, arrival in enumerate(arrivals)]
    rows = run(in_order(events), time_source="header", sample_period=period)
    assert [row[:3] for row in rows] == [(50 * step, step, step) for step in range(60)]


def test_bursts_are_no_gaps():
    events = [("u", 0, 1)] + [("y", 100 * (step // 2) + step % 2, step) for step in range(200)]
    sampler = sampler_for(sample_period=0)
    rows = run(events, sampler)
    assert sampler.aligner.period == 50 * MS
    assert {row[3] for row in rows[1:]} == {0}


def test_late_and_duplicate_messages():
    events = [
        *pairs([0, 100, 100, 200]),
        ("y", 150, -1, 210),
        ("u", 280, 280, 285),
        ("u", 250, -1, 290),
        ("y", 300, 300),
    ]
    sampler = sampler_for(time_source="header")
    assert [row[:3] for row in run(events, sampler)] == [
        (0, 0, 0),
        (100, 100, 100),
        (200, 200, 200),
        (300, 280, 300),
    ]
    assert (sampler.event_counts()["late"], sampler.event_counts()["duplicates"]) == (2, 2)


@pytest.mark.parametrize(("timeout", "expected"), [(0, [5] * 6), (0.25, [0, 0, 5, 5, 5, 0, 0, 0])])
def test_commands_sent_only_on_change(timeout, expected):
    events = [("u", 190, 5)] + [("y", time, 0) for time in range(0, 800, 100)]
    assert [row[1] for row in run(in_order(events), input_timeout=timeout)] == expected


def test_a_sample_does_not_wait_for_a_command_that_has_ceased():
    sampler = sampler_for(time_source="header")
    run(pairs(range(0, 500, 100)), sampler)
    counts = [
        len(list(sampler.push("y", joints((START + time) * MS, a=0), (START + time) * MS)))
        for time in range(500, 1200, 100)
    ]
    assert counts == [0, 0, 0, 4, 1, 1, 1]


@pytest.mark.parametrize(("source", "missed"), [("header", 3), ("receive", 9), ("header", 10**9)])
def test_a_gap_in_the_outputs_is_marked(source, missed):
    rows = run(pairs([0, 100, 200, 300 + 100 * missed, 400 + 100 * missed]), time_source=source)
    assert [row[3] for row in rows] == [None, 0, 0, missed, 0]
    assert all(time == output for time, _, output, _ in rows)


def test_max_gap_bridges_a_pause():
    assert [row[2] for row in run(pairs([0, 100, 400]), time_source="header", max_gap=0.5)] == [
        0,
        100,
        100,
        100,
        400,
    ]


@pytest.mark.parametrize("length", [700, 5000])
def test_a_jump_back_restarts_the_grid(length):
    rows = run(pairs(range(0, length, 100)) * 2, time_source="header")
    assert [row[3] for row in rows].count(None) == 2
    assert rows[-1][:3] == (length - 100,) * 3


def test_zero_stamps_and_missing_headers_use_the_receive_time_with_one_warning():
    warnings, samples = [], []
    sampler = sampler_for(warnings, inputs=["u.linear.x"], time_source="header")
    for time in range(100 * MS, 600 * MS, 100 * MS):
        samples += sampler.push("u", twist(1.0), time)
        samples += sampler.push("y", joints(0, a=2), time)
    assert [each.time // MS for each in samples] == [100, 200, 300, 400, 500]
    assert [text.partition(";")[0] for text in warnings] == [
        "u has no header",
        "y has a zero stamp",
    ]


@pytest.mark.parametrize("offset", [770, -770, 10**9])
def test_clocks_that_disagree_are_named(offset):
    sampler = sampler_for(time_source="header")
    run(
        [
            (topic, time + offset * (topic == "u"), 0, time)
            for time in range(0, 3000, 100)
            for topic in "yu"
        ],
        sampler,
    )
    assert "header clocks disagree" in sampler.obstacle()


def test_joints_may_come_in_separate_messages():
    sampler, samples = sampler_for(outputs=["y.position[a]", "y.position[b]"]), []
    for time in range(100 * MS, 400 * MS, 100 * MS):
        for topic, message in (
            ("u", joints(0, a=0)),
            ("y", joints(0, b=2)),
            ("y", joints(0, c=0, a=1)),
        ):
            samples += sampler.push(topic, message, time)
    assert [each.outputs for each in samples] == [[1, 2]] * 3


def test_queues_are_bounded_while_a_topic_is_silent():
    sampler = sampler_for()
    assert not run([("y", 100 * step, step) for step in range(3 * MOST_QUEUED)], sampler)
    assert len(sampler.aligner.outputs[0].ahead) <= MOST_QUEUED
    assert "no message on u" in sampler.obstacle()
    assert [row[:3] for row in run(pairs([600_000, 600_100]), sampler)] == [
        (600_000,) * 3,
        (600_100,) * 3,
    ]


@given(
    st.lists(st.tuples(st.sampled_from("uy"), st.integers(0, 3000)), max_size=80),
    st.sampled_from(["header", "receive"]),
    st.sampled_from([0, 0.1]),
)
def test_any_stream_gives_a_uniform_grid_without_later_values(events, source, timeout):
    rows = run(
        [(topic, time, time) for topic, time in events], time_source=source, input_timeout=timeout
    )
    for before, row in zip([None, *rows], rows, strict=False):
        assert row[2] <= row[0] + 40
        assert row[3] is None or row[0] - before[0] == 100 * (row[3] + 1)


def plan(start, rows, names=(), step=100):
    none = np.zeros(0)
    points = [
        make(
            "trajectory_msgs/JointTrajectoryPoint",
            np.array(row, float),
            none,
            none,
            none,
            make("builtin_interfaces/Duration", 0, index * step * MS),
        )
        for index, row in enumerate(rows)
    ]
    return make("trajectory_msgs/JointTrajectory", header(start * MS), list(names), points)


def future(plans, time):
    rows, planned = plans.future(time * MS, 100 * MS, 4, np.array([7.0, 8.0]))
    return None if rows is None else rows.T.tolist(), planned


def test_plans_are_held_replaced_and_expire():
    plans = Plans(["u.position[a]", "u.position[b]"])
    plans.add(plan(1200, [[1, 2], [3, 4]], ["b", "u.position[a]"]), 0)
    assert future(plans, 1000) == ([[7, 2, 4, 4], [8, 1, 3, 3]], 0)
    assert future(plans, 1100) == ([[2, 4, 4, 4], [1, 3, 3, 3]], 2)
    plans.add(plan(0, [[5], [6]], ["a"]), now=1300 * MS)
    assert future(plans, 1100) == ([[2, 5, 6, 6], [1, 1, 1, 1]], 1)
    assert future(plans, 1400) == (None, 0)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (plan(1, [[1]]), "1 positions for 2 inputs"),
        (plan(1, [[1, np.nan]]), "not finite"),
        (plan(1, [[1, 2]] * 2, step=0), "does not increase"),
        (plan(1, [[1]], ["c"]), "available: a, b"),
        (plan(1, [[1, 2]], ["a", "a"]), "once"),
    ],
)
def test_a_malformed_plan_is_refused(message, cause):
    with pytest.raises(SignalError, match=cause):
        Plans(["a", "b"]).add(message, 0)


@pytest.mark.parametrize(
    ("names", "inputs", "expected"),
    [
        (["a.data", "b.data"], ["b.data", "a.data"], [2, 1]),
        (["v.linear.x", "v.angular.x"], ["/r/v.twist.angular.x", "/r/v.twist.linear.x"], [2, 1]),
        (["left/v.data", "right/v.data"], ["/r/right/v.data", "/r/left/v.data"], [2, 1]),
        (["raw.linear.x", "raw.angular.z"], ["v.angular.z", "v.linear.x"], [2, 1]),
        (["raw.data", "b.data"], ["b.data", "muxed.data"], [2, 1]),
        (["c.data", "d.data"], ["a.data", "b.data"], [1, 2]),
    ],
)
def test_a_plan_finds_its_inputs_however_they_are_spelled(names, inputs, expected):
    message, plans = plan(1100, [[1, 2]], names), Plans(inputs)
    message.header.frame_id = IN_ORDER
    plans.add(message, 0)
    assert [column[0] for column in future(plans, 1000)[0]] == expected


def test_a_plan_for_other_topics_is_refused_unless_it_may_count_in_order():
    with pytest.raises(SignalError, match="does not name one input"):
        Plans(["left.data"]).add(plan(1, [[1]], ["right.data"]), 0)


def test_a_stray_first_stamp_is_a_gap():
    rows = run(pairs([-(10**12), 0, 100, 200, 600]), time_source="header")
    assert [row[3] for row in rows] == [None, 10**10 - 1, 0, 0, 3]


def test_a_period_too_short_for_the_outputs_is_named():
    sampler = sampler_for()
    run(pairs(range(0, 20_000, 500)), sampler)
    assert "only every 0.5 s" in sampler.remarks()[0]


def test_no_sample_is_made_at_a_period_far_below_the_outputs_spacing():
    sampler = sampler_for(sample_period=0.001)
    for topic, stamp, value in pairs(range(0, 800, 20)):
        time = (START + stamp) * MS
        assert len(list(sampler.push(topic, joints(time, a=value), time))) <= 1
    assert "set sample_period to 0.02" in sampler.obstacle()


def timings(events, **changes):
    sampler, samples = sampler_for(time_source="header", **changes), []
    for topic, stamp, value in in_order(events):
        time = (START + stamp) * MS
        samples += sampler.push(topic, joints(time, a=value), time)
    return sampler, [*samples, *sampler.finish()]


@given(st.integers(0, 999), st.sampled_from([7, 20, 100, 330]))
def test_the_samples_keep_the_area_under_a_command(seed, interval):
    random = np.random.default_rng(seed)
    times = np.arange(random.integers(-interval, 0), 3000, interval)
    values = np.where((times > 500) & (times < 2000), random.normal(size=len(times)), 0)
    events = list(zip("u" * len(times), times.tolist(), values, strict=True))
    _, samples = timings(events + [("y", time, 0) for time in range(0, 3000, 100)])
    _, _, phases, _, excess, _ = np.transpose([sample.timings[0] for sample in samples])
    lengths = 100 * (1 + np.diff(phases))
    means = np.ravel([sample.inputs for sample in samples[:-1]]) + excess[1:]
    assert lengths @ means == pytest.approx(interval * values.sum())


def test_a_step_an_expiry_and_an_output_keep_their_own_times():
    events = [("u", 130, 5)] + [("y", time, time) for time in range(0, 600, 30)]
    _, samples = timings(events, input_timeout=0.25)
    assert [sample.inputs[0] for sample in samples[:5]] == [0, 0, 5, 5, 0]
    assert [samples[row].timings[0].phase for row in (2, 4)] == pytest.approx([-0.7, -0.2])
    assert [sample.timings[1].age for sample in samples[:4]] == pytest.approx([0, 0.1, -0.1, 0])


def test_a_repeated_value_is_as_old_as_its_first_message():
    values = np.random.default_rng(0).normal(size=61)
    events = [("u", 0, 1)] + [("y", t, values[(t + 70) // 100]) for t in range(0, 6000, 10)]
    assert timings(events)[1][-1].timings[1].age == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("sent", "timeout", "ceased"),
    [(range(0, 5000, 100), 0, True), (range(0, 5000, 100), 0.5, False), ([0, 100, 3000], 0, False)],
)
def test_only_a_regular_command_can_cease(sent, timeout, ceased):
    events = [("u", time, 1) for time in sent] + [("y", time, 0) for time in range(0, 7000, 100)]
    sampler, samples = timings(events, input_timeout=timeout)
    assert (samples[-1].timings[0].standing == Standing.CEASED) == ceased
    assert any("u came regularly and has ceased" in text for text in sampler.advice()) == ceased
