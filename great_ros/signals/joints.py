"""Which input goes with which output, for a robot that is learned joint by joint."""

import re
from collections.abc import Sequence

from great_ros.errors import SignalError

# A name in brackets, as in position[elbow]. An index or a slice is none.
_JOINT = re.compile(r"\[([^\d\]:-][^\]]*)\]")


def joint_names(signals: Sequence[str]) -> list[str]:
    """Each signal's joint, or the signal itself if it names none."""
    return [found[1] if (found := _JOINT.search(signal)) else signal for signal in signals]


def check_joint_order(inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Refuse the same joints in two orders, which a controller and joint_states often have."""
    commanded, measured = joint_names(inputs), joint_names(outputs)
    if commanded != measured and sorted(commanded) == sorted(measured):
        raise SignalError(
            "independent pairs input i with output i, but the inputs have the joints "
            f"{', '.join(commanded)} and the outputs {', '.join(measured)}; "
            "name the joints one by one, in the same order"
        )
