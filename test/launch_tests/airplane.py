import unittest

import launch_testing
from support import launching
from support.ros import check_airplane_scenario


def generate_test_description():
    return launching.including("airplane.launch.py")


class TestAirplane(launching.WithRig):
    def test_the_identifier_tracks_the_airplane(self):
        check_airplane_scenario(self.rig)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_end_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
