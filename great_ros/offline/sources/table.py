"""Columns with at most one time column as a source."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from great_ros.errors import FileError, SignalError, suggest
from great_ros.offline.sources import clock
from great_ros.offline.sources.cells import is_number
from great_ros.offline.sources.columns import FIRST_ROWS, Column, Columns, labels
from great_ros.offline.sources.dates import parse_moments
from great_ros.offline.sources.stream import ReadOptions


class TableColumn(NamedTuple):
    table: "Table"
    column: int


class Table:
    """Without a time column, each row is one sample. A `topic` comes before its signals' names."""

    def __init__(self, path: Path, columns: Columns, options: ReadOptions, topic: str = "") -> None:
        self.path, self.options, self.topic = path, options, topic
        self._columns = columns
        self._read: dict[int, Column | FileError] = {}
        self.names = labels(columns.header)
        self.time_column: int | None = None
        if not options.time_column:
            self.time_column = clock.find_time_column(columns)
        elif options.time_column != "none":
            self.time_column = self._index_of(options.time_column)
        self.timed = self.time_column is not None

    def __len__(self) -> int:
        return len(self._columns)

    def __str__(self) -> str:
        whole_file = self.topic in ("", self.path.stem, self.path.name)
        return str(self.path) if whole_file else f"{self.topic} in {self.path}"

    def close(self) -> None:
        """The file was read whole."""

    def signal(self, index: int) -> str:
        return f"{self.topic}.{self.names[index]}" if self.topic else self.names[index]

    def find(self, signal: str) -> TableColumn:
        return TableColumn(self, self._index_of(signal))

    def _index_of(self, signal: str) -> int:
        """The index of a column, from its name or its number."""
        for fold in (str, clock.plain, lambda name: clock.plain(name).casefold()):
            found = [
                index
                for index, name in enumerate(self._columns.header)
                if name and fold(name) == fold(signal)
            ]
            if len(found) > 1:
                numbers = " and ".join(str(index + 1) for index in found)
                raise SignalError(
                    f"columns {numbers} of {self} are all named '{signal}'; give a number"
                )
            if found:
                return found[0]
        if re.fullmatch(r"[0-9]{1,9}", signal) and 1 <= int(signal) <= len(self.names):
            return int(signal) - 1
        hint = self._columns.header_problem or suggest(signal, self.names)
        raise SignalError(f"no column '{signal}' in {self}; {hint}")

    def load(self, indices: Sequence[int]) -> None:
        """Convert these columns and the time in one pass over the file."""
        wanted = {*indices, *([] if self.time_column is None else [self.time_column])}
        if missing := sorted(wanted - set(self._read)):
            self._read |= self._columns.read(missing)

    def column(self, index: int) -> Column:
        self.load([index])
        if isinstance(column := self._read[index], FileError):
            raise column
        return column

    def time_unit(self) -> clock.Unit:
        assert self.time_column is not None
        self.load([])
        if self.options.time_unit or isinstance(self._read[self.time_column], FileError):
            return clock.Unit(self.options.time_unit or "s")
        name = self._columns.header[self.time_column]
        return clock.find_unit(name, self.column(self.time_column))

    def times(self, unit: clock.Unit) -> Column:
        """Nanoseconds from the time column."""
        assert self.time_column is not None
        if not any(map(is_number, self._columns.texts(self.time_column, FIRST_ROWS))):
            return self._dates(self.time_column)
        if unit.doubtful:
            self.options.warn(
                f"{self}: column {self.names[self.time_column]} does not say its unit; reading it "
                f"as {unit.name}. If that is wrong, give --time-unit (s, ms, us or ns)"
            )
        return clock.to_nanoseconds(self.column(self.time_column), unit.name)

    def _dates(self, index: int) -> Column:
        texts = self._columns.texts(index)
        blank = np.array([not text for text in texts], bool)
        times = np.zeros(len(texts), np.int64)
        try:
            times[~blank] = parse_moments([text for text in texts if text])
        except (ValueError, OverflowError) as error:
            cause = error if isinstance(error, ValueError) else "a date is centuries from 1970"
            raise FileError(f"{self.path}, column {self.names[index]}: {cause}") from None
        return Column(times, blank)


def time_units(tables: Sequence[Table]) -> dict[Table, clock.Unit]:
    """Tables of one recording share a guess, which the longest makes best."""
    units = {table: table.time_unit() for table in tables if table.timed}
    doubtful = [table for table, unit in units.items() if unit.doubtful]
    return units | {table: units[max(doubtful, key=len)] for table in doubtful}
