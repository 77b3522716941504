import csv
import itertools
import re
import shutil
import subprocess
import sys
import zlib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_backend
from rosbags.highlevel import AnyReader
from support.bags import SIGNALS, flight_messages, joints, write_bag
from support.flights import (
    PERIOD,
    START,
    forecasts,
    futures,
    lag,
    predictions,
    steps,
    stopped_robot,
    trained,
    white,
)

from great_ros import Identifier, Model
from great_ros.offline import progress
from great_ros.offline.parameter_file import read_parameters
from great_ros.offline.scores import Scores
from great_ros.plants.airplane import fly
from great_ros.plants.commands import smooth
from great_ros.plants.linear import random_plant

CONFIG = Path(__file__).parents[2] / "config"
COLUMNS = ["--input", "u", "--output", "y"]
YAML = '/**:\n  ros__parameters:\n    inputs: ["u"]\n    outputs: ["y"]\n'


def table(path, u, y, header="u,y"):
    np.savetxt(path, np.column_stack([u, y]), delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def log(tmp_path):
    u, y = fly(0)
    return table(tmp_path / "log.csv", u[:300], y[:300, 0])


@pytest.fixture
def bag(tmp_path):
    return write_bag(tmp_path / "bag", flight_messages())


def test_replay_scores_what_the_identifier_predicts(great, bag):
    result = great("replay", bag, *SIGNALS, "--json").json
    u, y = (signal[:300] for signal in fly(0))
    modes = {
        "recorded_inputs": predictions(u, y),
        "held_inputs": predictions(u, y, held=True),
        "forecast_inputs": forecasts(u, y),
    }
    for mode, (_, outputs, _) in modes.items():
        errors = np.nanmean(abs(outputs - futures(y)), axis=0)
        np.testing.assert_allclose(result["methods"]["great"][mode]["mean_absolute_error"], errors)
    assert (result["samples"], list(result["methods"])) == (300, ["great", "hold", "rls"])
    text = great("replay", bag, *SIGNALS).out
    assert all(
        part in text for part in ("steps ahead", "rls, held inputs", "hold", "Verdict: It works")
    )


def test_compare_adds_methods(great, bag):
    pytest.importorskip("nfoursid")
    methods = great("replay", bag, *SIGNALS, "--json", "--compare").json["methods"]
    assert all(
        methods[name]["recorded_inputs"]["error_to_hold"] < 0.7
        for name in ("grouse", "past", "n4sid")
    )


def test_no_prediction_depends_on_a_later_output(great, tmp_path):
    u, y = (signal[:300] for signal in fly(0))
    columns = []
    for tail in (0, 5):
        y[200:] += tail
        great(
            "replay", table(tmp_path / "log.csv", u, y[:, 0]), *COLUMNS, "--csv", "p.csv", "--force"
        )
        rows = np.genfromtxt("p.csv", delimiter=",", skip_header=1)
        columns.append(rows[rows[:, 0] < 200, 3:])
    np.testing.assert_array_equal(*columns)


@pytest.mark.parametrize(
    ("u", "verdict"),
    [
        (np.ones((300, 1)), "not exciting enough to identify anything"),
        (np.sin(0.05 * np.arange(400))[:, None], "not exciting enough to identify the plant"),
        (white(0, 40), "Too short"),
    ],
)
def test_the_verdict_names_useless_data(great, tmp_path, u, verdict):
    log = table(tmp_path / "log.csv", u, random_plant(0, 2, 1, 1, noise=0.01).run(u))
    assert verdict in great("replay", log, *COLUMNS, "--json", "--report", "r.html").json["verdict"]


@pytest.mark.parametrize(
    ("u", "y", "next_step"),
    [
        (np.ones((300, 1)), white(0, 300), "Record again"),
        (white(0, 40), white(1, 40), "Record for longer"),
        (steps(0, 900), lag(lag(steps(1, 900), 6), 6) + 0.005 * white(0, 900), "Check that these"),
        (steps(0, 600), lag(steps(0, 600), 3) + 0.01 * white(0, 600), "Run identifier_node"),
    ],
    ids=["constant", "short", "unrelated", "good"],
)
def test_the_verdict_is_labelled_lines_that_end_with_the_next_step(
    great, tmp_path, u, y, next_step
):
    verdict = great("replay", table(tmp_path / "log.csv", u, y), *COLUMNS, "--json").json["verdict"]
    _answer, *lines = verdict.splitlines()
    assert all(re.match(r"[A-Z][a-z ]+: [A-Z].*\.$", line) for line in lines)
    assert lines[-1].startswith(f"Next step: {next_step}")


@pytest.mark.parametrize(("coverage", "said"), [(0.876, "narrow: 87%"), (0.88, "enough: 88%")])
def test_the_coverage_in_the_verdict_agrees_with_its_judgement(
    great, log, monkeypatch, coverage, said
):
    measured = Scores._score
    monkeypatch.setattr(Scores, "_score", lambda *each: replace(measured(*each), coverage=coverage))
    assert said in great("replay", log, *COLUMNS, "--json").json["verdict"]


def test_the_verdict_on_a_random_walk(great, tmp_path):
    log = table(tmp_path / "log.csv", white(0, 600), white(1, 600).cumsum())
    assert great("replay", log, *COLUMNS, "--json").json["verdict"].startswith("It does not help")


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_smoothing_alone_is_no_effect(great, tmp_path, preset):
    y = lag(lag(steps(1, 900), 6), 6) + 0.005 * white(0, 900)
    log = table(tmp_path / "log.csv", steps(0, 900), y)
    result = great("replay", log, *COLUMNS, "--json", "--preset", preset).json
    assert "no effect" in result["verdict"]
    assert "It works" not in result["verdict"]
    assert result["unplanned_inputs"] == ("hold" if preset == "paper" else "forecast")


def test_the_verdict_names_an_emergency_stop_and_an_unmoved_output(great, tmp_path):
    u, y = stopped_robot()
    log = table(tmp_path / "log.csv", u, np.hstack([y, white(5, len(y))]), header="u,y,z")
    verdict = great("replay", log, *COLUMNS, "z", "--json").json["verdict"]
    assert "add nothing to the prediction of z." in verdict
    assert "no effect for 2" in verdict


def test_a_spike_does_not_flatter_us(great, tmp_path):
    u = steps(0, 700)
    y, errors = lag(u, 6) + 0.005 * white(0, 700), []
    for size in (0, 1e3):
        y[100] += size
        log = table(tmp_path / "log.csv", u, y)
        result = great("replay", log, *COLUMNS, "--json").json
        error = result["methods"]["rls"]["recorded_inputs"]["mean_absolute_error"][0][0]
        # The spike itself is missed once, by any method.
        errors.append(error - size / result["scored"])
    clean, spiked = errors
    assert spiked == pytest.approx(clean, rel=0.05)


def test_the_baseline_forecasts_the_inputs_too(great, tmp_path):
    u = np.sin(0.3 * np.arange(600))[:, None] + 0.02 * white(0, 600)
    log = table(tmp_path / "log.csv", u, lag(u, 2) + 0.002 * white(1, 600))
    rls = great("replay", log, *COLUMNS, "--json").json["methods"]["rls"]
    assert rls["forecast_inputs"]["error_to_hold"] < 0.3 * rls["held_inputs"]["error_to_hold"]


def test_released_csv_columns_keep_their_places(great, bag):
    great("replay", bag, *SIGNALS, "--csv", "p.csv")
    with open("p.csv") as file:
        columns = [name.split()[-1] for name in next(csv.reader(file))]
    released = ["measured", "predicted", "stddev", "predicted_held", "stddev_held"]
    assert columns == [
        "time",
        "step",
        *released * 3,
        *["predicted_forecast", "stddev_forecast"] * 3,
    ]


def test_replay_gives_the_figures_and_saves_the_model(great, tmp_path):
    u, times = steps(0, 900), 0.02 * np.arange(900)
    log = table(
        tmp_path / "log.csv", np.c_[times, u], lag(u / 2, 10, 3) + 0.002 * white(0, 900), "t,u,y"
    )
    text = great("replay", log, *COLUMNS, "--save-model", "m.json").out
    assert re.search(
        r"Verdict.*time +fit\n +u +y +first order +0\.\d+ ± .* 0\.0\d+ ± \S+ s +9\d%\n", text, re.S
    )
    (pair,) = great("replay", log, *COLUMNS, "--json").json["model"]["responses"]
    figures = [pair[name]["value"] for name in ("gain", "time_constant", "dead_time")]
    np.testing.assert_allclose(figures, [0.5, 0.2, 0.06], rtol=0.02)
    assert (pair["input"], pair["output"], pair["frequency"]) == ("u", "y", None)
    model = Model.load("m.json")
    assert model.signals == {"inputs": ["u"], "outputs": ["y"], "sample_period": 0.02}
    assert model.response(0, 0).gain.value == pair["gain"]["value"]


def test_a_fast_sweep_gets_advice_on_the_period_and_no_blame(great, tmp_path):
    u = np.sin(2 * np.pi * np.cumsum(0.002 * 30 ** np.linspace(0, 1, 2500)))[:, None]
    log = table(tmp_path / "log.csv", u, lag(u, 60, 4) + 0.002 * white(0, 2500))
    verdict = great("replay", log, *COLUMNS, "--sample-period", 0.002, "--json").json["verdict"]
    # A period of 0.02 would leave the end of the sweep less than two samples per cycle.
    assert "try sample_period 0.01." in verdict
    assert "not exciting" not in verdict


def test_the_result_and_the_report_say_what_would_shrink_the_radii(great, tmp_path):
    u = smooth(np.random.default_rng(0), 400, 1)
    log = table(tmp_path / "log.csv", u, lag(u, 4) + 0.02 * white(0, 400))
    result = great("replay", log, *COLUMNS, "--json", "--report", "page.html").json
    assert result["radius_advice"] == "u: move it faster"
    assert "u: move it faster" in Path("page.html").read_text("utf-8")


def test_names_stay_text_in_csv(great, tmp_path):
    log = table(
        tmp_path / "log.csv", *(signal[:100, 0] for signal in fly(0)), header='u,"=SUM(1,2)"'
    )
    great("replay", log, "--input", "1", "--output", "2", "--csv", "p.csv")
    with open("p.csv") as file:
        assert next(csv.reader(file))[2] == "'=SUM(1,2) measured"


@pytest.mark.parametrize(("name", "mode"), [("predicted", "hold"), ("predicted.mcap", "forecast")])
def test_the_written_bag_has_the_nodes_topics(great, bag, name, mode):
    for _ in range(2):
        great("replay", bag, *SIGNALS, "--bag", name, "--force", "--unplanned-inputs", mode)
    with AnyReader([Path(name)]) as reader:
        last = {
            each.topic: reader.deserialize(data, each.msgtype)
            for each, _, data in reader.messages()
        }
    u, y = (signal[:305] for signal in fly(0))
    expected = (predictions(u, y, held=True) if mode == "hold" else forecasts(u, y))[1][-1]
    np.testing.assert_array_equal(
        [point.positions for point in last["/identifier/prediction"].points], expected
    )
    assert [each.size for each in last["/identifier/basis"].layout.dim] == [40, 13]
    basis, normalization, directions = (
        last[f"/identifier/{name}"] for name in ("basis", "normalization", "directions")
    )
    identifier = trained(u[:291], y[:291])
    expected = [identifier.direction_radii, identifier.direction_weights]
    np.testing.assert_array_equal(directions.data.reshape(2, 13), expected)
    checksum = zlib.crc32(basis.data.tobytes() + normalization.data.tobytes())
    assert directions.layout.dim[1].label == f"basis_vector crc32={checksum:08x}"
    assert last["/identifier/status"].status[0].message.startswith("tracking")
    assert last["/identifier/certified_radius"].data == np.inf


@pytest.mark.parametrize("folder", ["/identifier", "/identifier/recorded_inputs"])
def test_the_written_bag_compares_each_sample_with_its_prediction(great, tmp_path, folder):
    gap = range(START + 200 * PERIOD, START + 203 * PERIOD)
    bag = write_bag(tmp_path / "gap", (each for each in flight_messages() if each[1] not in gap))
    great("replay", bag, *SIGNALS, "--time-source", "header", "--bag", "out")
    written = defaultdict(dict)
    with AnyReader([Path("out")]) as reader:
        for each, time, data in reader.messages():
            written[each.topic][(time - START) // PERIOD] = reader.deserialize(data, each.msgtype)
    predicted, compared = written[f"{folder}/prediction"], written[f"{folder}/comparison"]
    assert list(compared) == [step + 5 for step in predicted if step < 195 or 200 < step < 295]
    assert len(compared) > 150
    outputs = fly(0)[1]
    for step, message in compared.items():
        np.testing.assert_array_equal(message.position[::4], outputs[step])
        then = predicted[step - 5].points[-1].positions
        np.testing.assert_array_equal(message.position[1::4], then)
    assert message.name[:2] == ["/state.position[a]/measured", "/state.position[a]/predicted"]


@pytest.mark.parametrize("flag", ["--csv", "--report", "--bag", "--save-state", "--save-model"])
def test_nothing_is_overwritten_or_half_written(great, log, tmp_path, flag):
    (tmp_path / "old").write_text("precious")
    (tmp_path / "work").mkdir()
    (tmp_path / "work/thesis.tex").touch()
    assert "--force" in great("replay", log, *COLUMNS, flag, "old", status=1).err
    assert "source" in great("replay", log, *COLUMNS, flag, log, "--force", status=1).err
    assert "other files" in great("replay", log, *COLUMNS, flag, "work", "--force", status=1).err
    assert "does not exist" in great("replay", log, *COLUMNS, flag, "no/file", status=1).err
    great("replay", log, *COLUMNS, "wrong", flag, "old", "--force", status=2)
    assert (tmp_path / "old").read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} == {"log.csv", "old", "work"}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "target", ["loose", "bag", "bag/bag.mcap", "of_the_node", "mixed", "bare", "nested"]
)
def test_force_never_replaces_a_users_recordings(great, log, bag, tmp_path, target):
    for folder in ("loose", "bare", "nested/monday.mcap"):
        (tmp_path / folder).mkdir(parents=True)
    for file in ("loose/monday.mcap", "bare/metadata.yaml", "nested/monday.mcap/part.mcap"):
        (tmp_path / file).write_text("precious")
    write_bag(tmp_path / "of_the_node", [("/identifier/prediction", 1, joints(1, y=0))])
    if target == "mixed":
        great("replay", log, *COLUMNS, "--bag", "mixed")
        shutil.copy(bag / "bag.mcap", "mixed")
    before = contents(tmp_path)
    for flag in ("--bag", "--csv"):
        refusal = great("replay", log, *COLUMNS, flag, target, "--force", status=1).err
        assert "great did not write" in refusal
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "samples"), [("out", 3), ("out.mcap", 30)])
def test_force_replaces_a_replays_bag_without_predictions(great, log, tmp_path, name, samples):
    short = table(tmp_path / "short.csv", white(0, samples), white(1, samples))
    great("replay", short, *COLUMNS, "--bag", name)
    great("replay", log, *COLUMNS, "--bag", name, "--force")
    with AnyReader([Path(name)]) as reader:
        assert reader.topics["/identifier/prediction"].msgcount > 200


