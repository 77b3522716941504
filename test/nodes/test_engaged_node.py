"""The identifier learns only while a Bool, which comes only on change, is true."""

from support.ros import FLIGHT

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from great_ros import Identifier
from great_ros.nodes.messages import LATCHED


def test_a_driver_takes_over(rig):
    flag, file = rig.node.create_publisher(Bool, "auto", 10), rig.folder / "state.npz"
    rig.identifier(engaged="auto.data", state_file=str(file))
    rig.says("waiting: not engaged, as no value of auto.data has come")
    rig.until(flag.get_subscription_count)
    flag.publish(Bool(data=False))
    rig.says("paused: not engaged, as auto.data has never been true")
    flag.publish(Bool(data=True))
    rig.says("waiting: no message on")
    assert rig.is_accurate(200)

    flag.publish(Bool(data=False))
    rig.says("paused: not engaged, as auto.data is 0 or false")
    rig.heard["prediction"].clear()
    rig.fly(5, lambda outputs: {name: 100 + value for name, value in outputs.items()})
    rig.until(lambda: rig.status["disengaged_samples"] == "5")
    # The autonomy ends altogether.
    rig.node.destroy_publisher(rig.publishers.pop("command"))
    status = rig.fresh_status()
    assert (status["state"], status["warnings"], status["advice"]) == ("paused", "", "")
    assert rig.heard["status"][-1].status[0].level == b"\x00"
    assert rig.heard["prediction"] == []

    flag.publish(Bool(data=True))
    rig.says("no publisher on")
    rig.connect(command=JointState)
    assert rig.is_accurate(30)
    status = rig.until(lambda: rig.status["samples"] == "230" and rig.status)
    assert (status["gaps"], status["outliers"], status["changes"]) == ("0", "0", "0")
    assert rig.call("identifier/save", Trigger).success
    runs = Identifier.load(file).stretch()[0].runs
    assert [(run.start, len(run)) for run in runs] == [(0, 200), (205, 30)]


def test_a_latched_flag_is_heard_before_the_clock_and_from_a_new_publisher(rig):
    flag = rig.node.create_publisher(Bool, "auto", LATCHED)
    flag.publish(Bool(data=False))
    rig.listen("status")
    late_clock = {"use_sim_time": True, "time_source": "auto"}
    rig.start("identifier", **FLIGHT | late_clock, engaged="auto.data")
    rig.says("paused: not engaged")

    # A new publisher speaks before the node can have discovered it.
    rig.node.destroy_publisher(flag)
    rig.node.create_publisher(Bool, "auto", LATCHED).publish(Bool(data=True))
    assert "engaged" not in rig.says("waiting: use_sim_time is set")["message"]


def test_a_flag_from_before_the_start_counts_after_its_publisher_has_gone(rig):
    flag = rig.node.create_publisher(Bool, "auto", LATCHED)
    flag.publish(Bool(data=True))
    rig.identifier(engaged="auto.data")
    rig.says("waiting: no message on")
    rig.node.destroy_publisher(flag)
    assert rig.is_accurate(200)
    assert "auto" not in rig.fresh_status()["message"]
