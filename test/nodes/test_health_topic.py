"""From ~/set_reference through a fault to the alarm, and through a restart."""

from support.ros import FLIGHT

import signal

import pytest

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from support.faults import feed, job, servo, with_reference
from support.flights import PERIOD, START
from support.processes import ROOT

from great_ros.core.state.file import StateFile, describe_signals, snapshot

SIGNALS = FLIGHT | {"inputs": ["command.position[:]"], "outputs": ["state.position[:]"]}
HEALTHY, FAULT, END = 1000, 1200, 1600
U = job(0, 2000, 2)
Y = servo(U, "load", FAULT)


def start(rig, **parameters):
    rig.listen("health")
    return rig.identifier(**SIGNALS, independent=True, **parameters)


def work(rig, first, stop):
    before = int(rig.status["samples"])
    for step in range(first, stop):
        rig.send("command", START + step * PERIOD, hip=U[step, 0], knee=U[step, 1])
        rig.send("state", START + step * PERIOD, hip=Y[step, 0], knee=Y[step, 1])
        rig.pause(0.001)
        # No more is sent than the node can take without dropping any.
        if (step - first) % 200 == 199:
            rig.until(lambda s=step: int(rig.status["samples"]) >= before + s - first - 5)


def health(rig):
    rig.fresh_status()
    return [
        {"level": each.level, "message": each.message} | {v.key: v.value for v in each.values}
        for each in rig.heard["health"][-1].status
    ]


def test_a_fault_raises_an_alarm_that_outlasts_a_restart(rig, tmp_path):
    rig.subscribe("/diagnostics", DiagnosticArray)
    node = start(rig, state_file=str(tmp_path / "state"))
    assert not rig.call("identifier/set_reference", Trigger).success
    work(rig, 0, 200)
    assert "too short" in rig.call("identifier/set_reference", Trigger).message
    assert "there is no reference" in health(rig)[0]["message"]
    work(rig, 200, HEALTHY)
    answer = rig.call("identifier/set_reference", Trigger)
    assert (answer.success, "saved" in answer.message) == (True, True)
    assert "reference.rows" in StateFile(tmp_path / "state").read().entries

    work(rig, HEALTHY, FAULT)
    assert [(each["level"], each["differs"]) for each in health(rig)] == [(b"\0", "False")] * 2
    work(rig, FAULT, END)
    hip, knee = health(rig)
    assert (hip["level"], knee["level"], knee["cause"]) == (b"\0", b"\1", "load")
    assert float(knee["since"]) == pytest.approx((START + FAULT * PERIOD) / 1e9, abs=30 * 0.05)
    assert float(knee["difference"]) == pytest.approx(0.02, rel=0.15)
    assert float(rig.status["reference_distance"]) >= 0
    name = f"identifier: {rig.namespace}/identifier health state.position[knee]"
    statuses = [each for message in rig.heard["/diagnostics"] for each in message.status]
    assert b"\1" in [each.level for each in statuses if each.name == name]
    assert "state.position[knee] differs since" in node.log

    assert node.stop(signal.SIGINT) == 0
    start(rig, state_file=str(tmp_path / "state"))
    work(rig, END, END + 20)
    hip, knee = health(rig)
    assert (hip["differs"], knee["differs"], knee["cause"]) == ("False", "True", "load")
    assert "since before a restart" in knee["message"]
    work(rig, END + 20, 2000)
    assert rig.call("identifier/set_reference", Trigger).success
    assert [each["differs"] for each in health(rig)] == ["False"] * 2


@pytest.mark.parametrize("period", [PERIOD, 2 * PERIOD])
def test_a_reference_file_is_only_read_and_must_fit(rig, tmp_path, period):
    names = [[f"{topic}.position[{j}]" for j in ("hip", "knee")] for topic in ("command", "state")]
    state = snapshot(with_reference(U[:HEALTHY], Y[:HEALTHY]), describe_signals(*names, period))
    StateFile(path := tmp_path / "healthy").save(state)
    stored = path.read_bytes()
    node = start(rig, reference_file=str(path))
    work(rig, FAULT, END)
    if period == PERIOD:
        assert [each["differs"] for each in health(rig)] == ["False", "True"]
    else:
        assert all("sample_period is 0.1 there" in each["message"] for each in health(rig))
        assert "reference_file refused" in rig.status["warnings"]
    assert node.stop(signal.SIGINT) == 0
    assert path.read_bytes() == stored


def test_a_stored_alarm_shows_before_the_first_sample(rig, tmp_path):
    u = job(3, 2300, repeats=False)
    y = 0.02 * servo(u, "gain", 1700).cumsum(axis=0)
    identifier = with_reference(u[:1400], y[:1400])
    feed(identifier, u[1400:], y[1400:])
    names = ["command.position[hip]"], ["state.position[hip]"]
    StateFile(path := tmp_path / "state").save(
        snapshot(identifier, describe_signals(*names, PERIOD))
    )
    rig.listen("health")
    rig.identifier(inputs=names[0], outputs=names[1], state_file=str(path))
    (hip,) = health(rig)
    assert (hip["differs"], hip["integrates"]) == ("True", "True")
    assert float(hip["difference"]) == pytest.approx(identifier.health[0].difference / 0.05, 1e-3)


def test_the_node_does_not_start_without_its_reference_file(rig, tmp_path):
    node = rig.start("identifier", **SIGNALS, reference_file=str(tmp_path / "absent"))
    rig.until(lambda: "error: cannot read" in node.log)


def test_the_example_arm_shows_its_fault_on_its_job(rig, tmp_path):
    rig.punctual = True
    rig.listen("status", "health")
    rig.example("arm.py")
    rig.example("arm_job.py")
    file = ROOT / "config/watch_arm.yaml"
    rig.start("identifier", "--params-file", file, state_file=str(tmp_path / "state"))
    for samples in (500, 1000):
        rig.until(lambda samples=samples: int(rig.status.get("samples", 0)) > samples)
    # On a busy computer, gaps may leave too little at first.
    rig.until(lambda: rig.call("identifier/set_reference", Trigger).success)

    def set_fault(name):
        parameters = [Parameter("fault", value=name).to_parameter_msg()]
        answer = rig.call("arm_controller/set_parameters", SetParameters, parameters=parameters)
        return answer.results[0].successful

    assert (set_fault("rust"), set_fault("load")) == (False, True)
    rig.until(lambda: rig.heard["health"][-1].status[0].level == b"\1")
    assert [each["differs"] for each in health(rig)] == ["True", "False", "False"]