def test_replay_saves_a_warm_identifier(great, log):
    great("replay", log, *COLUMNS, "--save-state", "state")
    assert Identifier.load("state").status.state == "tracking"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_parameters_from_yaml_and_flags_over_them(great, log, encoding):
    extra = (
        "    # µ\n    horizon: 3\n    past: 2\n    sample_period: 2\n    step_size: 1e-9\n    "
        "normalize: off\n    use_sim_time: true\n"
    )
    Path("p.yaml").write_text(
        YAML + extra + "camera:\n  ros__parameters:\n    fps: 3\n", encoding=encoding
    )
    result = great("replay", log, "--params", "p.yaml", "--past", "4", "--json").json
    assert [result["settings"][name] for name in ("horizon", "past", "step_size", "normalize")] == [
        3,
        4,
        1e-9,
        False,
    ]
    assert result["sample_period"] == 2


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (YAML + "    horizn: 3\n", 2, "did you mean 'horizon'"),
        (YAML + "    horizon: 0\n", 2, "horizon must be"),
        (YAML + "    sample_period: 0,1\n", 2, "sample_period must be a number"),
        (YAML + "    horizon:\n", 2, "no value"),
        (YAML + "    inputs: [v]\n", 1, "line 5"),
        (YAML + "\tpast: 3\n", 1, "line 5"),
        (YAML + "  past: 3\n", 1, "indent it"),
        ("past: 3\n", 1, "ros__parameters"),
    ],
)
def test_a_bad_parameter_file_names_the_cause(great, log, content, status, cause):
    Path("p.yaml").write_text(content)
    assert cause in great("replay", log, "--params", "p.yaml", status=status).err


