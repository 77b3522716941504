"""The launch files under launch_testing, which has no wheel: these need a ROS 2 installation."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch_ros is absent")
pytest.importorskip("launch_testing", reason="launch_testing is absent")

TESTS = sorted((Path(__file__).parents[1] / "launch_tests").glob("*.py"))


@pytest.mark.parametrize("path", TESTS, ids=lambda path: path.stem)
def test_launch_file(path):
    command = [sys.executable, "-m", "launch_testing.launch_test", path]
    paths = os.pathsep.join([str(path.parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths}
    assert subprocess.run(command, env=environment, timeout=180, check=False).returncode == 0
