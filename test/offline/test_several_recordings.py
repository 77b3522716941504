"""`great replay A B C`: how the recordings are read, pooled and compared."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.signal import lfilter
from support.bags import STORE, joints, write_bag
from support.flights import START, in_runs, steps, white
from support.joint import Joint

from great_ros import Identifier, Model
from great_ros.core.model.fit import fit_model
from great_ros.offline import evaluation
from great_ros.offline.agreement import Difference, compare, differences
from great_ros.offline.recordings import Recordings
from great_ros.offline.sources import ReadOptions
from great_ros.signals.settings import SignalSettings

COLUMNS = ["--input", "u", "--output", "y"]
GAIN, LAG, DELAY = 2.0, 0.2, 0.08
ALIKE = Difference(None, None)


def answer(u, period=0.02, gain=GAIN, delay=DELAY):
    """Exact at the samples, from a steady state."""
    pole = np.exp(-period / LAG)
    numerator = [0] * (1 + round(delay / period)) + [1 - pole]
    return gain * (u[0] + lfilter(numerator, [1, -pole], u - u[0]))


def drive(seed, samples=300, noise=0.01, size=1, level=0, **robot):
    u = level + size * steps(seed, samples, 8, 25)[:, 0]
    return u, answer(u, **robot) + noise * white(seed, samples)[:, 0]


def table(name, *signals, period=0.02, start=0, header="time,u,y"):
    Path(name).parent.mkdir(exist_ok=True)
    columns = np.column_stack([start + period * np.arange(len(signals[0])), *signals])
    np.savetxt(name, columns, fmt="%.12g", delimiter=",", header=header, comments="")
    return name


def replay(great, *words):
    result = great("replay", *words, *COLUMNS, "--json").json
    return result, result["model"]["responses"][0], result["model"]["recordings"]


def assert_true_figures(pair):
    figures = [pair[name]["value"] for name in ("gain", "time_constant", "dead_time")]
    assert figures == pytest.approx([GAIN, LAG, DELAY], rel=0.04)


def test_other_periods_and_clocks_give_the_true_times_and_every_file(great):
    slow = table("a/log.csv", *drive(0, 200, period=0.04), period=0.04, start=500)
    # Only its values say that the first column is the time.
    quick = table("b/log.csv", *drive(1, 400), header="a,u,y")
    files = ["--csv", "out.csv", "--bag", "out", "--save-model", "m.json", "--save-state", "s.npz"]
    result, pair, own = replay(great, slow, quick, *files)
    assert_true_figures(pair)
    assert (result["sample_period"], result["samples"]) == (0.04, 400)
    assert [(each["source"], each["samples"]) for each in own] == [(slow, 200), (quick, 200)]
    assert all(each["fits"]["y"] > 0.95 and not each["disagrees"] for each in own)
    assert all(text.startswith(quick) for text in result["warnings"])
    assert "The figures can be used" in result["verdict"]

    with open("out.csv") as file:
        last_times = {row["recording"]: float(row["time"]) for row in csv.DictReader(file)}
    assert last_times == pytest.approx({slow: 507.96, quick: 7.96})
    with AnyReader([Path("out")], default_typestore=STORE) as bag:
        assert (bag.start_time / 1e9, bag.end_time / 1e9) == pytest.approx((500, 515.96))
    assert Model.load("m.json").samples == 400
    assert Identifier.load("s.npz").ready


def test_the_one_that_disagrees_is_named_everywhere_as_text(great):
    odd = table("<b>\x1b.csv", *drive(1, gain=0.7 * GAIN))
    sources = table("a.csv", *drive(0)), odd, table("c.csv", *drive(2))
    result, _, own = replay(great, *sources, "--report", "page.html")
    assert [each["disagrees"] for each in own] == [False, True, False]
    assert (
        27 <= int(own[1]["difference"].removeprefix("its gain is ").removesuffix("% lower")) <= 33
    )
    said = f"{odd} disagrees with the rest: {own[1]['difference']}"
    assert said in result["verdict"]
    assert said in result["warnings"]
    assert "can be used" not in result["verdict"]
    page = Path("page.html").read_text("utf-8")
    assert "<td>&lt;b&gt;\x1b.csv</td>" in page
    assert odd not in page
    last_lines = great("replay", *sources, *COLUMNS).out.splitlines()[-3:]
    assert [line.split()[0] for line in last_lines] == ["a.csv", r"<b>\x1b.csv", "c.csv"]
    assert [line.endswith("disagrees") for line in last_lines] == [False, True, False]


def test_two_that_cancel_out_disagree_with_each_other(great):
    u, y = drive(0, 200)
    result, _, _ = replay(great, table("a.csv", u, y), table("b.csv", u, -y))
    said = "a.csv and b.csv disagree with each other: in b.csv, its gain has the other sign"
    assert said in result["verdict"]


def sided(seed, low, high, gain=GAIN):
    return drive(seed, size=(high - low) / 2, level=(high + low) / 2, gain=gain)


@pytest.mark.parametrize("odd", range(3))
def test_another_gain_in_another_range_is_no_element(great, odd):
    ranges = (-1, -0.1), (-0.5, 0.5), (0.1, 1)
    sources = [
        table(f"{n}.csv", *sided(n, *ends, GAIN * (0.75 if n == odd else 1)))
        for n, ends in enumerate(ranges)
    ]
    _, pair, own = replay(great, *sources, "--save-model", "model.json")
    assert (pair["nonlinearities"], pair["reason"]) == ({}, "")
    assert [each["disagrees"] for each in own] == [n == odd for n in range(3)]
    gain, lag = pair["gain"], pair["time_constant"]
    assert (gain["value"], gain["low"]) == pytest.approx((GAIN, 0.75 * GAIN), rel=0.03)
    assert lag["value"] == pytest.approx(LAG, rel=0.03)
    # The simulation is that of the rest too.
    assert all(each["fits"]["y"] > 0.95 for each in own if not each["disagrees"])
    point = Model.load("model.json").operating_point
    assert point.outputs == pytest.approx(GAIN * point.inputs, abs=0.01)


def test_a_gain_that_only_another_recording_shows_is_in_doubt(great):
    sources = table("a.csv", *sided(0, 0, 1)), table("b.csv", *sided(1, -1, 0, 0.7 * GAIN))
    result, pair, own = replay(great, *sources)
    assert pair["nonlinearities"]["reverse_gain"]["value"] == pytest.approx(0.7 * GAIN, rel=0.03)
    assert not any(each["disagrees"] for each in own)
    (warning,) = result["warnings"]
    assert warning.startswith(
        "b.csv has other values of u than the rest, and its gain is 30% lower"
    )
    assert warning in result["verdict"]

    u, _ = drive(2)
    both = table("c.csv", u, answer(np.where(u < 0, 0.7 * u, u)) + 0.01 * white(2, len(u))[:, 0])
    result, pair, _ = replay(great, *sources, both)
    assert (list(pair["nonlinearities"]), result["warnings"]) == (["reverse_gain"], [])


def test_elements_that_show_within_a_recording_are_in_no_doubt(great):
    sources = []
    for seed, ends in enumerate([(-1.5, 1.5), (3, 12)]):
        u, _ = sided(seed, *ends)
        y = answer(np.minimum(u, 8) - np.clip(u, -0.4, 0.4)) + 0.01 * white(seed, len(u))[:, 0]
        sources.append(table(f"{seed}.csv", u, y))
    result, pair, _ = replay(great, *sources)
    assert (set(pair["nonlinearities"]), result["warnings"]) == ({"dead_zone", "upper_limit"}, [])


def test_a_joint_with_a_payload_disagrees_by_its_gravity(great):
    robots = Joint(), Joint(), Joint(kg=6.5)
    sources = [table(f"{n}.csv", *joint.steered(n)[:2]) for n, joint in enumerate(robots)]
    result, _, own = replay(great, *sources)
    assert [each["disagrees"] for each in own] == [False, False, True]
    assert "2.csv disagrees with the rest: its gravity is 33% higher" in result["verdict"]


def test_a_landing_and_another_zero_leave_the_figures_right(great):
    (u, y), (other_u, other_y) = drive(0, 600), drive(1)
    y[480:] = 3 * white(5, 120)[:, 0]
    result, pair, own = replay(great, table("a.csv", u, y), table("b.csv", other_u, other_y + 3))
    assert_true_figures(pair)
    assert own[0]["start"] == 0
    assert 8 < own[0]["end"] < 9.6
    assert own[1]["samples"] == 300
    zero, part = result["warnings"]
    assert float(zero.split()[-3]) == pytest.approx(3, abs=0.02)
    assert part == f"a.csv: the model rests on {own[0]['samples']} of its 600 samples"


def test_independent_joints_that_integrate_from_anywhere(great):
    for name, seed, level, gain in (("a.csv", 0, 40, GAIN), ("b.csv", 2, -7, 0.6 * GAIN)):
        (u, rate), (v, other) = drive(seed, 200, noise=0), drive(seed + 1, 200, gain=gain)
        position = level + 0.02 * rate.cumsum() + 0.002 * white(seed, 200)[:, 0]
        table(name, u, v, position, other, header="time,u,v,y,z")
    signals = ["--input", "u", "v", "--output", "y", "z", "--independent"]
    model = great("replay", "a.csv", "b.csv", *signals, "--json").json["model"]
    pair, own = model["responses"][0], model["recordings"]
    assert (pair["kind"], pair["gain"]["value"]) == ("integrating", pytest.approx(GAIN, rel=0.02))
    assert min(each["fits"]["y"] for each in own) > 0.95
    assert own[1]["difference"].startswith("for z, its gain is")
    assert "for y" not in own[1]["difference"]


def test_long_recordings_share_the_room_and_a_copy_counts_once(great, monkeypatch):
    def small(stream, settings):
        identifier = evaluation.new_identifier(stream, settings)
        identifier.kept_samples = 350
        return identifier

    monkeypatch.setattr("great_ros.cli.replay.new_identifier", small)
    monkeypatch.setattr("great_ros.offline.pooling.Identifier", lambda *a, **_: Identifier(*a))
    sources = [table(f"{n}.csv", *drive(n, count)) for n, count in enumerate((300, 100, 300))]
    result, _, own = replay(great, *sources, shutil.copy("0.csv", "copy.csv"), "--start", 1)
    assert [each["samples"] for each in own] == [150, 50, 150]
    assert [each["start"] for each in own] == pytest.approx([3, 1, 3])
    assert result["warnings"] == [
        "copy.csv has the same samples as 0.csv, so they count once",
        "0.csv: the model rests on 150 of its 250 samples",
        "2.csv: the model rests on 150 of its 250 samples",
    ]


def test_one_file_named_twice_is_one_recording(great):
    source = table("a.csv", *drive(0, 150))
    result, _, own = replay(great, source, f"./{source}")
    assert (result["samples"], own) == (150, [])


@pytest.mark.parametrize(
    ("header", "more", "status", "start"),
    [
        ("time,u,other", [], 2, "b.csv: "),
        ("time,u,y", ["--start", 1], 2, "b.csv: no sample lies between"),
        ("time,u,y", ["--csv", "b.csv", "--force"], 1, "b.csv is in use as a source"),
        ("x,u,y", [], 2, "b.csv: no time is known, unlike in a.csv"),
    ],
)
def test_an_error_names_its_recording(great, header, more, status, start):
    table("b.csv", *drive(1, 40), header=header, period=0.02 * header.startswith("time"))
    sources = table("a.csv", *drive(0, 100)), "b.csv"
    error = great("replay", *sources, *COLUMNS, *more, status=status).err.splitlines()[-1]
    assert error.startswith(f"error: {start}")


def test_bags_with_their_joints_in_another_order_are_matched_by_name(tmp_path):
    def messages(**signs):
        for step in range(1, 60):
            time = START + step * 20_000_000
            yield "/u", time, joints(time, u=len(signs) * step * next(iter(signs.values())))
            yield "/y", time, joints(time, **{name: step * sign for name, sign in signs.items()})

    bags = [
        write_bag(tmp_path / "a", messages(left=1, right=-1)),
        write_bag(tmp_path / "b", messages(right=-1, left=1)),
    ]
    signals = SignalSettings(inputs=("/u.position[u]",), outputs=("/y.position[:]",))
    recordings = Recordings(bags, signals, ReadOptions(), (0, np.inf))
    for stream in (recordings.stream(), recordings.reread(["/u.position[u]"])):
        samples = list(stream.samples)
        assert [sample.missed for sample in samples] == 2 * [None, *[0] * 58]
        assert all(sample.outputs[0] > 0 > sample.outputs[1] for sample in samples)
    assert set(recordings.clocks) == {"/u", "/y"}


@pytest.fixture(scope="module")
def model():
    return fit_model(in_runs(*zip(drive(9, 600), strict=True)), linear=True)


def differing(model, *drives):
    data = in_runs(*zip(*drives, strict=True))
    found = [compare(model, replace(data, runs=[run]), 0) for run in data.runs]
    return differences(model, 0, found)


@pytest.mark.parametrize("seed", range(0, 40, 10))
def test_only_another_gain_or_delay_is_a_difference(model, seed):
    kinds = {}, {"noise": 0.4}, {"size": 0.1}, {"samples": 60}, {"level": 5}, {"size": 0}
    alike = [drive(seed + number, **kind) for number, kind in enumerate(kinds)]
    assert differing(model, *alike) == [ALIKE] * 6
    for robot, expected in (
        ({"gain": 1.25 * GAIN}, (pytest.approx(1.25, abs=0.03), None)),
        ({"delay": DELAY + 0.06}, (None, pytest.approx(3, abs=0.3))),
        ({"delay": DELAY + 0.5}, (None, pytest.approx(25, abs=0.5))),
    ):
        found = differing(model, drive(seed + 6, **robot), drive(seed + 7), *alike)
        assert found == [Difference(*expected)] + [ALIKE] * 7
