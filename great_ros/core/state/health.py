"""The reference and its alarms in a state file. docs/state-file.md says what each entry means."""

from collections.abc import Mapping

import numpy as np

from great_ros.core.health.monitor import Monitor
from great_ros.core.health.reference import Reference
from great_ros.core.state import checkpoint
from great_ros.core.state.schema import Entries, under_prefix, with_prefix

REFERENCE, HEALTH = "reference.", "health."
# The names on the left are the format. Those on the right are an `Alarm`'s attributes.
_PER_OUTPUT = {
    "differs": "is_on",
    "since": "since",
    "ended_at": "ended_at",
    "deviation": "deviation",
    "difference": "difference",
    "cause": "cause",
    "judged": "judged",
}


def capture(monitor: Monitor) -> Entries:
    own = {
        name: np.array([getattr(alarm, attribute) for alarm in monitor.alarms])
        for name, attribute in _PER_OUTPUT.items()
    }
    own |= {"moments": np.array(monitor.moments), "stride": np.array(monitor.yardstick.pace.stride)}
    own |= checkpoint.capture(monitor)
    return with_prefix(REFERENCE, monitor.reference.entries()) | with_prefix(HEALTH, own)


def restore(entries: Mapping[str, np.ndarray], n_inputs: int, n_outputs: int) -> Monitor | None:
    """Without a checkpoint that fits, the monitor goes on as after a gap."""
    if not (stored := under_prefix(REFERENCE, entries)):
        return None
    monitor = Monitor(Reference.from_entries(stored, n_inputs + n_outputs), n_inputs)
    own = under_prefix(HEALTH, entries)
    # The samples that wait for a batch fit only the pace that they were stored with.
    if own["stride"] == monitor.yardstick.pace.stride:
        checkpoint.restore(monitor, own)
    monitor.moments = int(own["moments"])
    for name, attribute in _PER_OUTPUT.items():
        for alarm, value in zip(monitor.alarms, own[name].tolist(), strict=True):
            setattr(alarm, attribute, type(getattr(alarm, attribute))(value))
    return monitor
