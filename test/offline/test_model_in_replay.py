"""What a replay gives the fit, and what it says of the result."""

import re
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import SIGNALS, flight_messages, write_bag
from support.flights import lag, steps, stopped_robot, three_modes, white
from support.nonlinear import dead_zone, limited

from great_ros import Identifier, Model, Settings, heartbeat
from great_ros.core.model import fit
from great_ros.core.prediction import correction
from great_ros.offline import progress
from great_ros.offline.evaluation import new_identifier

COLUMNS = ["--input", "u", "--output", "y"]


def table(u, y, times=None):
    times = 100 + 0.02 * np.arange(len(u)) if times is None else times
    columns = np.column_stack([times, u, y + 0.005 * white(0, len(y))])
    np.savetxt("log.csv", columns, delimiter=",", header="time,u,y", comments="")
    return "log.csv"


def replay(great, source, *more):
    result = great("replay", source, *COLUMNS, *more, "--json").json
    return result, result["model"] and result["model"]["responses"][0]


def doubling():
    """The gain doubles after 10 s of 20."""
    u = steps(0, 1000)
    return table(u, lag(u * np.where(np.arange(1000) < 500, 1, 2)[:, None], 6, 2))


def test_a_step_between_two_rows_of_one_time(great):
    u = (np.arange(301) > 0)[:, None] * 50.0
    result, pair = replay(great, table(u, 0.02 * lag(u, 40, 5), np.r_[0, np.arange(300)]))
    assert pair["gain"]["value"] == pytest.approx(0.02, rel=0.02)
    assert pair["dead_time"]["value"] == pytest.approx(5, abs=1)
    assert "The figures can be used" in result["verdict"]


def test_a_change_gives_the_latest_part_and_its_times(great):
    result, pair = replay(great, doubling())
    assert pair["gain"]["value"] == pytest.approx(2, rel=0.01)
    assert 10 <= result["model"]["start"] < 11
    assert result["model"]["end"] == pytest.approx(19.98)
    assert " s to 19.98 s (" in great("replay", "log.csv", *COLUMNS).out


def test_start_and_end_count_from_the_first_row(great):
    result, pair = replay(great, doubling(), "--start", 2, "--end", 9)
    assert pair["gain"]["value"] == pytest.approx(1, rel=0.01)
    assert (result["samples"], result["model"]["start"], result["model"]["end"]) == (351, 2, 9)


def test_start_and_end_count_from_a_bags_first_message(great, tmp_path):
    bag = write_bag(tmp_path / "bag", flight_messages(300))
    result = great("replay", bag, *SIGNALS, "--start", 4.98, "--end", 10.02, "--json").json
    assert result["samples"] == 101
    assert result["model"]["end"] == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--start", 5, "--end", 5], "below --end"),
        (["--start=-1"], "0 or more"),
        (["--end", "nan"], "below --end"),
        (["--start", 30], "the last is at 19.98 s"),
        (["--start", 1.001, "--end", 1.002], "the next is at 1.02 s"),
    ],
)
def test_times_that_leave_nothing_are_refused(great, flags, cause):
    assert cause in great("replay", doubling(), *COLUMNS, *flags, status=2).err


def test_a_replay_keeps_more_samples_than_a_node():
    stream = SimpleNamespace(input_names=["u"], output_names=["y"])
    assert new_identifier(stream, Settings()).kept_samples == 500_000


@pytest.mark.parametrize("flags", [[], ["--independent"]])
def test_a_replay_and_an_identifier_give_the_same_model(great, flags):
    """With a spike, a missing value, a gap and an emergency stop."""
    # The oldest pandas may misread the last digit of a longer number.
    u, y = (np.round(1024 * each) / 1024 for each in stopped_robot(dead_time=2))
    kept = np.r_[:200, 250:1300]
    y[100], y[150] = 1e6, np.nan
    rows = np.column_stack([kept, u[kept], y[kept]])
    np.savetxt("log.csv", rows, fmt="%.12g", header="time u y", comments="")
    great("replay", "log.csv", *COLUMNS, *flags, "--save-model", "model.json")
    identifier = Identifier(1, 1, Settings(independent=bool(flags)))
    for time in kept:
        if time == 250:
            identifier.restart_history(50)
        identifier.update(u[time], y[time])
    replayed, live = Model.load("model.json"), identifier.model()
    assert (replayed.responses, replayed.span) == (live.responses, live.span)
    assert live.response(0, 0).fit > 0.95


def test_the_verdict_says_when_the_state_space_is_a_regression(great):
    u = white(0, 600)
    result, _ = replay(great, table(u, three_modes(u)))
    assert result["model"]["source"] == "regression"
    assert "For y, the state space and the simulation come from a regression" in result["verdict"]
    result, _ = replay(great, doubling())
    assert (result["model"]["source"], "from a regression" in result["verdict"]) == (
        "figures",
        False,
    )


