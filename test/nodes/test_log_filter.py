"""Which statuses reach the log. The node has one every half second."""

import pytest

from great_ros.core.results import State
from great_ros.nodes.log_filter import LogFilter

MOVING = State.TRACKING, "the inputs vary enough (order 2, excitation 0.03)"
STILL = State.POORLY_EXCITED, "input 1 has not moved for 12 samples"
SMOOTH = State.POORLY_EXCITED, "the inputs are too smooth or move together"
STALE = State.STALE, "no message on /odom for 2 s"
JOB = [MOVING] * 3 + [SMOOTH, STILL] * 2


def logged(statuses, remarks=lambda _: [], advice=lambda _: "", changes=lambda _: 0):
    """The lines by their times. The functions take the time."""
    log, lines = LogFilter(), {}
    for index, (state, reason) in enumerate(statuses):
        now = index / 2
        if line := log.line(now, state, reason, remarks(now), advice(now), {"it": changes(now)}):
            lines[now] = line
    return lines


def test_a_start_is_logged_at_once_and_a_job_with_short_stops_adds_nothing():
    start = [(State.WAITING, "no sample yet")] * 4 + [(State.WARMING_UP, "3 of 40 samples")] * 4
    lines = logged(start + JOB * 1000)
    assert [(now, line.text.partition(":")[0], line.is_warning) for now, line in lines.items()] == [
        (0, "waiting", True),
        (2, "warming up", False),
        (4, "tracking", False),
    ]


def test_an_hour_of_long_drives_and_pauses_takes_a_few_lines():
    assert list(logged(([MOVING] * 60 + [STILL] * 60) * 60)) == [0, 40.5, 80.5]


def test_a_state_is_logged_once_it_has_lasted_whatever_its_reasons():
    lines = logged([MOVING] * 4 + [SMOOTH, STILL] * 1000)
    assert list(lines) == [0, 12.5]
    assert lines[12.5].text.startswith("poorly excited: ")


def test_a_reason_is_logged_once_it_has_lasted():
    late = State.TRACKING, "the outputs answer after 30 samples; raise sample_period"
    assert logged([MOVING] * 4 + [late] * 100)[12.5].text.endswith("raise sample_period")


@pytest.mark.parametrize("state", [State.WAITING, State.STALE, State.NO_EFFECT, State.CHANGED])
def test_trouble_and_its_end_are_logged_at_once(state):
    lines = logged(JOB * 10 + [(state, "why")] * 4 + JOB * 10)
    assert list(lines) == [0, 35, 37]
    assert (lines[35], lines[37].is_warning) == ((f"{state}: why", True), False)


def test_lasting_trouble_is_repeated_ever_more_seldom():
    assert list(logged([STALE] * 400)) == [0, 10.5, 31, 71.5, 152]


def test_a_warning_is_logged_at_once_and_not_again_for_each_stop():
    lines = logged(JOB * 20, remarks=lambda now: ["overloaded"] if 20 <= now < 28 else [])
    assert list(lines) == [0, 20, 28]
    assert lines[20].is_warning
    assert lines[20].text.endswith("; overloaded")


def test_advice_is_logged_when_it_first_comes():
    lines = logged(JOB * 20, advice=lambda now: "raise sample_period" if now % 10 >= 5 else "")
    assert list(lines) == [0, 5]
    assert lines[5].text.endswith("; raise sample_period")


@pytest.mark.parametrize(("at", "due"), [(20, 20), (0.5, 1.5)])
def test_a_change_is_logged_even_if_no_status_showed_it(at, due):
    lines = logged(JOB * 20, changes=lambda now: 7 + (now >= at))
    assert list(lines) == [0, due]
    assert lines[due].is_warning
    assert lines[due].text.endswith("so it may have changed")


@pytest.mark.parametrize("names", [("joint1", "joint2"), ("/y.data[0]", "/y.data[1]")])
def test_a_warning_of_another_numbered_signal_is_news_and_a_count_is_not(names):
    lines = logged(JOB * 2, remarks=lambda now: [f"{names[now >= 4]} lost {now:.1e} samples"])
    assert list(lines) == [0, 4]
