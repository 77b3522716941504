"""Notices when the whole computer stands still, as a virtual one does when its host is busy."""

import functools
import multiprocessing
import time

import pytest

from support.processes import TIMEOUT, forks

# In seconds. A sleeper with priority wakes far sooner than this, however many tests are running.
STALL = 0.05
NAP = 0.005


class StallError(Exception):
    """A test failed while the computer did not keep time, so the failure says nothing."""


class StallWatch:
    """A process that does nothing but sleep, and notes when it has overslept.

    It has the fork server's priority, which is above that of the tests.
    """

    def __init__(self):
        self._stalled_at = forks.Value("d", -1.0, lock=False)
        running = forks.Event()
        self.process = forks.Process(target=_watch, args=(self._stalled_at, running), daemon=True)
        self.process.start()
        assert running.wait(TIMEOUT), "the stall watch has not started"

    def guard(self, test):
        """The same test, whose failure becomes a StallError if there was a stall within it."""

        @functools.wraps(test)
        def guarded(*arguments, **fixtures):
            began = time.monotonic()
            try:
                test(*arguments, **fixtures)
            except (Exception, pytest.fail.Exception) as error:
                # Let the watch wake up too.
                time.sleep(STALL)
                if self._stalled_at.value > began:
                    raise StallError(f"the computer stalled during: {error!r}") from error
                raise

        return guarded


def _watch(stalled_at, running):
    parent, woke_at = multiprocessing.parent_process(), time.monotonic()
    running.set()
    while parent.is_alive():
        time.sleep(NAP)
        before, woke_at = woke_at, time.monotonic()
        if woke_at - before > STALL:
            stalled_at.value = woke_at
