"""Columns of equal length, and their time if they have one, as a source."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from great_ros.errors import FileError, SignalError, suggest
from great_ros.offline.sources.cells import is_number
from great_ros.offline.sources.columns import Column, Columns, labels
from great_ros.offline.sources.dates import parse_moments
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.sources.time_columns import (
    TimeColumns,
    evenly_rising,
    find_time_columns,
    parts_with,
)
from great_ros.offline.sources.time_units import (
    Unit,
    find_unit,
    fraction_unit,
    plain,
    split_unit,
    to_nanoseconds,
)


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
        self.time = self._time_columns(options.time_column)

    @property
    def timed(self) -> bool:
        return bool(self.time.indices)

    @property
    def time_name(self) -> str:
        """As --time takes it."""
        return ",".join(self.names[index] for index in self.time.indices)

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

    def _time_columns(self, given: str) -> TimeColumns:
        if given in ("", "none"):
            return TimeColumns() if given else find_time_columns(self._columns)
        if "," in given and given not in self.names:
            return TimeColumns(tuple(self._index_of(name.strip()) for name in given.split(",")))
        return TimeColumns(parts_with(self._columns, self._index_of(given)))

    def _index_of(self, signal: str) -> int:
        """The index of a column, from its name or its number."""
        for fold in (str, plain, lambda name: plain(name).casefold()):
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
        wanted = {*indices, *self.time.indices}
        if missing := sorted(wanted - set(self._read)):
            self._read |= self._columns.read(missing)

    def column(self, index: int) -> Column:
        self.load([index])
        if isinstance(column := self._read[index], FileError):
            raise column
        return column

    def evenly_rising(self) -> list[int]:
        """The columns that rise as a time would."""
        return list(evenly_rising(self._columns))

    def time_unit(self) -> Unit:
        """That of a single column of numbers. Other times carry their own."""
        index, *others = self.time.indices
        if self.options.time_unit or others or self._is_text(index):
            return Unit(self.options.time_unit or "s")
        return find_unit(self._columns.header[index], self.column(index))

    def times(self, unit: Unit) -> Column:
        """Nanoseconds: the sum of the time columns."""
        if self.time.is_guess:
            self.options.warn(
                f"{self}: taking column {self.time_name} for the time in {unit.name}, as it rises "
                f"evenly. Give --time {shlex.quote(self.time_name)} to confirm, or --time none"
            )
        elif unit.is_guess:
            self.options.warn(
                f"{self}: column {self.time_name} does not say its unit; reading it "
                f"as {unit.name}. If that is wrong, give --time-unit (s, ms, us or ns)"
            )
        written = [index for index in self.time.indices if self._is_text(index)]
        parts = [self._moments(written)] if written else []
        for index in self.time.indices:
            if index not in written:
                parts.append(to_nanoseconds(self.column(index), self._part_unit(index, unit)))
        values, blanks = zip(*parts, strict=True)
        return Column(np.sum(values, axis=0), np.any(blanks, axis=0))

    def _part_unit(self, index: int, unit: Unit) -> str:
        """Of several parts whose names do not say, the first is seconds and the next a fraction."""
        if len(self.time.indices) == 1:
            return unit.name
        if named := split_unit(self._columns.header[index])[1]:
            return named
        if index == self.time.indices[0]:
            return "s"
        return self.options.time_unit or fraction_unit(self.column(index))

    def _is_text(self, index: int) -> bool:
        return not any(map(is_number, self._columns.first_texts(index)))

    def _moments(self, indices: list[int]) -> Column:
        """From columns of dates and times of day."""
        rows = zip(*map(self._columns.texts, indices), strict=True)
        texts = [" ".join(cells) if all(cells) else "" for cells in rows]
        blank, times = np.array([not text for text in texts]), np.zeros(len(texts), np.int64)
        where = f"{self.path}, column {self.time_name}"

        def warn(text: str) -> None:
            self.options.warn(f"{where}: {text}")

        try:
            if filled := [text for text in texts if text]:
                times[~blank] = parse_moments(filled, self.options.time_unit, warn)
        except (ValueError, ArithmeticError) as error:
            raise FileError(f"{where}: {error}") from None
        return Column(times, blank)


def time_units(tables: Sequence[Table]) -> dict[Table, Unit]:
    """Tables of one recording share a guess, which the longest makes best."""
    units = {table: table.time_unit() for table in tables if table.timed}
    guessed = [table for table, unit in units.items() if unit.is_guess]
    return units | {table: units[max(guessed, key=len)] for table in guessed}
