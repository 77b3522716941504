"""Times that come in several columns, as text, under another name, or not at all."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from great_ros import GreatError
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.offline.sources.coarse_time import spread_ticks
from great_ros.signals.settings import SignalSettings

ROWS, PERIOD = 400, 20_000_000
OUTPUTS = [[row % 7 + row % 3 / 4] for row in range(ROWS)]
# The year ends in the middle of the table.
START = datetime(2024, 12, 31, 23, 59, 56, 300_000)
MOMENTS = [START + timedelta(milliseconds=20 * row) for row in range(ROWS)]
STAMPS = [divmod(1_700_000_000_300_000_000 + PERIOD * row, 10**9) for row in range(ROWS)]


def read(folder, names, times, sample_period=0, delimiter=",", **options):
    lines = [f"{names},u,y"] * bool(names)
    lines += [f"{time},{row % 3},{OUTPUTS[row][0]}" for row, time in enumerate(times)]
    (path := folder / "log.csv").write_text("\n".join(lines).replace(",", delimiter) + "\n")
    warnings = []
    table = open_source(path, ReadOptions(warn=warnings.append, **options))
    signals = SignalSettings(
        inputs=table.names[-2:-1], outputs=table.names[-1:], sample_period=sample_period
    )
    stream = stream_of(table, signals)
    assert [sample.outputs for sample in stream.samples] == OUTPUTS
    return stream, " ".join(warnings)


def stamps(per_second=10**9, form="{0},{1}", start=0):
    return [form.format(sec - start, rest * per_second // 10**9) for sec, rest in STAMPS]


def moments(form):
    return [moment.strftime(form) for moment in MOMENTS]


KNOWN = {
    "sec,nanosec": stamps(),
    "header.stamp.sec,header.stamp.nanosec": stamps(),
    "/odom/header/stamp/sec,/odom/header/stamp/nanosec": stamps(start=1_700_000_000),
    "nanosec,sec": stamps(form="{1},{0}"),
    "secs,nsecs": stamps(),
    "seconds,nanoseconds": stamps(),
    "time_sec,time_usec": stamps(10**6),
    "tv_sec,tv_nsec": stamps(),
    "stampSec,frame,stampNanosec": stamps(form="{0},base,{1}"),
    "": stamps(form="{0},{1},base"),
    "time_s,time_ms": [f"{row / 50},{20 * row}" for row in range(ROWS)],
    "Date,Time": moments("%Y-%m-%d,%H:%M:%S.%f"),
    "time,date": moments("%H:%M:%S.%f,%m/%d/%Y"),
    "Datum,Uhrzeit": moments("%d.%m.%Y,%H:%M:%S.%f"),
    "date,t": [f"2024-03-01,{row / 50}" for row in range(ROWS)],
    "date,clock": moments("%Y%m%d,%H:%M:%S.%f"),
    "Date,Time of day": moments("%Y/%m/%d,%I:%M:%S.%f %p"),
    "Date,Time,ms": [f"{at:%Y-%m-%d,%H:%M:%S},{at.microsecond // 1000}" for at in MOMENTS],
    "time": moments("%M:%S.%f"),
    "elapsed": [f"{99 + row // 200}:{(56 + row / 50) % 60:05.2f}" for row in range(ROWS)],
    "clock": [text[:-3] for text in moments("%H:%M:%S:%f")],
    "when": [moment.isoformat() for moment in MOMENTS],
    "min,sec": [f"{3 + row // 200},{(56 + row / 50) % 60:.2f}" for row in range(ROWS)],
}


@pytest.mark.parametrize("names", KNOWN)
def test_a_time_in_any_known_form_needs_no_word(tmp_path, names):
    stream, said = read(tmp_path, names, KNOWN[names])
    assert (stream.period, stream.timed, said) == (PERIOD, True, "")


def test_a_date_and_a_time_between_spaces(tmp_path):
    for names in ("date,time", "time"):
        stream, said = read(tmp_path, names, moments("%Y-%m-%d,%H:%M:%S.%f"), delimiter=" ")
        assert (stream.period, stream.output_names, said) == (PERIOD, ["y"], "")


@pytest.mark.parametrize("per_second", [10**3, 10**6])
def test_a_nameless_fraction_gets_its_unit_from_its_size(tmp_path, per_second):
    assert read(tmp_path, "a,b", stamps(per_second), time_column="a,b")[0].period == PERIOD


def test_a_unit_that_a_clock_cannot_have_is_refused(tmp_path):
    with pytest.raises(GreatError, match="must be s or min"):
        read(tmp_path, "time", moments("%M:%S.%f"), time_unit="h")
    assert read(tmp_path, "time", moments("%H:%M:%S.%f"), time_unit="min")[0].period == PERIOD


def test_a_period_that_is_a_slower_sensors_is_named(tmp_path):
    values = np.random.default_rng(0).normal(size=ROWS // 5).repeat(5)
    rows = "".join(f"{row / 50},{row % 3},{value}\n" for row, value in enumerate(values))
    (path := tmp_path / "log.csv").write_text("time,u,y\n" + rows)
    warnings = []
    table = open_source(path, ReadOptions(warn=warnings.append))
    list(stream_of(table, SignalSettings(inputs=["u"], outputs=["y"])).samples)
    assert "its sensor's: 0.1 s" in warnings[0]


@pytest.mark.parametrize(
    ("names", "given"), [("a,b", "a,b"), ("a,b", "1,2"), ("stamp.sec,stamp.nsec", "stamp.sec")]
)
def test_the_flag_takes_parts(tmp_path, names, given):
    stream, said = read(tmp_path, names, stamps(), time_column=given)
    assert (stream.period, said) == (PERIOD, "")


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("date,time", moments("%Y-%m-%d,%H:%M:%S")),
        ("time", moments("%M:%S")),
        ("time", [text[:-5] for text in moments("%M:%S.%f")]),
        ("sec", stamps(form="{0}")),
    ],
)
def test_a_coarse_clock_loses_no_row(tmp_path, names, times):
    stream, said = read(tmp_path, names, times)
    assert stream.period == PERIOD
    assert "spread evenly" in said


@settings(max_examples=30)
@given(st.floats(1.3, 60), st.floats(0, 1))
def test_spread_times_are_within_a_row_of_the_truth(rows_per_tick, phase):
    truth = (phase + np.arange(600) / rows_per_tick) * 1e9
    error = spread_ticks((truth // 1e9 * 1e9).astype(np.int64)) - truth
    assert np.ptp(error) < 2e9 / rows_per_tick


def test_two_fields_are_minutes_and_seconds_unless_told(tmp_path):
    times = [f"{row // 60}:{row % 60:02}" for row in range(ROWS)]
    stream, said = read(tmp_path, "time", times)
    assert (stream.period, "--time-unit min" in said) == (10**9, True)
    stream, said = read(tmp_path, "time", times, time_unit="min")
    assert (stream.period, said) == (60 * 10**9, "")


@pytest.mark.parametrize(
    ("names", "form", "step"),
    [
        ("Zeit", "{1:g}", 0.02),
        ("", "{1:g}", 0.02),
        ("n,tiempo", "{0},{1:g}", 0.02),
        ("Zeit [ms]", "{1}", 20),
    ],
)
def test_a_column_that_rises_evenly_is_taken_for_the_time_and_named(tmp_path, names, form, step):
    times = [form.format(row, step * row) for row in range(ROWS)]
    stream, said = read(tmp_path, names, times)
    assert (stream.period, "--time none" in said) == (PERIOD, True)
    stream, said = read(tmp_path, names, times, sample_period=0.5)
    assert (stream.period, stream.timed, said) == (5 * 10**8, False, "")


@pytest.mark.parametrize(
    ("times", "advice"),
    [
        (range(ROWS), "if column a is the time, --time a"),
        ([min(row, 200) / 50 for row in range(ROWS)], "name its time column with --time"),
    ],
    ids=["a counter", "a ramp that ends"],
)
def test_where_no_time_is_known_that_is_said(tmp_path, times, advice):
    stream, said = read(tmp_path, "a", times)
    assert (stream.timed, "no time is known" in said, advice in said) == (False, True, True)
    assert read(tmp_path, "a", times, time_column="none")[1] == ""


def test_a_spreadsheets_days_are_told_from_seconds(tmp_path):
    stream, said = read(
        tmp_path, "timestamp", [f"{45365.4 + row / 86400:.10f}" for row in range(ROWS)]
    )
    assert (stream.period, "reading it as d" in said) == (10**9, True)


def test_a_blank_or_a_late_row_does_not_hide_a_time_in_parts(tmp_path):
    rows = "".join(f"{time},1\n" for time in ["1700000000,", stamps()[5], *stamps()])
    (path := tmp_path / "log.csv").write_text("sec,nanosec,y\n" + rows)
    assert open_source(path, ReadOptions()).time_name == "sec,nanosec"


def test_a_bad_date_is_named(tmp_path):
    times = moments("%Y-%m-%d %H:%M:%S.%f")
    times[300] = "2024-13-45 10:00:00"
    with pytest.raises(GreatError, match="column time: '2024-13-45 10:00:00' is not a date"):
        read(tmp_path, "time", times)
