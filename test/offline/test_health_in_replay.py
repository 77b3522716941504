"""great replay --reference."""

import json
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from support.faults import job, servo

from great_ros import Identifier
from great_ros.cli.main import main

SIGNALS = "--input", "u", "--output", "y"
PERIOD, FAULT = 0.02, 400
SERVO = Path(__file__).parents[3] / "shared/recordings/health"


def write(name, samples, fault="", period=PERIOD, seed=0):
    u = job(0, samples)
    rows = np.column_stack([np.arange(samples) * PERIOD, u, servo(u, fault, FAULT, seed)])
    times = np.arange(0, rows[-1, 0], period)
    rows = np.column_stack([np.interp(times, rows[:, 0], column) for column in rows.T])
    np.savetxt(name, rows, delimiter=",", header="time,u,y", comments="")
    return name


@pytest.fixture
def healthy(great):
    return write("healthy.csv", 1400, seed=1)


def test_the_json_and_the_text_say_what_differs_since_when(great, healthy):
    words = "replay", write("today.csv", 900, "load"), *SIGNALS, "--reference", healthy
    result = great(*words, "--start", 2, "--json").json
    (health,) = result["health"]
    assert (health["output"], health["differs"], health["cause"]) == ("y", True, "load")
    assert health["since"] == pytest.approx(FAULT * PERIOD, abs=0.5)
    assert health["difference"] == pytest.approx(0.02, rel=0.1)
    assert health["deviation"] > 5
    assert 0.7 < health["judged"] < 1
    assert set(result["basis_distance"]) == {"distance", "radius", "reference_radius"}
    assert (
        "Verdict: The robot differs from its reference.\nHealth: y differs since"
        in great(*words).out
    )


@pytest.mark.parametrize(("fault", "status"), [("", 0), ("delay", 3)])
def test_check_sets_the_exit_status_and_still_prints(healthy, capsys, fault, status):
    words = ["replay", write("today.csv", 900, fault), *SIGNALS, "--reference", healthy]
    assert main([*words, "--check", "--json"]) == status
    assert json.loads(capsys.readouterr().out)["health"][0]["differs"] == bool(fault)


def test_check_needs_a_reference_that_can_judge(great, capsys):
    words = ["replay", write("today.csv", 500, "load"), *SIGNALS]
    assert "--reference" in great(*words, "--check", status=2).err
    assert great(*words, "--json").json["health"] is None
    words += ["--reference", write("short.csv", 200)]
    result = great(*words, "--json").json
    assert "could not be judged: the reference is too short" in result["verdict"]
    assert (result["health"][0]["differs"], result["health"][0]["deviation"]) == (False, None)
    assert main([*words, "--check"]) == 2
    assert "too short" in capsys.readouterr().err


def test_an_alarm_that_has_ended_still_counts(great, healthy):
    u = job(0, 1800)
    y = np.vstack([servo(u, "load", FAULT)[:800], servo(u)[800:]])
    rows = np.column_stack([np.arange(1800) * PERIOD, u, y])
    np.savetxt("today.csv", rows, delimiter=",", header="time,u,y", comments="")
    words = "replay", "today.csv", *SIGNALS, "--reference", healthy, "--save-state", "state"
    assert great(*words, "--json").json["health"][0]["differs"]
    assert not Identifier.load("state").health[0].differs


def test_a_state_file_gives_its_reference_or_else_what_it_remembers(great, healthy):
    great("replay", healthy, *SIGNALS, "--save-state", "first", "--horizon", 3)
    today = "replay", write("today.csv", 900, "load"), *SIGNALS, "--json", "--reference"
    direct = great(*today, healthy).json["health"]
    assert great(*today, "first", "--save-state", "second").json["health"] == direct
    assert great(*today, "second").json["health"] == direct


@pytest.mark.parametrize("fine", ["today", "reference", "today beside a state file"])
def test_the_finer_recording_is_read_at_the_others_period(great, fine):
    periods = (PERIOD, PERIOD / 2) if fine == "reference" else (PERIOD / 2, PERIOD)
    today, reference = write("a.csv", 700, "", periods[0]), write("b.csv", 1400, "", periods[1], 1)
    if "state" in fine:
        great("replay", reference, *SIGNALS, "--save-state", reference := "state")
    result = great("replay", today, *SIGNALS, "--reference", reference, "--json").json
    assert result["sample_period"] == pytest.approx(PERIOD)
    assert not result["health"][0]["differs"]
    assert result["health"][0]["judged"] > 0.7


def test_a_state_file_from_a_finer_recording_suits_another_such_recording(great):
    given = *SIGNALS, "--sample-period", PERIOD
    great("replay", write("a.csv", 1400, "", PERIOD / 5, 1), *given, "--save-state", "state")
    today = write("b.csv", 700, "", PERIOD / 5)
    (health,) = great("replay", today, *given, "--reference", "state", "--json").json["health"]
    assert health["deviation"] < 1


def test_a_reference_that_does_not_fit_is_refused_and_none_is_overwritten(great, healthy):
    great("replay", healthy, *SIGNALS, "--save-state", "state")
    Path("other.csv").write_text("time,a,b\n0,1,2\n1,2,3\n")
    today = "replay", write("today.csv", 300), *SIGNALS, "--reference"
    assert "other.csv" in great(*today, "other.csv", status=2).err
    assert "does not exist" in great(*today, "absent", status=1).err
    assert "in use" in great(*today, "state", "--save-state", "state", "--force", status=1).err
    swapped = "replay", "today.csv", "--input", "y", "--output", "u", "--reference", "state"
    assert "other signals" in great(*swapped, status=1).err
    slow = "replay", write("slow.csv", 300, period=0.05), *SIGNALS, "--reference", "state"
    assert "sample_period is 0.02 there and 0.05 here" in great(*slow, status=1).err


def test_the_bag_has_the_health_topic(great, healthy):
    great("replay", write("a.csv", 900, "load"), *SIGNALS, "--reference", healthy, "--bag", "bag")
    with AnyReader([Path("bag")]) as reader:
        own = [each for each in reader.connections if each.topic == "/identifier/health"]
        messages = [reader.deserialize(data, own[0].msgtype) for *_, data in reader.messages(own)]
    (last,) = messages[-1].status
    assert (messages[0].status[0].level, last.level, last.name) == (0, 1, "y")
    since = next(float(each.value) for each in last.values if each.key == "since")
    assert since == pytest.approx(FAULT * PERIOD, abs=0.5)


@pytest.mark.skipif(not SERVO.exists(), reason="the shared recordings are absent")
@pytest.mark.parametrize(("name", "differs"), [("again", False), ("heavier", True)])
def test_a_real_servo(great, name, differs):
    today, healthy = SERVO / f"servo_{name}.csv", SERVO / "servo_healthy.csv"
    result = great("replay", today, *SIGNALS, "--reference", healthy, "--json").json
    assert result["health"][0]["differs"] == differs
