"""The processes that a test starts, each with its output in a file."""

import multiprocessing
import os
import runpy
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
TIMEOUT = 60

# Importing takes a node longer than most tests do. So a server imports once, and forks the nodes.
_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [f"great_ros.nodes.{name}" for name in ("identifier", "excitation", "airplane")]
)


class Process:
    """A fresh Python interpreter with these arguments."""

    def __init__(self, arguments, log):
        self._log = log
        with log.open("w") as file:
            self._popen = subprocess.Popen(
                [sys.executable, *arguments],
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=ROOT,
            )
        self.pid = self._popen.pid

    @property
    def log(self):
        return self._log.read_text()

    def send_signal(self, number):
        self._popen.send_signal(number)

    def wait(self, timeout=TIMEOUT):
        return self._popen.wait(timeout)

    def stop(self, number):
        self.send_signal(number)
        return self.wait()


class ForkedNode(Process):
    """`python -m great_ros.nodes` with these arguments, in a process that has done its imports."""

    def __init__(self, arguments, log):
        self._log = log
        log.touch()
        self._process = _forks.Process(target=_run_node, args=(arguments, log, dict(os.environ)))
        self._process.start()
        self.pid = self._process.pid

    def send_signal(self, number):
        if self._process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, timeout=TIMEOUT):
        self._process.join(timeout)
        assert self._process.exitcode is not None, "the node has not ended"
        return self._process.exitcode


def _run_node(arguments, log, environment):
    os.environ.update(environment)
    os.chdir(ROOT)
    # A process group of its own, as a shell gives to a job. Ctrl-Z needs one.
    os.setpgrp()
    with log.open("w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv[1:] = arguments
    runpy.run_module("great_ros.nodes", run_name="__main__")


def state_of(pid):
    """The kernel's letter: T is suspended, and Z has ended. None if the process is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(each) for task in tasks for each in (task / "children").read_text().split()]
