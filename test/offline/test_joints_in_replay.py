"""What a replay says of a robot's joints, with `--independent` and without."""

from pathlib import Path

import numpy as np
import pytest
from support.flights import lag, planned_moves, steps, white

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


def test_joints_in_two_orders_are_refused(great):
    signals = "--input", *INPUTS, "--output", *OUTPUTS[::-1]
    refusal = great("replay", table(STEPS, np.eye(3)), *signals, "--independent", status=2).err
    assert "the inputs have the joints hip, knee, ankle and the outputs ankle, knee, hip" in refusal
