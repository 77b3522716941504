"""Talking to an excitation node that a rig has started."""

from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

from great_ros.nodes.messages import LATCHED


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
