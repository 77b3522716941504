"""Fits models in a process of its own, since a thread would hold up the node's loop."""

import os
import pickle
import signal
import subprocess
import sys
import traceback
from contextlib import suppress
from typing import IO

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.model.model import Model

# Any less could be above the node's own priority, which only root may ask for.
NICEST = 19


class Fitter:
    """The process starts with the first fit, and ends with the node however that ends."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def close(self) -> None:
        """This also ends a fit that another thread is waiting for."""
        self._closed = True
        if self._process:
            self._process.kill()

    def fit(self, stretch: list[Dataset]) -> Model | str | None:
        """Wait for a model, None for too little data, or what went wrong."""
        try:
            if self._process is None or self._process.poll() is not None:
                self._process = _start()
            assert self._process.stdin
            assert self._process.stdout
            if self._closed:
                return None
            _send(stretch, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            return f"its process ended ({type(error).__name__})"


def _start() -> "subprocess.Popen[bytes]":
    # A Ctrl-C reaches the process too, but only the node is to end it. The process inherits this
    # thread's signal mask, so it ignores Ctrl-C even while it starts.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    # A process that is merely nice finishes its time slice before the node gets the core.
    with suppress(AttributeError, OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, NICEST)
        os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
    return process


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def _serve() -> None:
    """Tracebacks go to the standard error that this process shares with the node."""
    # If the node has died during a fit, sending the answer ends this process quietly.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    last_failure = ""
    with suppress(EOFError):
        while True:
            stretch = pickle.load(sys.stdin.buffer)
            try:
                answer: Model | str | None = fit_model(*stretch)
            except (ArithmeticError, ValueError, MemoryError) as error:
                answer = f"{type(error).__name__}: {error}"
                if answer != last_failure:
                    last_failure = answer
                    traceback.print_exc()
            _send(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
