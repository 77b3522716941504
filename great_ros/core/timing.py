"""When a signal's value came about, as against the time of the sample that has it.

The predictions work on the samples alone. The model's dead time needs the messages' own times.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

# The `spread` of a signal that moves steadily from one sample to the next.
STEADY_SPREAD = 0.25


class Standing(IntEnum):
    """How sure it is that the robot had an input's value."""

    # It had it from one change until the next, as `input_timeout` or a trajectory says.
    KNOWN = 0
    # That is what was sent. Between the messages, the robot may have had something else.
    SENT = 1
    # It is only a sample of a signal that changes smoothly, as `--interpolate-inputs` says.
    SAMPLED = 2
    # As SENT, but the messages came regularly and have ceased.
    CEASED = 3
    # It is worked out from a trajectory that the robot's controller may have read otherwise.
    DOUBTED = 4


class Timing(NamedTuple):
    """One signal's in one sample. Times are in samples, and an output has only an `age`.

    All zeros say that the value was measured at the sample's time, or applies from then on.
    """

    # How long before the sample the value's message came. It is a little below 0 if that was late.
    age: float = 0.0
    # From the message before to that one.
    pause: float = 0.0
    # When the input took its value, less the sample's time, so mostly from -1 to 0. If it changed
    # several times since the sample before, these are the mean of those times and their mean
    # distance from it, both weighted by the changes' sizes.
    phase: float = 0.0
    spread: float = 0.0
    # If it moved back and forth, its values at the samples miss some of the area under it. This
    # is what the sample before must add to its value to make up for that.
    excess: float = 0.0
    standing: int = Standing.KNOWN


AGE, PAUSE, PHASE, SPREAD, EXCESS, STANDING = range(len(Timing._fields))
# A sample's, with the inputs first. If there are none, all are zeros.
Timings = Sequence[Timing]
