"""The signals' values at one time of the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(slots=True)
class Sample:
    """Times are in nanoseconds. An output whose message was lost is NaN."""

    time: int
    inputs: list[float]
    outputs: list[float]
    # How many samples were lost just before this one; None after a restart of time.
    missed: int | None
    # Where the commands are trajectories, this gives the inputs so many samples on.
    ahead: Callable[[int], list[float]] | None = None
    # For each input, how long before `time` its message came. A little below 0 if it came late.
    input_ages: Sequence[int] = ()
    # Whether a NaN in it stands for a lost message.
    bridged: bool = False