@pytest.mark.parametrize("path", CONFIG.glob("*.yaml"), ids=lambda path: path.name)
def test_the_shipped_files_are_valid(path):
    assert read_parameters(path, pytest.fail)["outputs"]


def test_tune_finds_a_longer_past_for_a_long_dead_time(great, tmp_path):
    logs = []
    for seed in range(2):
        u = white(seed, 500)
        logs.append(table(tmp_path / f"{seed}.csv", u, np.roll(u, 8) + 0.05 * white(9 + seed, 500)))
    with parallel_backend("threading"):
        # The default predictor finds the dead time by itself.
        given = "--order", "2", "--window", "120", "--predictor", "pseudoinverse"
        result = great("tune", *logs, *COLUMNS, *given, "--json").json
    assert result["parameters"]["past"] >= 8
    assert (
        result["held_out"]["tuned"]["recorded_inputs"]
        < 0.5 * result["held_out"]["untuned"]["recorded_inputs"]
    )
    assert (
        great("replay", logs[0], "--params", "identifier.yaml", "--json").json["settings"]["past"]
        >= 8
    )
    assert "--force" in great("tune", *logs, *COLUMNS, status=1).err


def test_tune_needs_enough_data(great, tmp_path):
    log = table(tmp_path / "log.csv", white(0, 50), white(1, 50))
    assert "too little" in great("tune", log, *COLUMNS, "--jobs", "1", status=2).err


