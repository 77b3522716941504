"""The signals' values at one time of the grid."""

from collections.abc import Callable
from dataclasses import dataclass, field

from great_ros.core.timing import Timing


@dataclass(slots=True)
class Sample:
    """Times are in nanoseconds. An output that is dead, or whose message was lost, is NaN."""

    time: int
    inputs: list[float]
    outputs: list[float]
    # How many samples were lost just before this one; None after a restart of time.
    missed: int | None
    # Where the commands are trajectories, this gives the inputs so many samples on.
    ahead: Callable[[int], list[float]] | None = None
    # Of the inputs and then the outputs. It is empty if the messages' own times are not known.
    timings: list[Timing] = field(default_factory=list)
    # Whether a NaN in it stands for a lost message.
    bridged: bool = False
    # How many samples just before this one were not engaged. `missed` counts them too.
    left_out: int = 0
