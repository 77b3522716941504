"""A driver takes over at times, and the signal `engaged` says when."""

import csv

import numpy as np
import pytest
from support.bags import joints, make, twist, write_bag
from support.flights import START, lag, white

from great_ros import Identifier
from great_ros.configuration.playback import remappings
from great_ros.offline.replay import replay
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.signals.settings import SignalSettings

ROWS, PERIOD, NANOSECONDS = 1200, 0.05, 50_000_000
GAIN, TIME_CONSTANT, DEAD_TIME = 2, 0.2, 0.1
TIMES = np.arange(ROWS) * PERIOD
# From which row to which the driver steers.
TAKE_OVERS = ((0, 40), (300, 500), (800, 803), (1150, ROWS))
ENGAGED = ~np.any([(a <= np.arange(ROWS)) & (np.arange(ROWS) < b) for a, b in TAKE_OVERS], axis=0)
CHANGES = np.flatnonzero(np.diff(ENGAGED, prepend=True))
U, DRIVER = (np.repeat(white(seed, ROWS // 6), 6, axis=0) for seed in (0, 1))
ACTING = np.where(ENGAGED[:, None], U, 3 * DRIVER)
Y = GAIN * lag(ACTING, TIME_CONSTANT / PERIOD, round(DEAD_TIME / PERIOD)) + 0.01 * white(2, ROWS)
U, Y = U[:, 0], Y[:, 0]
OF_TABLE = ["--input", "u", "--output", "y"]
OF_BAG = ["--input", "/cmd.linear.x", "--output", "/state.position[y]"]


def write_table(path, **columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def drive(tmp_path, flag=ENGAGED * 1):
    return write_table(tmp_path / "drive.csv", time=TIMES.round(2), u=U, y=Y, auto=flag)


def bag(tmp_path, flags=None, silent=()):
    """`flags` are (row, value). The topics in `silent` are not published during a take-over."""
    flags = [(row, bool(ENGAGED[row])) for row in CHANGES] if flags is None else flags
    messages = [
        ("/auto", START + round(row * NANOSECONDS) - 1000, make("std_msgs/Bool", value))
        for row, value in flags
    ]
    for row in range(ROWS):
        time = START + row * NANOSECONDS
        state = joints(time, y=Y[row], mode=1 + ENGAGED[row])
        both = ("/cmd", time, twist(U[row])), ("/state", time + 1000, state)
        messages += [each for each in both if ENGAGED[row] or each[0] not in silent]
    return write_bag(tmp_path / "bag", sorted(messages, key=lambda message: message[1]))


def read(path, engaged, inputs="u", outputs="y", **settings):
    """The stream and its samples. Any warning fails the test."""
    source = open_source(path, ReadOptions(warn=pytest.fail))
    signals = SignalSettings(inputs=[inputs], outputs=[outputs], engaged=engaged, **settings)
    stream = stream_of(source, signals)
    samples = list(stream.samples)
    source.close()
    return stream, samples


def rows_of(samples):
    return [int(np.abs(Y - sample.outputs[0]).argmin()) for sample in samples]


def check_engaged_rows(stream, samples):
    rows = np.flatnonzero(ENGAGED)
    assert rows_of(samples) == rows.tolist()
    assert [sample.inputs[0] for sample in samples] == pytest.approx(U[rows])
    assert [sample.missed for sample in samples[1:]] == (np.diff(rows) - 1).tolist()
    assert stream.period == NANOSECONDS
    assert stream.start == pytest.approx(rows[0] * NANOSECONDS, abs=NANOSECONDS / 10)
    assert {name for name, count in stream.counts().items() if count} == {"disengaged_samples"}


def check_result(result):
    (response,) = result["model"]["responses"]
    figures = [response[name]["value"] for name in ("gain", "time_constant", "dead_time")]
    assert figures == pytest.approx([GAIN, TIME_CONSTANT, DEAD_TIME], rel=0.03)
    assert response["fit"] > 0.95
    assert (result["model"]["start"], result["model"]["end"]) == pytest.approx((2, 57.5), abs=0.11)
    assert (result["samples"], result["warnings"]) == (ENGAGED.sum(), [])
    assert result["events"]["disengaged_samples"] == ROWS - ENGAGED.sum()


def test_a_table_gives_the_robots_figures_and_true_times(great, tmp_path):
    options = ["--engaged", "auto", "--csv", "out.csv", "--json"]
    check_result(great("replay", drive(tmp_path), *OF_TABLE, *options).json)
    times = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=0)
    rows = np.round(times / PERIOD).astype(int)
    assert ENGAGED[rows].all()
    assert rows[-1] == 1149


def test_a_bag_gives_the_robots_figures_with_a_parameter_file(great, tmp_path):
    (tmp_path / "a.yaml").write_text("/**: {ros__parameters: {engaged: /auto.data}}")
    path = bag(tmp_path, silent=["/cmd"])
    result = great("replay", path, *OF_BAG, "--params", "a.yaml", "--json").json
    check_result(result)
    assert list(result["clocks"]) == ["/cmd", "/state"]


@pytest.mark.parametrize(
    ("engaged", "on", "off"),
    [
        ("auto", "True", "False"),
        ("auto", "TRUE", "false"),
        ("auto", "-0.5", "NaN"),
        ("auto == 2", "2", "3"),
        ("auto==0", "0", "nan"),
        ("(auto > 1500) * (abs(u) <= 1e3)", "1900", "1100"),
    ],
)
def test_the_ways_to_write_it_in_a_table(tmp_path, engaged, on, off):
    check_engaged_rows(*read(drive(tmp_path, np.where(ENGAGED, on, off)), engaged))


def test_a_column_that_is_filled_only_on_change_does_not_expire(tmp_path):
    flag = np.where(np.isin(np.arange(ROWS), CHANGES), ENGAGED.astype(str), "")
    check_engaged_rows(*read(drive(tmp_path, flag), "auto", input_timeout=0.2))


def test_a_folder_with_a_table_of_the_changes(tmp_path):
    drive(tmp_path)
    write_table(tmp_path / "mode.csv", time=TIMES[CHANGES].round(2), on=ENGAGED[CHANGES])
    check_engaged_rows(*read(tmp_path, "mode.on", "drive.u", "drive.y"))


@pytest.mark.parametrize("time_source", ["auto", "receive"])
@pytest.mark.parametrize("silent", [[], ["/cmd"], ["/cmd", "/state"]])
def test_a_bool_on_change_while_other_topics_fall_silent(tmp_path, silent, time_source):
    path = bag(tmp_path, silent=silent)
    check_engaged_rows(*read(path, "auto.data", *OF_BAG[1::2], time_source=time_source))


def test_a_field_of_the_outputs_own_message(tmp_path):
    check_engaged_rows(*read(bag(tmp_path), "/state.position[mode] == 2", *OF_BAG[1::2]))


def test_a_regular_command_must_come_again_after_a_take_over(tmp_path):
    path = bag(tmp_path, [(40, True), (300, False), (480, True), (700, False)], silent=["/cmd"])
    _, samples = read(path, "/auto.data", *OF_BAG[1::2])
    assert rows_of(samples) == [*range(40, 300), *range(500, 700)]


def test_each_engaged_stretch_is_a_run_without_a_lead_in(tmp_path):
    """The second take-over falls between two samples."""
    flags = [(0, True), (100, False), (103, True), (200.3, False), (200.6, True), (300, False)]
    _, samples = read(bag(tmp_path, flags), "/auto.data", *OF_BAG[1::2])
    identifier = Identifier(1, 1)
    list(replay(samples, identifier, {}))
    runs = identifier.stretch()[0].runs
    assert [(run.start, run.start + len(run)) for run in runs] == [(0, 100), (103, 201), (202, 300)]


def test_start_and_end_count_from_the_first_row(great, tmp_path):
    arguments = ["replay", drive(tmp_path), *OF_TABLE, "--engaged", "auto"]
    out = great(*arguments, "--start", 20, "--end", 58.01).out
    assert "647 samples" in out
    assert f"Samples left out as not engaged: {100 + 3 + 11}" in out
    assert "no engaged sample lies" in great(*arguments, "--start", 16, "--end", 20, status=2).err


def test_the_user_is_told_why_nothing_is_engaged(great, tmp_path):
    def error(path, signals, engaged):
        return great("replay", path, *signals, "--engaged", engaged, status=2).err

    table, path = drive(tmp_path), bag(tmp_path, [(5, False)])
    assert "auto == 7 has never been true" in error(table, OF_TABLE, "auto == 7")
    assert "no column 'atuo'" in error(table, OF_TABLE, "atuo")
    assert "/auto.data has never been true" in error(path, OF_BAG, "/auto.data")
    assert "no topic '/on'" in error(path, OF_BAG, "/on.data")
    assert "/auto is not a number" in error(path, OF_BAG, "/auto")
    assert "no value of /state.position[on]" in error(path, OF_BAG, "/state.position[on]")
    assert "must be one value" in error(path, OF_BAG, "/state.position[:]")


@pytest.mark.parametrize(("engaged", "topics"), [("mode.data == 2", {"/mode"}), ('""', set())])
def test_a_launch_plays_its_topic_too(tmp_path, engaged, topics):
    file = tmp_path / "a.yaml"
    file.write_text(f"/**:\n  ros__parameters:\n    inputs: [u.data]\n    engaged: {engaged}")
    assert set(remappings(file, "")) == {"/u", "/identifier/input_plan", "/clock"} | topics
