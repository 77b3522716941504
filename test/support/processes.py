"""The processes that a test starts, each with its output in a file."""

import multiprocessing.forkserver
import os
import runpy
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
TIMEOUT = 60
# The niceness of the tests and their processes, but for those that must be punctual.
BACKGROUND = 10

# Importing takes a node longer than most tests do. So a server imports once, and forks the nodes.
forks = multiprocessing.get_context("forkserver")
forks.set_forkserver_preload(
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

    def wait_while_it_prints(self, longest_silence):
        """For long work that shows its progress. A hang fails, but a slow computer does not."""
        while True:
            before = self.log
            try:
                return self.wait(longest_silence)
            except subprocess.TimeoutExpired:
                if self.log == before:
                    raise

    def stop(self, number):
        self.send_signal(number)
        return self.wait()


class Fork(Process):
    """The same for `-m MODULE` or a script, in a process that has done the nodes' imports.

    A punctual one goes ahead of the tests that run beside it, so that its messages do not jitter.
    """

    def __init__(self, arguments, log, punctual=False):
        self._log = log
        log.touch()
        self._process = forks.Process(
            target=_run_in_fork, args=(arguments, log, dict(os.environ), punctual)
        )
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


def give_way():
    """Lower this process's priority. The fork server starts first, since none can be raised."""
    multiprocessing.forkserver.ensure_running()
    os.nice(max(BACKGROUND - os.nice(0), 0))


def _run_in_fork(arguments, log, environment, punctual):
    os.nice(0 if punctual else BACKGROUND)
    os.environ.update(environment)
    os.chdir(ROOT)
    # A process group of its own, as a shell gives to a job. Ctrl-Z needs one.
    os.setpgrp()
    with log.open("w") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    is_module = arguments[0] == "-m"
    sys.argv[:] = arguments[1:] if is_module else arguments
    (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")


def state_of(pid):
    """The kernel's letter: T is suspended, and Z has ended. None if the process is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(each) for task in tasks for each in (task / "children").read_text().split()]


def starved_time(pid):
    """The seconds for which its children at idle priority, which fit models, have had no core."""
    try:
        idle = [each for each in children(pid) if os.sched_getscheduler(each) == os.SCHED_IDLE]
        statistics = [Path(f"/proc/{each}/schedstat").read_text().split() for each in idle]
    except (FileNotFoundError, ProcessLookupError):
        return 0.0
    return sum(int(waited) for _, waited, _ in statistics) / 1e9
