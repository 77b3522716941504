"""The nodes' executables."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from great_ros.errors import GreatError
from great_ros.nodes.job import Job, is_under_nohup

# The longest that a signal waits to be noticed, in seconds.
WAKE_EVERY = 0.2


def identifier_node() -> int:
    return run(lambda: import_module("great_ros.nodes.identifier").IdentifierNode())


def airplane_node() -> int:
    return run(lambda: import_module("great_ros.nodes.airplane").AirplaneNode())


def excitation_node() -> int:
    # Before the slow imports, during which the parent may end.
    job = Job()
    return run(lambda: import_module("great_ros.nodes.excitation").ExcitationNode(job))


def run(make_node: Callable[[], Any]) -> int:
    """Spin a node until a signal or its `finished` future, then call its `close`."""
    # Set before the slow imports, so that an early signal ends cleanly too.
    stop = threading.Event()
    # A closed terminal must not leave a robot with its last command, unless nohup says so.
    hangup = [] if is_under_nohup() else [signal.SIGHUP]
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, *hangup):
        signal.signal(number, lambda *_: stop.set())
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(f"error: {error}; source ROS 2 or install the 'ros' extra", file=sys.stderr)
        return 1

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"error: cannot start ROS: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    try:
        node = make_node()
        node.interrupted = stop
        # A full collection would otherwise go through all that was imported, and stall the loop.
        gc.freeze()
        try:
            _spin(node, stop)
        finally:
            node.close()
        node.destroy_node()
    except GreatError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        # Launch passes a Ctrl-C on a second time, when Python may have dropped its handlers.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0


def _spin(node: Any, stop: threading.Event) -> None:
    executor = make_executor()
    executor.add_node(node)
    while not stop.is_set() and not node.finished.done():
        spin_a_while(executor, node.finished)
    executor.remove_node(node)
    executor.shutdown()


def spin_a_while(executor: Any, finished: Any) -> None:
    if type(executor).__name__ == "EventsExecutor":
        # Its plain spin() cannot be interrupted.
        executor.spin_until_future_complete(finished, timeout_sec=WAKE_EVERY)
    else:
        # Here each wait for the future would leave a callback on it for ever.
        executor.spin_once(timeout_sec=WAKE_EVERY)


def make_executor() -> Any:
    """The events executor, which takes far less time per message, where it exists."""
    from rclpy.executors import SingleThreadedExecutor

    if os.environ.get("GREAT_ROS_EXECUTOR") != "plain":
        with suppress(ImportError):
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
    return SingleThreadedExecutor()
