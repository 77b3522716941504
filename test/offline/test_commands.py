import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_backend
from rosbags.highlevel import AnyReader
from support.bags import SIGNALS, flight_messages, write_bag
from support.flights import futures, predictions, white

from great_ros import Identifier
from great_ros.offline.parameter_file import read_parameters
from great_ros.plants.airplane import fly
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
    for mode, held in (("recorded_inputs", False), ("held_inputs", True)):
        errors = np.nanmean(abs(predictions(u, y, held=held)[1] - futures(y)), axis=0)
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


def test_the_verdict_on_a_random_walk(great, tmp_path):
    log = table(tmp_path / "log.csv", white(0, 600), white(1, 600).cumsum())
    assert great("replay", log, *COLUMNS, "--json").json["verdict"].startswith("It does not help")


def test_names_stay_text_in_csv(great, tmp_path):
    log = table(
        tmp_path / "log.csv", *(signal[:100, 0] for signal in fly(0)), header='u,"=SUM(1,2)"'
    )
    great("replay", log, "--input", "1", "--output", "2", "--csv", "p.csv")
    with open("p.csv") as file:
        assert next(csv.reader(file))[2] == "'=SUM(1,2) measured"


@pytest.mark.parametrize("name", ["predicted", "predicted.mcap"])
def test_the_written_bag_has_the_nodes_topics(great, bag, name):
    for _ in range(2):
        great("replay", bag, *SIGNALS, "--bag", name, "--force")
    with AnyReader([Path(name)]) as reader:
        last = {
            each.topic: reader.deserialize(data, each.msgtype)
            for each, _, data in reader.messages()
        }
    expected = predictions(*(signal[:305] for signal in fly(0)), held=True)[1][-1]
    np.testing.assert_array_equal(
        [point.positions for point in last["/identifier/prediction"].points], expected
    )
    assert [each.size for each in last["/identifier/basis"].layout.dim] == [40, 13]
    assert last["/identifier/status"].status[0].message.startswith("tracking")
    assert last["/identifier/certified_radius"].data == np.inf


@pytest.mark.parametrize("flag", ["--csv", "--report", "--bag", "--save-state"])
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
        result = great("tune", *logs, *COLUMNS, "--order", "2", "--window", "120", "--json").json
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
