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


def is_node_test(nodeid):
    return nodeid.startswith("test/nodes/")


def pytest_collection_modifyitems(config, items):
    # The nodes' tests mostly wait, and go first so that they do not compete with the others.
    items.sort(key=lambda item: not is_node_test(item.nodeid))
    # One is run again only if the computer stalled in it, or if its worker crashed, as rclpy's
    # destroy_node very rarely does. The nodes have processes of their own, so no crash of theirs
    # is hidden. rosdep does not install this plugin.
    if config.pluginmanager.hasplugin("rerunfailures"):
        for item in items:
            if is_node_test(item.nodeid):
                item.add_marker(pytest.mark.flaky(reruns=2, only_rerun=["^StallError"]))


def pytest_runtest_setup(item):
    # A worker that has got to the other tests gives way to the nodes that are still running.
    if "PYTEST_XDIST_WORKER" in os.environ and not is_node_test(item.nodeid):
        os.nice(19)


def pytest_terminal_summary(terminalreporter):
    if collect_ignore:
        terminalreporter.write_line(
            f"Left out, since rosbags is absent: {', '.join(collect_ignore)}"
        )