def test_certify(great):
    paper = [
        "certify",
        "--signal-min",
        "8.49",
        "--signal-max",
        "11.28",
        "--drift-bound",
        "5e-5",
        "--iterations",
        "10",
    ]
    result = great(*paper, "--delta", "0.06", "--json").json
    assert result["applies"]
    assert result["steps"]["tightest"]["ultimate_bound"] == pytest.approx(0.045, abs=1e-3)
    assert (
        "Assumption 4 fails by a factor"
        in great(*paper, "--noise-bound", "0.1", "--window", "100").out
    )
    assert not great(*paper, "--delta", "0.06", "--step-size", "1", "--json").json["applies"]
    assert "--delta" in great(*paper, status=2).err


def test_usage_errors_are_one_line(great, log):
    assert "inputs is empty" in great("replay", log, status=2).err
    assert "--past" in great("replay", log, "--past", "many", status=2).err
    assert "named twice" in great("replay", log, "--input", "u", "--output", "u", status=2).err


def test_replay_needs_no_ros(bag):
    code = (
        "import sys; from great_ros.cli.main import main; main(); sys.exit('rclpy' in sys.modules)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code, "replay", bag, *SIGNALS], text=True
    )
    assert "Verdict" in output


def test_without_the_offline_extras_it_says_what_to_install():
    code = "import sys; sys.modules['rosbags'] = None; import great_ros.cli.__main__"
    done = subprocess.run(
        [sys.executable, "-c", code, "inspect", "bag"], capture_output=True, text=True
    )
    assert (done.returncode, "'rosbags" in done.stderr, "pip install" in done.stderr) == (
        1,
        True,
        True,
    )


def test_slow_work_gets_a_bar_and_loses_no_item(capsys, monkeypatch):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    assert list(progress.progress(range(9), "reading")) == list(range(9))
    assert "3/9" in capsys.readouterr().err