def test_a_report_needs_no_further_fit_and_a_long_fit_shows_progress(great, monkeypatch):
    fits, cached = [], fit.fit_model

    def counted(*plants, progress):
        fits.append(plants)
        assert shown.wait(60)
        return cached(*plants)

    shown, write = Event(), progress._Lines.write
    monkeypatch.setattr(heartbeat, "FIRST_BEAT", 0)
    monkeypatch.setattr(
        progress._Lines,
        "write",
        lambda self, text: (write(self, text), "fit" in text and shown.set()),
    )
    monkeypatch.setattr(fit, "fit_model", counted)
    err = great("replay", doubling(), *COLUMNS, "--report", "report.html").err
    assert (len(fits), "fitting the model, " in err) == (1, True)


def test_a_long_dead_time_is_not_called_no_effect(great):
    u = steps(0, 2000, 20, 100)
    result, pair = replay(great, table(u, lag(u, 10, 70)))
    assert pair["dead_time"]["value"] == pytest.approx(1.4, abs=0.01)
    assert "no effect" not in result["verdict"]
    assert "The figures can be used" in result["verdict"]
    assert result["no_effect_share"] < 0.2


def test_a_rough_model_is_shown_as_rough(great):
    u = steps(0, 1000)
    out = great("replay", table(u, lag(u, 3) + 0.3 * white(1, 1000)), *COLUMNS).out
    assert "% (rough)" in out
    assert "The figures for y are rough" in " ".join(out.split())


def test_figures_that_fit_well_but_are_vague_are_not_called_usable_and_get_no_gains(great):
    """After such smooth commands, only the sum of the two times is known."""
    u = lag(lag(lag(steps(0, 1500, 100, 300), 150), 150), 150)
    result, pair = replay(great, table(u, lag(u, 10, 10) + 0.04 * white(1, 1500)))
    assert pair["fit"] > 0.8
    assert "can be used" not in result["verdict"]
    assert "too vague to use, as their intervals show: the " in result["verdict"]
    assert (pair["feedback"], pair["feedforward"]) == (None, None)


def test_the_predictions_outlast_a_fit_that_fails(great, monkeypatch, tmp_path):
    def failing(*plants, progress):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(fit, "fit_model", failing)
    result, pair = replay(great, doubling(), "--report", "report.html")
    assert (pair, result["verdict"][:8]) == (None, "It works")
    assert "There are no figures: fitting the model failed" in result["verdict"]
    assert result["warnings"] == ["fitting the model failed: LinAlgError: Singular matrix"]
    assert (tmp_path / "report.html").exists()


# The correction by similar moments learns a part of what the advice gives.
@pytest.mark.parametrize(("share", "gain"), [(0.0, 0.7), (correction.LARGEST_SHARE, 0.85)])
def test_the_advised_input_gives_the_error_that_the_advice_says(great, monkeypatch, share, gain):
    monkeypatch.setattr(correction, "LARGEST_SHARE", share)
    u = steps(0, 1000, 5, 30)
    source = table(u, lag(limited(np.where(u < 0, u / 2, u), 0.05), 3, 1))
    result, pair = replay(great, source, "--start", 2)
    assert pair["nonlinearities"]["rate_limit"]["value"] == pytest.approx(2.5, rel=0.03)
    (signal,) = result["input_advice"]["inputs"]
    assert signal.startswith("rate_limit(reverse_gain(u, 0.")
    assert f"use --input '{signal}'." in result["verdict"]

    again = great("replay", source, "--input", signal, "--output", "y", "--start", 2, "--json").json
    assert (again["input_advice"], again["model"]["responses"][0]["nonlinearities"]) == (None, {})
    for mode, error in result["input_advice"]["error_to_hold"].items():
        assert again["methods"]["great"][mode]["error_to_hold"] == pytest.approx(error)
        assert error < gain * result["methods"]["great"][mode]["error_to_hold"]


def test_the_elements_and_the_gains_are_printed(great):
    u = steps(0, 1000, 5, 30)
    out = great("replay", table(u, lag(dead_zone(u, 0.2), 3, 1)), *COLUMNS).out
    number = r"-?[\d.]+ ± [\d.]+"
    assert re.search(r"From u to y:\n    Elements: dead zone 0\.(20|19)\d* ± ", out)
    assert re.search(rf"Feedforward: ks {number}, kv {number}, ka {number}, kg {number}\n", out)
    assert re.search(r"by the SIMC rule: kp [\d.]+, ki [\d.]+, kd 0\n", out)


def test_a_square_law_gets_a_warning(great):
    u = 0.6 + 0.4 * steps(0, 1000, 5, 30)
    result, pair = replay(great, table(u, lag(u**2, 3, 1)))
    assert pair["reason"].startswith("not linear")
    assert result["warnings"] == [f"u to y is {pair['reason']}"]
    assert "The response of y is not linear" in result["verdict"]
