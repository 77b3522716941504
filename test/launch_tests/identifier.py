import unittest

import launch_testing
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState
from support import launching
from support.ros import FLIGHT

from great_ros.offline.parameter_file import format_parameters


def generate_test_description():
    path = launching.scratch_folder() / "flight.yaml"
    path.write_text(format_parameters(FLIGHT, []))
    return launching.including("identifier.launch.py", params_file=str(path), use_sim_time="true")


class TestIdentifier(launching.WithRig):
    def test_the_arguments_reach_the_node(self):
        self.rig.listen("status", "prediction")
        self.rig.connect(command=JointState, state=JointState)
        assert self.rig.is_accurate(200)
        answer = self.rig.call("identifier/get_parameters", GetParameters, names=["use_sim_time"])
        assert answer.values[0].bool_value


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_it_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
