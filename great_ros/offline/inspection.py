"""What a recording holds: rates, gaps, stamp offsets and the signals that vary."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from great_ros.errors import FileError
from great_ros.offline.sources import Bag, Table
from great_ros.signals.aligner import GAP_INTERVALS
from great_ros.signals.channel import Channel
from great_ros.signals.paths import header_time, numeric_signals
from great_ros.signals.settings import SECOND

DECODED_PER_TOPIC = 2000
BULKY_TYPES = ("Image", "PointCloud", "PointCloud2", "OccupancyGrid", "LaserScan")
BULKY_BYTES = 20_000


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
            self.channel.newest = time
            return
        self.channel.push(time, 0.0)
        entry = self.channel.ahead.pop()
        self.span += entry.pause
        self.longest_pause = max(self.longest_pause, entry.pause)
        self.gaps += self.messages > 8 and entry.pause > GAP_INTERVALS["receive"] * entry.interval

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


def inspect(source: Bag | Table) -> list[dict[str, Any]]:
    summaries = _of_bag(source) if isinstance(source, Bag) else [_of_table(source)]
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
        for signal in numeric_signals(kind.topic, message):
            summary.add_value(str(signal), signal.read(message))
    return list(summaries.values())


def _of_table(table: Table) -> Summary:
    summary = Summary(table.path.name, "table", "no time column; each row is a sample")
    if table.time_column is not None:
        summary.note = f"time from the column {table.names[table.time_column]}"
        for time in table.times():
            if time is not None:
                summary.add_time(time)
    summary.messages = len(table)
    for index, name in enumerate(table.names):
        try:
            for value in table.column(index) if index != table.time_column else ():
                summary.add_value(name, value)
        except FileError as error:
            summary.note += f"; {str(error).removeprefix(f'{table.path}, ')}"
    return summary
