"""What a recording holds: rates, gaps, stamp offsets and the signals that vary."""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from great_ros.errors import FileError
from great_ros.offline.sources import Bag, Table, TableSet
from great_ros.offline.sources.table import time_units
from great_ros.offline.sources.time_units import Unit
from great_ros.signals.channel import MEMORY, Channel
from great_ros.signals.expressions import with_angles
from great_ros.signals.output import GAP_INTERVALS
from great_ros.signals.paths import header_time, numeric_signals
from great_ros.signals.settings import SECOND

DECODED_PER_TOPIC = 2000
BULKY_TYPES = ("Image", "PointCloud", "PointCloud2", "OccupancyGrid", "LaserScan")
BULKY_BYTES = 20_000
# Pauses further back than this have no say in whether one is a gap.
GAP_CONTEXT = 64
# A pause of this many recent means may be a gap; well below a gap's length, above jitter.
SUSPECT_PAUSE = 2.5


@dataclass
class Summary:
    """One topic, or a whole table. `signals` maps each to its smallest and largest value."""

    name: str
    type: str
    note: str = ""
    messages: int = 0
    gaps: int = 0
    jumps_back: int = 0
    longest_pause: int = 0
    span: int = 0
    offsets: list[int] = field(default_factory=list)
    signals: dict[str, tuple[float, float]] = field(default_factory=dict)
    channel: Channel = field(default_factory=Channel)

    def add_time(self, time: int) -> None:
        self.messages += 1
        newest = self.channel.newest
        if newest is not None and time <= newest:
            self.jumps_back += time < newest
            self.channel.restart()
        self.channel.add(time, 0.0)
        entry = self.channel.ahead.pop()
        self.span += entry.pause
        self.longest_pause = max(self.longest_pause, entry.pause)
        self.gaps += self.messages > 8 and entry.pause > GAP_INTERVALS["receive"] * entry.interval

    def set_times(self, times: NDArray[np.int64]) -> None:
        """As `add_time` for each, which only the pauses around a possible gap need."""
        steps = np.diff(times)
        pauses = steps[steps > 0]
        self.jumps_back = int((steps < 0).sum())
        if not len(pauses):
            return
        self.span, self.longest_pause = round(pauses.sum(dtype=float)), int(pauses.max())
        recent = _running_sum(pauses, MEMORY, 0) / MEMORY
        # The first pauses, of which the mean is too low, start the estimate.
        near = _running_sum(pauses > SUSPECT_PAUSE * recent, GAP_CONTEXT, GAP_CONTEXT) > 0
        excerpt = Summary(self.name, self.type)
        for time in accumulate(pauses[near].tolist(), initial=0):
            excerpt.add_time(time)
        self.gaps = excerpt.gaps

    def add_value(self, signal: str, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            low, high = self.signals.get(signal, (value, value))
            self.signals[signal] = min(low, value), max(high, value)

    def figures(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "type": self.type,
            "messages": self.messages,
            "rate": (self.messages - 1) * SECOND / self.span if self.span else None,
            "gaps": self.gaps,
            "jumps_back": self.jumps_back,
            "longest_pause": self.longest_pause / SECOND,
            "stamp_offset": median(self.offsets) / SECOND if self.offsets else None,
            "note": self.note,
            "signals": {
                name: list(ends) for name, ends in self.signals.items() if ends[0] < ends[1]
            },
        }


def _running_sum(values: NDArray, before: int, after: int) -> NDArray:
    """For each index, the sum from `before` values back up to `after` ahead, exclusive."""
    sums = np.concatenate([np.zeros(before + 1), values, np.zeros(after)]).cumsum()
    return sums[before + after :][: len(values)] - sums[: len(values)]


def inspect(source: Bag | Table | TableSet) -> list[dict[str, Any]]:
    if isinstance(source, Bag):
        summaries = _of_bag(source)
    else:
        summaries = _of_tables([source] if isinstance(source, Table) else list(source.tables()))
    return [summary.figures() for summary in summaries]


def _of_bag(bag: Bag) -> list[Summary]:
    summaries = {
        kind: Summary(kind.topic, kind.name)
        for kind in sorted(bag.counts, key=lambda kind: kind.topic)
    }
    for kind, time, data in bag.records({kind.topic for kind in summaries}):
        summary = summaries[kind]
        summary.add_time(time)
        if kind.name.endswith(BULKY_TYPES) or len(data) > BULKY_BYTES:
            summary.note = "bulk data, not decoded"
        if summary.note or (summary.messages - 1) % (bag.counts[kind] // DECODED_PER_TOPIC + 1):
            continue
        try:
            message = bag.decode(kind, data)
        except FileError as error:
            summary.note = str(error)
            continue
        if stamp := header_time(message):
            summary.offsets.append(stamp - time)
        values = {
            str(signal): signal.read(message) for signal in numeric_signals(kind.topic, message)
        }
        for name, value in with_angles(values).items():
            summary.add_value(name, value)
    return list(summaries.values())


def _of_tables(tables: list[Table]) -> list[Summary]:
    for table in tables:
        table.load(range(len(table.names)))
    units = time_units(tables)
    return [_of_table(table, units.get(table)) for table in tables]


def _of_table(table: Table, unit: Unit | None) -> Summary:
    name = table.topic or table.path.name
    summary = Summary(name, "table", "no time column; each row is a sample", len(table))
    if unit is not None:
        summary.note = f"time from the column {table.time_name}"
        times = table.times(unit)
        summary.set_times(times.values[~times.blank])
    for index in range(len(table.names)):
        if index in table.time.indices and not table.time.is_guess:
            continue
        try:
            values = table.column(index).values
        except FileError as error:
            summary.note += f"; {str(error).removeprefix(f'{table.path}, ')}"
            continue
        if len(values := values[np.isfinite(values)]):
            # Adding zero takes the sign off a negative zero.
            low, high = float(values.min()) + 0.0, float(values.max()) + 0.0
            summary.signals[table.signal(index)] = low, high
    return summary
