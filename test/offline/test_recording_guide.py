"""The guide's commands as written, and the results that it promises."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from support.manual import blocks, like_a_clone, run_sample

from great_ros.offline.parameter_file import read_parameters

PAGE = "guides/recording.md"
MAKE_BAG, INSPECT, REPLAY, TUNE, _LAUNCH = (
    shlex.split(block.replace("\\\n", "")) for block in blocks(PAGE, "sh")
)


@pytest.fixture(autouse=True)
def sample_bag(tmp_path):
    subprocess.run([sys.executable, *MAKE_BAG[1:]], cwd=like_a_clone(tmp_path), check=True)


def test_inspect_lists_the_signals_that_the_replay_takes(great):
    listed = re.findall(r"^    (/\S+)", great(*INSPECT[1:]).out, re.MULTILINE)
    assert listed == [word for word in REPLAY if word.startswith("/")]


def test_the_replay_prints_the_verdict_that_the_guide_shows(great, tmp_path):
    (verdict,) = blocks(PAGE, "text")
    assert verdict in great(*REPLAY[1:]).out
    assert (tmp_path / "out/drive.html").exists()


def test_the_sample_of_the_models_page_reads_the_saved_model(great):
    pytest.importorskip("control")
    great(*REPLAY[1:])
    names = run_sample("model.md")
    response, plant = names["response"], names["plant"]
    figures = [response.gain.value, response.time_constant.value, response.dead_time.value]
    np.testing.assert_allclose(figures, [0.9, 0.4, 0.2], rtol=0.02)
    assert names["outputs"][-1, 0] == pytest.approx(0.09, rel=0.02)
    assert (plant.dt, plant.dcgain()[0, 0]) == (0.05, pytest.approx(0.9, rel=0.01))


def test_tuning_gains_little_and_writes_the_nodes_file(great, tmp_path):
    printed = great(*TUNE[1:], "--jobs", "1").out
    errors = [float(error) for error in re.findall(r"great, .* (\S+)\n", printed)]
    assert errors == pytest.approx([0.12, 0.12], abs=0.01)
    written = read_parameters(tmp_path / "out/robot.yaml", print)
    assert list(written["inputs"]) == ["/cmd_vel.linear.x", "/cmd_vel.angular.z"]
