import os
import signal
import threading
import unittest

import launch_testing
from sensor_msgs.msg import JointState
from support import launching
from support.ros import FLIGHT

from great_ros import Model
from great_ros.offline.parameter_file import format_parameters

FOLDER = launching.scratch_folder()
# By default, launch kills a process 10 s after asking it to end.
DELAY = 14


def generate_test_description():
    path = FOLDER / "flight.yaml"
    path.write_text(format_parameters(FLIGHT | {"model_file": str(FOLDER / "model.json")}, []))
    return launching.including("identifier.launch.py", params_file=str(path))


class TestBeforeShutdown(launching.WithRig):
    def test_the_node_learns_and_is_then_held_up(self, proc_info):
        self.rig.listen("status", "prediction")
        self.rig.connect(command=JointState, state=JointState)
        assert self.rig.is_accurate(200)
        (pid,) = (process.process_details["pid"] for process in proc_info.processes())
        os.kill(pid, signal.SIGSTOP)
        threading.Timer(DELAY, os.kill, [pid, signal.SIGCONT]).start()


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_the_model_is_written(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
        assert Model.load(FOLDER / "model.json").samples > 100
