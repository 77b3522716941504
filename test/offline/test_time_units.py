import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from great_ros.offline.inspection import Summary
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.signals.settings import SignalSettings

MILLISECOND = 10**6


def period(folder, name, start, step, **options):
    """The period in nanoseconds, and whether the unit was in doubt."""
    path, warnings = folder / "log.csv", []
    rows = "".join(f"{start + step * row},{row % 3},{row % 7}\n" for row in range(60))
    path.write_text(f"{name},u,y\n" * bool(name) + rows)
    source = open_source(path, ReadOptions(warn=warnings.append, **options))
    stream = stream_of(source, SignalSettings(inputs=["2"], outputs=["3"]))
    assert [each.outputs for each in stream.samples] == [[row % 7] for row in range(60)]
    return stream.period, any("--time-unit" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("step", "names"),
    [
        (
            4000,
            "TimeUS|timeus|time_usec|micros|micros()|timestamp_us|Time (µs)|t [uSec]|IMU.TimeUS",
        ),
        (4, "TimeMS|millis|time_boot_ms|Time (msec)|uptime_ms|ms|currentMillis|Milliseconds"),
        (4 * 10**6, "timestampNs|nanos|time_nsec|time_ns_boot"),
    ],
)
def test_a_name_gives_the_unit(tmp_path, step, names):
    for name in names.split("|"):
        assert period(tmp_path, name, 5000 * step, step) == (4 * MILLISECOND, False), name


@pytest.mark.parametrize(
    ("name", "start", "step", "milliseconds"),
    [
        ("timestamp", 20 * 10**6, 4000, 4),
        ("timestamp", 0, 20_000, 20),
        # These have the size of epoch seconds and of epoch milliseconds.
        ("timestamp", 17 * 10**8, 4000, 4),
        ("timestamp", 17 * 10**11, 10**7, 10),
        ("time", 5 * 10**10, 10**7, 10),
        ("timestamp", 17 * 10**8, 3600, 3_600_000),
        ("time", 0, 20, 20_000),
        ("time", 81_234, 1, 1000),
    ],
)
def test_a_guess_is_told_and_the_flag_overrules_it(tmp_path, name, start, step, milliseconds):
    assert period(tmp_path, name, start, step) == (milliseconds * MILLISECOND, True)
    assert period(tmp_path, name, start, step, time_unit="us") == (step * 1000, False)


@pytest.mark.parametrize(("start", "step"), [(0, 1), (0, 0.25), (17 * 10**8, 2), (5000.5, 0.25)])
def test_plain_seconds_raise_no_doubt(tmp_path, start, step):
    assert period(tmp_path, "timestamp", start, step) == (step * 10**9, False)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_a_headerless_column_of_epoch_times(tmp_path, per_second):
    step = per_second // 4 or 0.25
    found, doubt = period(tmp_path, "", 17 * 10**8 * per_second, step)
    assert (found, doubt) == (250 * MILLISECOND, False)


@pytest.mark.parametrize(("name", "step"), [("", 5), ("micros", -5), ("Ts", 5), ("position", 5)])
def test_other_columns_are_not_the_time(tmp_path, name, step):
    assert period(tmp_path, name, 1500, step) == (10**9, step > 0), "a rising one is suggested"


def test_the_flag_reaches_the_table(great, tmp_path):
    (tmp_path / "log.csv").write_text("time,y\n" + "".join(f"{20 * k},{k}\n" for k in range(30)))
    result = great("inspect", "log.csv", "--time-unit", "ms", "--json")
    assert (result.json["topics"][0]["rate"], result.err) == (50, "")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([0, 0.1, 0.9]), st.sampled_from([0.001, 0.05]))
def test_a_table_s_gaps_are_counted_as_a_bag_s(seed, jitter, share):
    random = np.random.default_rng(seed)
    steps = 1e7 * (1 + jitter * random.uniform(-1, 1, 3000))
    steps *= np.where(random.random(3000) < share, random.choice([-3, 0, 3, 6, 50], 3000), 1)
    times = steps.astype(np.int64).cumsum()
    at_once, one_by_one = Summary("", "", messages=len(times)), Summary("", "")
    at_once.set_times(times)
    for time in times.tolist():
        one_by_one.add_time(time)
    assert at_once.figures() == one_by_one.figures()
