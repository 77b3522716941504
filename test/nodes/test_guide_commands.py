"""The guides' commands as written, each in a shell of its own. They need the real `ros2`."""

import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest
from support.manual import blocks, like_a_clone

from great_ros import Model

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is absent")
TIMEOUT = 180


class Terminal:
    def __init__(self, command, folder, log):
        self._log = log
        with log.open("w") as file:
            self._process = subprocess.Popen(
                ["bash", "-c", command],
                cwd=folder,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | {"PYTHONUNBUFFERED": "1"},
                start_new_session=True,
            )

    @property
    def text(self):
        return self._log.read_text()

    def shows(self, pattern):
        deadline = time.monotonic() + TIMEOUT
        while not (found := re.search(pattern, self.text)):
            assert time.monotonic() < deadline, self.text
            time.sleep(0.1)
        return found

    def ends(self):
        assert self._process.wait(TIMEOUT) == 0, self.text
        return self.text

    def press_ctrl_c(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGINT)
        self._process.wait(TIMEOUT)


@pytest.fixture
def terminal(tmp_path):
    folder, opened = like_a_clone(tmp_path), []

    def run(command):
        opened.append(Terminal(command, folder, tmp_path / f"{len(opened)}.log"))
        return opened[-1]

    yield run
    for each in opened:
        each.press_ctrl_c()
    assert not [each.text for each in opened if "Traceback" in each.text]


def identify(terminal, page, robot=None):
    simulation, launch, start = blocks(page, "sh")
    terminal(robot or simulation)
    nodes = terminal(launch)
    nodes.shows("idle: ready")
    nodes.shows("waiting: no message on")
    assert "success=True" in terminal(start).ends()
    return nodes.ends()


def figures(file):
    """Of each input on its own output."""
    model = Model.load(file)
    own = [model.response(i, i).in_seconds(model.signals["sample_period"]) for i in range(2)]
    return [[each.gain.value, each.time_constant.value, each.dead_time.value] for each in own]


def test_identify_a_base_and_control_it(terminal, tmp_path):
    assert "Feedback to start from" in identify(terminal, "guides/base.md")
    truth = [[0.9, 0.4, 0.2], [0.8, 0.25, 0.2]]
    np.testing.assert_allclose(figures(tmp_path / "out/base/model.json"), truth, rtol=0.15)
    again = terminal(blocks("guides/base.md", "sh")[1])
    again.shows("has the results of an earlier run")
    _base, control = blocks("guides/controller.md", "sh")
    measured = re.search(r"4 s: wanted 0.200, measured (\S+)", terminal(control).ends())[1]
    assert float(measured) == pytest.approx(0.2, abs=0.015)


def test_identify_a_base_with_elements(terminal):
    (base,) = blocks("nonlinear.md", "sh")
    assert "Elements: rate limit 0." in identify(terminal, "guides/base.md", base)


def test_identify_an_arm(terminal, tmp_path):
    identify(terminal, "guides/arm.md")
    truth = [[1, 0.15, 0.06], [1, 0.1, 0.06]]
    np.testing.assert_allclose(figures(tmp_path / "out/arm/model.json"), truth, atol=0.025)


def test_watch_an_arm(terminal):
    arm, job, launch, set_reference, fault, echo = blocks("guides/health.md", "sh")
    _, _, node = map(terminal, (arm, job, launch))
    node.shows("sampling every")
    time.sleep(30)
    assert "saved in the state file" in terminal(set_reference).ends()
    # Without the daemon, since that would outlive the test.
    terminal(f"{fault.strip()} --no-daemon --spin-time 3").ends()
    node.shows(r"\[shoulder\] differs since .* by \S+ on average; it looks like another load")
    assert "value: load" in terminal(f"{echo.strip()} --no-daemon --spin-time 3").ends()


def test_the_readmes_command_prints_the_figures_on_ctrl_c(terminal):
    node = terminal(blocks("../README.md", "sh")[0].replace("[/", "[/example/"))
    node.shows("waiting")
    identify(terminal, "guides/base.md")
    node.press_ctrl_c()
    node.shows(r"/cmd_vel.linear.x +/example/odom.twist.twist.linear.x +\w+ order +0\.[89]")


def test_a_recording_leads_to_a_running_node(terminal):
    *offline, launch = blocks("guides/recording.md", "sh")
    for command in offline:
        terminal(command).ends()
    terminal(launch).shows("waiting: no publisher on /cmd_vel")


def test_your_own_node(terminal):
    airplane, identifier, echo, predictions, radius, basis, *_ = blocks("guides/own-node.md", "sh")
    terminal(airplane)
    terminal(identifier).shows("tracking")
    # Without the daemon, since that would outlive the test.
    assert "[pitch_rate]/predicted" in terminal(f"{echo.strip()} --no-daemon").ends()
    terminal(predictions).shows(r"airplane/output.position\[pitch_rate\] in 0.25 s: ")
    terminal(radius).shows(r"radius 0\.\d+: 13 of 13 directions are well known")
    terminal(basis).shows(r"after [\d.]+ s: \S+ \S+ \S+")


def test_control_with_the_predictions(terminal):
    identifier, airplane, controller = map(terminal, blocks("guides/own-node.md", "sh")[-3:])
    identifier.shows("tracking")
    airplane.shows("the flight has ended")
    assert "changed" in identifier.text
    controller.press_ctrl_c()
