"""Talking to an excitation node that a rig has started."""

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from great_ros.nodes.messages import LATCHED
from support.processes import ROOT


def own_copy(rig, name):
    """The arguments for a shipped file, with the heading that users give it for their own robot."""
    path = rig.folder / name
    path.write_text((ROOT / "config" / name).read_text().replace("/example/**:", "/**:"))
    return "--params-file", path


def watched(rig):
    """The parameters to watch a sensor that keeps coming, where that is not what is tested."""
    sensor = rig.node.create_publisher(Float64, "sensor", 10)
    rig.node.create_timer(0.03, lambda: sensor.publish(Float64()))
    return {"outputs": ["sensor.data"], "watch_timeout": 2.0}


def says(rig, text):
    """Wait until the node's status has this text, and return that status."""
    if "excitation/status" not in rig.heard:
        rig.subscribe("excitation/status", DiagnosticArray, LATCHED)
    heard = rig.heard["excitation/status"]
    rig.until(lambda: heard and text in heard[-1].status[0].message)
    return heard[-1].status[0]


def start(rig):
    return rig.call("excitation/start", Trigger)


def start_when_ready(rig):
    says(rig, "idle: ready")
    answer = start(rig)
    assert answer.success, answer.message
    return answer


def refusal(rig, cause):
    """Wait until the node objects with this cause, and return why it then refuses to start."""
    says(rig, cause)
    answer = start(rig)
    assert not answer.success
    return answer.message
