"""What a replay says of a robot's joints, with `--independent` and without."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support.bags import joints, write_bag
from support.flights import PERIOD, START, lag, planned_moves, steps, white

JOINTS = ("hip", "knee", "ankle")
INPUTS = [f"command[{name}]" for name in JOINTS]
OUTPUTS = [f"angle[{name}]" for name in JOINTS]
SIGNALS = ["--input", *INPUTS, "--output", *OUTPUTS]
STEPS = np.hstack([steps(seed, 600) for seed in range(3)])


def table(u, coupling):
    y = lag(u @ coupling, 5) + 0.002 * white(0, *u.shape)
    columns = np.column_stack([0.02 * np.arange(len(u)), u, y])
    header = ",".join(["time", *INPUTS, *OUTPUTS])
    np.savetxt("log.csv", columns, delimiter=",", header=header, comments="")
    return "log.csv"


@pytest.mark.parametrize(
    ("u", "coupling", "advised"),
    [
        (STEPS, np.eye(3), True),
        (planned_moves(0, 800, joints=3), np.eye(3), True),
        (STEPS, np.eye(3) + 0.3 * np.eye(3, k=1), False),
        (STEPS, np.eye(3)[::-1], False),
    ],
    ids=["apart", "along one path", "coupled", "crossed"],
)
def test_independent_is_advised_where_no_cross_effect_shows(great, u, coupling, advised):
    verdict = great("replay", table(u, coupling), *SIGNALS, "--json").json["verdict"]
    assert ("--independent" in verdict) == advised


def test_it_is_advised_for_one_path_whatever_the_columns_are_called(great):
    path = Path(table(planned_moves(0, 800, joints=3), np.eye(3)))
    path.write_text("time,a,b,c,x,y,z\n" + path.read_text().partition("\n")[2])
    signals = "--input", *"abc", "--output", *"xyz"
    assert "--independent" in great("replay", path, *signals, "--json").json["verdict"]


def test_only_each_joints_own_pair_is_shown_and_the_files_keep_their_shapes(great):
    arguments = "replay", table(STEPS, np.eye(3)), *SIGNALS, "--independent"
    result = great(*arguments, "--json").json
    kinds = np.reshape([pair["kind"] for pair in result["model"]["responses"]], (3, 3))
    np.testing.assert_array_equal(kinds, np.where(np.eye(3), "first order", "no effect"))
    assert "The figures can be used" in result["verdict"]
    assert "--independent" not in result["verdict"]
    assert result["methods"]["rls"]["recorded_inputs"]["error_to_hold"] < 0.2

    text = great(*arguments, "--report", "page.html").out
    assert (text.count("first order"), text.count("no effect")) == (3, 0)
    page = Path("page.html").read_text("utf-8")
    assert page.count('<div id="step-') == 3
    rows = page.partition('<table id="figures">')[2].partition("</table>")[0].split("<tr")[2:]
    assert [row.count("±") for row in rows] == [3, 3, 3]


def with_dead_cells(column, rows, text):
    path = Path(table(STEPS, np.eye(3)))
    header, *lines = (line.split(",") for line in path.read_text().splitlines())
    for line in lines[rows]:
        line[header.index(column)] = text
    path.write_text("\n".join(map(",".join, [header, *lines])))
    return path


@pytest.mark.parametrize(
    ("column", "rows", "text"),
    [
        ("angle[hip]", slice(None), "nan"),
        ("angle[hip]", slice(None), ""),
        ("command[hip]", slice(None), "nan"),
        ("angle[hip]", slice(0, 300), "inf"),
        ("angle[hip]", slice(200, 400), ""),
        ("command[hip]", slice(200, 400), "nan"),
    ],
)
def test_a_dead_joint_leaves_the_others_scores_alone(great, column, rows, text):
    arguments = *SIGNALS, "--independent", "--compare", "past", "--json"
    healthy = great("replay", table(STEPS, np.eye(3)), *arguments).json
    arguments = "replay", with_dead_cells(column, rows, text), *arguments
    files = "--csv", "out.csv", "--report", "page.html", "--bag", "bag", "--save-state", "state"
    result, is_ever_scored = great(*arguments, *files).json, rows != slice(None)
    assert (result["scored"], result["verdict"][:8]) == (healthy["scored"], "It works")
    assert any("angle[hip] was scored at only" in each for each in result["warnings"])
    assert ("This leaves out angle[hip]" in result["verdict"]) != is_ever_scored
    assert "add nothing" not in result["verdict"]
    assert (result["influence"][0] is not None) == is_ever_scored
    for name, tolerance in (("great", 1e-9), ("rls", 0.05), ("past", 0.05)):
        found, wanted = (each["methods"][name]["recorded_inputs"] for each in (result, healthy))
        hip, *others = found["error_to_hold_by_output"]
        assert others == pytest.approx(wanted["error_to_hold_by_output"][1:], rel=tolerance)
        assert hip < 1 if is_ever_scored else hip is None
    with Path("out.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if 5 < float(row["time"]) < 5.1)
    assert row["angle[hip] predicted"] == row["angle[hip] stddev_held"] == ""
    assert float(row["angle[knee] predicted"]) == pytest.approx(
        float(row["angle[knee] measured"]), abs=0.05
    )
    assert ("angle[hip]: mean absolute error" in great(*arguments[:-1]).out) == is_ever_scored


def test_a_joint_that_leaves_a_bags_messages_is_scored_before_and_after(great):
    def messages():
        for step, (u, y) in enumerate(zip(STEPS, lag(STEPS, 5), strict=True)):
            time, angles = START + step * PERIOD, dict(zip(JOINTS, y, strict=True))
            if 200 <= step < 400:
                del angles["knee"]
            yield "/command", time, joints(time, **dict(zip(JOINTS, u, strict=True)))
            yield "/state", time, joints(time, **angles)

    signals = "--input", "/command.position[:]", "--output", "/state.position[:]"
    bag = write_bag(Path("bag"), messages())
    result = great("replay", bag, *signals, "--independent", "--json").json
    assert (result["samples"], result["events"]["gaps"]) == (600, 0)
    assert max(result["methods"]["great"]["recorded_inputs"]["error_to_hold_by_output"]) < 0.3


def test_joints_in_two_orders_are_refused(great):
    signals = "--input", *INPUTS, "--output", *OUTPUTS[::-1]
    refusal = great("replay", table(STEPS, np.eye(3)), *signals, "--independent", status=2).err
    assert "the inputs have the joints hip, knee, ankle and the outputs ankle, knee, hip" in refusal
