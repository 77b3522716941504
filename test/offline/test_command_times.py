"""The figures of a robot whose commands did not act just as the samples have them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bags import joints, write_bag
from support.flights import START, lag, steps, white

from great_ros import Identifier, Model
from great_ros.offline.sources.coarse_time import comes_in_bursts, spread_bursts

# The robot is simulated for so many milliseconds. Its figures are in seconds.
TICKS = np.arange(40_000)
FIGURES = {"gain": 0.9, "time_constant": 0.2, "dead_time": 0.13}
IN_TABLE = ["--input", "u", "--output", "y", "--json"]
IN_BAG = ["--input", "/u.position[a]", "--output", "/y.position[a]", "--json"]


def robot(u, noise=0.002):
    return 0.9 * lag(u, 200, 130) + noise * white(1, len(u)).ravel()


def wandering(time_scale=150):
    values = lag(lag(white(2, len(TICKS)).ravel(), time_scale), time_scale)
    return values / values.std()


def as_sent(sent, values, timeout=np.inf):
    last = sent.searchsorted(TICKS, "right") - 1
    return np.where((last >= 0) & (TICKS - sent[last] < timeout), values[last], 0)


def bag(folder, **topics):
    """Each topic has its milliseconds and its values."""
    rows = sorted(
        (START + int(tick) * 10**6, name, value)
        for name, (ticks, values) in topics.items()
        for tick, value in zip(ticks, values, strict=True)
    )
    return write_bag(folder / "bag", [(f"/{name}", t, joints(t, a=x)) for t, name, x in rows])


def table(path, names, *columns):
    np.savetxt(path, np.transpose(columns), "%.12g", ",", header=names, comments="")
    return path


def response(run, pair=0):
    return run.json["model"]["responses"][pair]


def assert_true_figures(found, reading="held", within=0.004):
    assert (found["kind"], found["reading"], found["nonlinearities"]) == (
        "first order",
        reading,
        {},
    )
    for name, truth in FIGURES.items():
        assert found[name]["value"] == pytest.approx(truth, abs=within), name
    assert found["dead_time"]["low"] - 5e-4 < 0.13 < found["dead_time"]["high"] + 5e-4


@pytest.mark.parametrize(("first", "interval"), [(45, 100), (80, 100), (7, 20), (13, 137)])
def test_the_commands_phase_and_rate_do_not_matter(great, tmp_path, first, interval):
    sent = TICKS[first::interval]
    u = steps(0, len(sent), 1 + 100 // interval, 900 // interval).ravel()
    source = bag(tmp_path, u=(sent, u), y=(TICKS[::100], robot(as_sent(sent, u))[::100]))
    assert_true_figures(response(great("replay", source, *IN_BAG)))


def test_quick_commands_count_by_their_mean(great, tmp_path):
    u = white(0, 4000).ravel()
    y = robot(as_sent(TICKS[::10], u))
    run = great("replay", bag(tmp_path, u=(TICKS[::10], u), y=(TICKS[::50], y[::50])), *IN_BAG)
    assert response(run)["gain"]["value"] == pytest.approx(0.9, rel=0.03)
    # On the values at the samples alone, the gain is 0.2 and the fit 0.1.
    assert response(run)["fit"] > 0.7


def test_each_output_counts_from_its_own_times(great, tmp_path):
    sent = TICKS[55::100]
    u = steps(0, len(sent), 1, 9).ravel()
    y = robot(as_sent(sent, u))
    topics = {"y": (TICKS[::20], y[::20]), "z": (TICKS[35::100], y[35::100])}
    source = bag(tmp_path, u=(sent, u), **topics)
    run = great("replay", source, *IN_BAG, "--output", "/z.position[a]", "--sample-period", 0.2)
    for pair in (0, 1):
        assert_true_figures(response(run, pair), within=0.008)


def test_a_state_file_keeps_the_commands_times(great, tmp_path):
    sent = TICKS[45::100]
    u = steps(0, len(sent), 1, 9).ravel()
    source = bag(tmp_path, u=(sent, u), y=(TICKS[::100], robot(as_sent(sent, u))[::100]))
    great("replay", source, *IN_BAG, "--save-state", "state.npz")
    dead_time = Identifier.load("state.npz").model().response(0, 0).dead_time
    assert dead_time.value == pytest.approx(1.3, abs=0.04)


def test_a_table_that_repeats_a_slowly_logged_command(great, tmp_path):
    u = wandering()
    rows = TICKS[::10] / 1000, u[::100].repeat(10), robot(u)[::10]
    source = table(tmp_path / "log.csv", "time,u,y", *rows)
    assert_true_figures(response(great("replay", source, *IN_TABLE)), "smooth", within=0.008)
    assert "read as changing smoothly" in great("replay", source, *IN_TABLE[:-1]).out


def test_a_log_that_is_slower_than_twice_the_dead_time(great, tmp_path):
    u = wandering(300)
    rows = TICKS[::20] / 1000, u[::400].repeat(20), robot(u)[::20]
    found = response(great("replay", table(tmp_path / "log.csv", "time,u,y", *rows), *IN_TABLE))
    assert found["dead_time"]["low"] < 0.13 < found["dead_time"]["high"]


def test_steps_that_were_logged_slowly_widen_the_dead_time(great, tmp_path):
    u = steps(0, len(TICKS), 200, 900).ravel()
    rows = TICKS[::20] / 1000, u[::100].repeat(5), robot(u)[::20]
    found = response(great("replay", table(tmp_path / "log.csv", "time,u,y", *rows), *IN_TABLE))
    assert found["dead_time"]["low"] < 0.085 < 0.125 < found["dead_time"]["high"]


def test_a_files_name_does_not_decide_the_reading(great, tmp_path):
    u = wandering()[::100]
    table(tmp_path / "cmd_1.csv", "timestamp,u", TICKS[::100] / 1000, u)
    table(tmp_path / "odom_1.csv", "timestamp,y", TICKS[::10] / 1000, robot(u.repeat(100))[::10])
    run = great("replay", tmp_path, "--input", "cmd_1.u", "--output", "odom_1.y", "--json")
    assert_true_figures(response(run))
    assert not run.json["interpolated_inputs"]


@pytest.mark.parametrize(
    "sent", [TICKS[::1000], np.random.default_rng(0).integers(100, 1500, 45).cumsum()]
)
def test_a_watchdog_is_found_with_its_timeout(great, tmp_path, sent):
    u = steps(0, len(sent), 1, 3).ravel()
    source = bag(tmp_path, u=(sent, u), y=(TICKS[::50], robot(as_sent(sent, u, 570))[::50]))
    run = great("replay", source, *IN_BAG, "--save-model", "model.json")
    assert_true_figures(response(run), "expiring")
    assert response(run)["timeout"] == pytest.approx(0.57, abs=0.005)
    assert "Set input_timeout to 0.57" in run.err
    assert Model.load("model.json").response(0, 0).timeout == pytest.approx(11.4, abs=0.1)
    assert_true_figures(response(great("replay", source, *IN_BAG, "--input-timeout", 0.57)))


def test_the_time_after_a_regular_command_has_ceased_is_left_out(great, tmp_path):
    sent = TICKS[:25_000:50]
    u = steps(0, len(sent), 4, 20).ravel()
    y = robot(np.where(TICKS < 25_000, as_sent(sent, u), wandering(400)))
    run = great("replay", bag(tmp_path, u=(sent, u), y=(TICKS[::50], y[::50])), *IN_BAG)
    assert_true_figures(response(run))
    assert run.json["model"]["end"] == pytest.approx(25, abs=0.06)
    assert "/u came regularly and has ceased" in run.err


@pytest.mark.parametrize(("rows", "integrates"), [(2, False), (30, False), (4, True)])
def test_an_output_that_moves_before_its_input_has_no_figures(great, tmp_path, rows, integrates):
    u = steps(0, 1500, 10, 50).ravel()
    y = lag(u, 7).cumsum() / 20 if integrates else lag(u, 7)
    columns = (
        np.arange(1500 - rows) / 50,
        u[:-rows],
        y[rows:] + 0.01 * white(0, 1500 - rows).ravel(),
    )
    found = response(great("replay", table(tmp_path / "log.csv", "t,u,y", *columns), *IN_TABLE))
    assert (found["kind"], "moves before the input" in found["reason"]) == ("unknown", True)


@pytest.mark.parametrize("interval", [6, 40])
@pytest.mark.parametrize("seed", range(3))
def test_a_controllers_answer_to_a_disturbance_is_not_taken_for_the_robot(
    great, tmp_path, interval, seed
):
    """Commands that are quicker or slower than the samples must not let the fit see the future."""
    y, sent = 1.4 * lag(white(seed, 1500).ravel(), 10), TICKS[3:30_000:interval]
    u = 0.15 * steps(seed, len(sent), 1, 600 // interval).ravel()
    state, pole, acting = 0.0, np.exp(-1 / 100), np.zeros(31_000)
    for tick in range(30_000):
        if tick % 20 == 0:
            y[tick // 20] += state
        if tick % interval == 3:
            u[tick // interval] -= y[tick // 20]
            acting[tick + 30 : tick + 30 + interval] = u[tick // interval]
        state = pole * state + (1 - pole) * acting[tick]
    run = great("replay", bag(tmp_path, u=(sent, u), y=(TICKS[:30_000:20], y)), *IN_BAG)
    assert response(run)["kind"] == "unknown" or response(run)["gain"]["value"] > 0


def in_bursts(seed, size, count):
    """When rows that are sampled every 20 ms arrive, in nanoseconds."""
    random, rows = np.random.default_rng(seed), np.arange(count)
    ends = random.integers(size // 2 + 1, size + size // 2 + 1, count).cumsum()
    burst = ends.searchsorted(rows, "right")
    delays = random.integers(0, 4_000_000, count)
    return ends[burst] * 20_000_000 + delays[burst] + (rows - ends[burst]) * 250_000


@given(st.integers(0, 999), st.integers(2, 30))
def test_rows_in_bursts_are_spread_to_within_half_a_row(seed, size):
    times = in_bursts(seed, size, 600)
    assert comes_in_bursts(times)
    # The last burst may be cut short.
    errors = (spread_bursts(times) - 20_000_000 * np.arange(600))[: -4 * size - 32]
    assert np.ptp(errors) < 10_000_000


def test_an_occasional_burst_is_mended_and_a_gap_stays():
    truth = 20_000_000 * np.r_[0:200, 400:600]
    times = truth.copy()
    times[100:108] = times[107] - 100_000 * np.arange(8)[::-1]
    assert (comes_in_bursts(times), comes_in_bursts(truth)) == (True, False)
    np.testing.assert_array_equal(spread_bursts(times), truth)


def test_a_lost_burst_stays_a_gap():
    rows = np.r_[0:200, 208:400]
    times = (rows // 8 * 8 + 7) * 20_000_000 - (7 - rows % 8) * 100_000
    np.testing.assert_array_equal(spread_bursts(times), 20_000_000 * rows)


def test_short_runs_at_a_high_rate_are_no_bursts():
    rows = np.arange(3000)
    assert not comes_in_bursts(1_000_000 * (rows + rows // 300 * 5000))


@pytest.mark.parametrize("size", [4, 100])
def test_a_table_that_was_timed_in_bursts_has_its_long_run_period(great, tmp_path, size):
    u = steps(0, 1000, 5, 40).ravel()
    rows = in_bursts(0, size, 1000) / 1e9, u, robot(u.repeat(20))[::20]
    run = great("replay", table(tmp_path / "log.csv", "time,u,y", *rows), *IN_TABLE)
    assert run.json["sample_period"] == pytest.approx(0.02, rel=0.01)
    assert_true_figures(response(run))


def test_a_period_far_below_the_outputs_spacing_is_refused(great, tmp_path):
    ticks, values = TICKS[:2000:20], white(0, 100).ravel()
    in_table = table(tmp_path / "log.csv", "time,u,y", ticks / 1000, values, -values), *IN_TABLE
    for given_source in (in_table, (bag(tmp_path, u=(ticks, values), y=(ticks, values)), *IN_BAG)):
        run = great("replay", *given_source, "--sample-period", 0.00025, status=2)
        assert "set sample_period to 0.02 or more" in run.err


def test_negatives_that_were_logged_as_unsigned(great, tmp_path):
    u = np.round(200 * steps(0, 1000, 10, 50)).ravel()
    rows = np.arange(1000) / 50, u, np.round(robot(u.repeat(20), 1)[::20]) % 65536
    source = table(tmp_path / "log.csv", "time,u,y", *rows)
    assert "use unwrap(y, 65536)" in great("replay", source, *IN_TABLE).err
    run = great("replay", source, "--input", "u", "--output", "unwrap(y, 65536)", "--json")
    assert_true_figures(response(run))
