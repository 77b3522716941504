"""The identifier's state file and model file: nothing is lost, and nothing is mixed."""

import signal

import numpy as np
import pytest
from support.ros import FLIGHT

from support.flights import lag, steps, trained, white

from great_ros import Model
from great_ros.core.state.file import StateFile, describe_signals, snapshot
from great_ros import Identifier

INPUTS = ["command.position[a]", "command.position[b]"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "results").mkdir()
    return tmp_path / "results"


def drive(rig, file, moving):
    """One run of a robot with two inputs, of which those in `moving` move."""
    u = np.hstack([steps(0, 400), steps(1, 400)]) * moving
    y = lag(u, 6) @ [1, 2] + 0.003 * white(0, 400)[:, 0]
    process = rig.identifier(inputs=INPUTS, outputs=["state.position[y]"], model_file=str(file))
    for step, ((a, b), measured) in enumerate(zip(u, y, strict=True), 1):
        rig.send("command", step * rig.period, a=a, b=b)
        rig.send("state", step * rig.period, y=measured)
        rig.pause(0.002)
    rig.until(lambda: int(rig.status["samples"]) > 390)
    assert process.stop(signal.SIGINT) == 0
    rig.until(lambda: not rig.publishers["state"].get_subscription_count())
    return process.log


def test_figures_are_never_replaced_with_none(rig, folder):
    file = folder / "model.json"
    drive(rig, file, moving=[1, 1])
    good = file.read_bytes()
    assert "stays as it is" in drive(rig, file, moving=[0, 0])
    assert (file.read_bytes(), list(folder.iterdir())) == (good, [file])

    assert f"saved {folder}/model-2.json" in drive(rig, file, moving=[1, 0])
    assert file.read_bytes() == good
    assert Model.load(folder / "model-2.json").response(0, 0).gain.value == pytest.approx(
        1, rel=0.02
    )

    file.write_bytes((folder / "model-2.json").read_bytes())
    drive(rig, file, moving=[1, 1])
    assert Model.load(file).response(1, 0).gain.value == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    "name", ["absent/model.json", "/proc/model.json", "/dev/null", "loop", "n" * 300, "."]
)
def test_a_model_file_that_cannot_be_written_is_found_at_start(rig, folder, name):
    (folder / "loop").symlink_to("loop")
    process = rig.start("identifier", **FLIGHT, model_file=str(folder / name))
    assert (process.wait(), f" {folder / name}: " in process.log) == (2, True)


@pytest.mark.parametrize("name", ["both", "link"])
def test_one_path_for_both_files_is_found_at_start(rig, folder, name):
    (folder / "link").symlink_to("both")
    files = {"state_file": str(folder / "both"), "model_file": str(folder / name)}
    process = rig.start("identifier", **FLIGHT, **files)
    assert (process.wait(), "name two files" in process.log) == (2, True)


@pytest.mark.parametrize("parameter", ["state_file", "model_file"])
def test_a_file_serves_one_node_at_a_time(rig, folder, parameter):
    (folder / "link").symlink_to("file")
    first = rig.identifier(**{parameter: str(folder / "file")})
    for _ in range(2):
        second = rig.start("identifier", **FLIGHT, **{parameter: str(folder / "link")})
        assert (second.wait(), f"give each its own {parameter}" in second.log) == (2, True)
    first.stop(signal.SIGKILL)
    third = rig.start("identifier", **FLIGHT, **{parameter: str(folder / "file")})
    rig.until(lambda: "waiting" in third.log)
    assert (third.stop(signal.SIGINT), list(folder.iterdir())) == (0, [folder / "link"])


def test_a_state_that_went_through_python_is_still_refused_at_another_period(rig, folder):
    file, outputs = folder / "state.npz", [f"state.position[{name}]" for name in "abc"]
    signals = describe_signals(FLIGHT["inputs"], outputs, 5 * rig.period)
    StateFile(file).save(snapshot(trained(rig.inputs[:100], rig.outputs[:100]), signals))
    Identifier.load(file).save(file)
    rig.identifier(outputs=outputs, state_file=str(file))
    rig.says("sample_period is 0.25 there and 0.05 here")
