import unittest

import launch_testing
import numpy as np
from ament_index_python import get_package_share_path
from std_srvs.srv import Trigger
from support import launching
from support.ros import ROOT

from great_ros import Identifier, Model

FOLDER = launching.scratch_folder() / "not_there_yet"


def generate_test_description():
    file = get_package_share_path("great_ros") / "config" / "identify_diff_drive.yaml"
    return launching.including(
        "identify.launch.py", "/example", params_file=str(file), folder=str(FOLDER)
    )


class TestIdentify(launching.WithRig):
    namespace = "/example"

    def test_one_call_starts_the_run(self):
        rig = self.rig
        rig.run(ROOT / "examples/diff_drive.py")
        rig.listen("status")
        rig.says("no message on cmd_vel yet")
        rig.until(lambda: rig.call("excitation/start", Trigger).success)
        rig.until((FOLDER / "state.npz").exists)


@launch_testing.post_shutdown_test()
class TestResults(unittest.TestCase):
    def test_the_files_hold_the_robot(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
        found = Model.load(FOLDER / "model.json").response(0, 0).in_seconds(0.05)
        figures = [found.gain.value, found.time_constant.value, found.dead_time.value]
        np.testing.assert_allclose(figures, [0.9, 0.4, 0.2], rtol=0.15)
        assert Identifier.load(FOLDER / "state.npz").status.samples > 750
