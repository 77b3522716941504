from rcl_interfaces.srv import GetParameters
from support import launching


def generate_test_description():
    path = launching.scratch_folder() / "robot.yaml"
    path.write_text(
        "/**:\n  ros__parameters: {inputs: [u.data], outputs: [y.data], use_sim_time: true}\n"
    )
    return launching.including("identifier.launch.py", params_file=str(path))


class TestSimulatedTime(launching.WithRig):
    def test_the_file_decides_unless_the_argument_is_given(self):
        answer = self.rig.call("identifier/get_parameters", GetParameters, names=["use_sim_time"])
        assert answer.values[0].bool_value
