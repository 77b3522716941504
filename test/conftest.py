"""Every DDS process of the tests stays on loopback, and every property test is seeded."""

import os
from importlib.util import find_spec

import pytest
from hypothesis import settings

from great_ros.loopback import use_loopback
from great_ros.threads import use_one_blas_thread

use_one_blas_thread()
use_loopback()

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# rosdep does not install rosbags, so `colcon test` may have to do without these.
NEED_ROSBAGS = ["offline", "signals", "nodes/test_identifier_node.py"]
collect_ignore = [] if find_spec("rosbags") else NEED_ROSBAGS
crashed_once = []


def is_node_test(nodeid):
    return nodeid.startswith("test/nodes/")


def pytest_collection_modifyitems(items):
    """The nodes' tests mostly wait, and go first so that they do not compete with the others."""
    items.sort(key=lambda item: not is_node_test(item.nodeid))


def pytest_runtest_setup(item):
    # A worker that has got to the other tests gives way to the nodes that are still running.
    if "PYTEST_XDIST_WORKER" in os.environ and not is_node_test(item.nodeid):
        os.nice(19)


@pytest.hookimpl(optionalhook=True)
def pytest_handlecrashitem(crashitem, report, sched):
    """Very rarely, rclpy's destroy_node crashes a worker as it clears up. Run that test again.

    The nodes under test have processes of their own, so this hides no crash of theirs.
    """
    if is_node_test(crashitem) and crashitem not in crashed_once:
        crashed_once.append(crashitem)
        sched.mark_test_pending(crashitem)
        report.outcome = "rerun"


def pytest_report_teststatus(report):
    return ("rerun", "R", "RERUN") if report.outcome == "rerun" else None


def pytest_terminal_summary(terminalreporter):
    for nodeid in crashed_once:
        terminalreporter.write_line(f"Run again, since its worker crashed: {nodeid}")
    if collect_ignore:
        terminalreporter.write_line(
            f"Left out, since rosbags is absent: {', '.join(collect_ignore)}"
        )
