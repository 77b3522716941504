"""Only a failure during a stall is excused."""

import os
import signal
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the 'ros' extra")

from support.stalls import STALL, StallError


def test_a_failure_is_a_stall_error_only_after_a_stall(stall_watch):
    def fail(stall):
        if stall:
            os.kill(stall_watch.process.pid, signal.SIGSTOP)
            time.sleep(2 * STALL)
            os.kill(stall_watch.process.pid, signal.SIGCONT)
        raise AssertionError("a wrong figure")

    with pytest.raises(AssertionError):
        stall_watch.guard(fail)(stall=False)
    with pytest.raises(StallError, match="a wrong figure"):
        stall_watch.guard(fail)(stall=True)
