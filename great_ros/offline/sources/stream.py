"""What all sources have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from great_ros.offline.progress import warn
from great_ros.signals.sample import Sample


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave open."""

    message_folders: tuple[Path, ...] = ()
    time_column: str = ""
    encoding: str = ""
    decimal: str = ""
    warn: Callable[[str], None] = warn
    time_unit: str = ""


@dataclass(frozen=True)
class Stream:
    """Samples to be read once. Times are in nanoseconds, and the counts grow as they are read."""

    input_names: list[str]
    output_names: list[str]
    # A measured period grows more exact as the samples are read.
    measured_period: Callable[[], int]
    samples: Iterator[Sample]
    counts: Callable[[], dict[str, int]]
    # From the recording's first message to the first sample.
    start: int
    # How often the slowest output has a new value, as far as that is known by now.
    output_interval: Callable[[], float]
    # False for a table without times: each row is then a sample, whatever the period.
    timed: bool = True

    @property
    def period(self) -> int:
        return self.measured_period()
