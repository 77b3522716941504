from ament_index_python import get_package_share_path
from rcl_interfaces.srv import GetParameters
from support import launching


def generate_test_description():
    return launching.including(
        "identify.launch.py",
        "/example",
        params_file=str(get_package_share_path("great_ros") / "config" / "identify_arm.yaml"),
        folder=str(launching.scratch_folder()),
        use_sim_time="true",
    )


class TestSimulatedTime(launching.WithRig):
    namespace = "/example"

    def test_the_argument_reaches_both_nodes(self):
        for node in ("identifier", "excitation"):
            answer = self.rig.call(f"{node}/get_parameters", GetParameters, names=["use_sim_time"])
            assert answer.values[0].bool_value
