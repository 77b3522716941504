"""A running example ends quietly on a signal. The rig fails any test whose log has a traceback."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the 'ros' extra")

# Runs an example, and sends it Ctrl-C from within rclpy. A KeyboardInterrupt there would cut the
# hook short, as it cuts a message's conversion short, which rclpy reports as a RuntimeError.
INTERRUPT_RCLPY = """
import os, runpy, signal, sys, time
def interrupt(frame, event, _):
    if frame.f_code.co_name == "spin_once":
        sys.setprofile(None)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.1)
        print("rclpy went on")
sys.setprofile(interrupt)
runpy.run_path("examples/{name}.py", run_name="__main__")
"""

# On a signal, rclpy first wakes the executor and then shuts ROS down, so the executor may be
# waiting again by then. This always has that outcome: it shuts ROS down and wakes nobody.
SHUT_DOWN_WHILE_IDLE = """
import runpy, sys, threading, rclpy
def shut_down():
    context = rclpy.get_default_context()
    with context.handle:
        context.handle.shutdown()
def once_it_spins(frame, event, _):
    if frame.f_code.co_name == "spin_once":
        sys.setprofile(None)
        threading.Timer(0.5, shut_down).start()
sys.setprofile(once_it_spins)
runpy.run_path("examples/{name}.py", run_name="__main__")
"""

EXAMPLES = [
    "subscriber",
    "basis_subscriber",
    "radius_subscriber",
    "adaptive_control",
    "diff_drive",
    "arm",
    "arm_job",
]


@pytest.mark.parametrize("name", EXAMPLES)
def test_ctrl_c_raises_nothing_within_rclpy(rig, name):
    process = rig.run("-c", INTERRUPT_RCLPY.format(name=name), *rig.ros_arguments())
    assert (process.wait(), process.log) == (0, "rclpy went on\n")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_ends_though_no_message_wakes_it(rig, name):
    process = rig.run("-c", SHUT_DOWN_WHILE_IDLE.format(name=name), *rig.ros_arguments())
    assert (process.wait(), process.log) == (0, "")


def test_ctrl_c_ends_the_demo_as_interrupted(rig, tmp_path):
    process = rig.run("-c", INTERRUPT_RCLPY.format(name="demo"), "--folder", tmp_path)
    assert process.wait() == 130
    assert "rclpy went on" in process.log


@pytest.mark.parametrize("name", ["diff_drive", "arm"])
def test_an_example_ends_quietly_if_the_signal_comes_within_a_callback(rig, name):
    """The signal is sent just before a message is published, where it can do harm."""
    script = f"""
import os, runpy, signal, sys, time, rclpy
def signal_before_publishing(frame, event, _):
    if frame.f_code.co_name == "publish" and frame.f_back.f_code.co_name == "tick":
        os.kill(os.getpid(), signal.SIGTERM)
        while rclpy.ok():
            time.sleep(0.01)
sys.setprofile(signal_before_publishing)
runpy.run_path("examples/{name}.py", run_name="__main__")
"""
    process = rig.run("-c", script, *rig.ros_arguments())
    assert (process.wait(), process.log) == (0, "")
