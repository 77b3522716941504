"""A CSV, TSV or whitespace table as a source."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from statistics import median

from great_ros.errors import FileError, SignalError, suggest
from great_ros.offline.progress import progress
from great_ros.offline.sources import cells
from great_ros.offline.sources.grid import parse_grid
from great_ros.offline.sources.stream import ReadOptions, Stream
from great_ros.offline.text import read_text
from great_ros.signals.aligner import Aligner, Sample
from great_ros.signals.settings import SECOND, SignalSettings

_TIME_NAME = re.compile(
    r"_*(t|time|time_?stamp|stamp|date([ _]?time)?|elapsed([ _]time)?|seconds)"
    r"([ _\[(/]+(s|secs?|seconds|ms|us|μs|ns|min|h)[\])]?)?"
)
_TIME_WORD = re.compile(r"(?<![a-z])(time|stamp|timestamp)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"[ _\[(/](ms|us|μs|ns|min|h)[\])]?$")
_UNITS = {"ms": 1e6, "us": 1e3, "μs": 1e3, "ns": 1.0, "min": 60e9, "h": 3600e9}
# An output with fewer blanks than this has lost values; one with more has a rate of its own.
SPARSE = 0.1


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


class Table:
    """Without a time column, each row is one sample."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        try:
            grid = parse_grid(
                read_text(path, options.warn, options.encoding),
                lambda text: options.warn(f"{path}: {text}"),
            )
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        self._rows, self._header = grid.rows, grid.names
        # What to paste for each column: its name, or its number where that would not do.
        self.names = [
            name if name and grid.names.count(name) == 1 else str(index + 1)
            for index, name in enumerate(grid.names)
        ]
        marks = cells.decimal_marks(cell for _, row in self._rows for cell in row)
        has_commas = any(
            "," in cell and cells.is_number(cell) for _, row in self._rows for cell in row
        )
        self._decimal = options.decimal or (
            marks.pop() if len(marks) == 1 else "" if has_commas else "."
        )
        self.time_column = self._find_time_column()
        self.timed = self.time_column is not None

    def __len__(self) -> int:
        return len(self._rows)

    def close(self) -> None:
        """The file was read whole."""

    def find(self, signal: str) -> int:
        """The index of a column, from its name or its number."""
        for fold in (str, _plain, lambda name: _plain(name).casefold()):
            found = [
                index
                for index, name in enumerate(self._header)
                if name and fold(name) == fold(signal)
            ]
            if len(found) > 1:
                numbers = " and ".join(str(index + 1) for index in found)
                raise SignalError(
                    f"columns {numbers} of {self.path} are all named '{signal}'; give a number"
                )
            if found:
                return found[0]
        if re.fullmatch(r"[0-9]{1,9}", signal) and 1 <= int(signal) <= len(self.names):
            return int(signal) - 1
        raise SignalError(f"no column '{signal}' in {self.path}; {suggest(signal, self.names)}")

    def column(self, index: int) -> list[float | None]:
        """The values, with None for a blank cell."""
        values: list[float | None] = []
        for line, row in self._rows:
            try:
                values.append(
                    None
                    if cells.is_missing(row[index])
                    else cells.parse_number(row[index], self._decimal)
                )
            except ValueError as error:
                raise FileError(
                    f"{self.path}, line {line}, column {self.names[index]}: {error}"
                ) from None
        return values

    def times(self) -> list[int | None]:
        """Nanoseconds from the time column, with None for a blank cell."""
        index = self.time_column
        assert index is not None
        texts = [row[index] for _, row in self._rows]
        filled = [text for text in texts if not cells.is_missing(text)]
        if not any(map(cells.is_number, filled[:5])):
            try:
                moments = iter(cells.parse_moments(filled))
            except ValueError as error:
                raise FileError(f"{self.path}, column {self.names[index]}: {error}") from None
            return [None if cells.is_missing(text) else next(moments) for text in texts]
        values = [
            value if value is not None and abs(value) < 1e19 else None
            for value in self.column(index)
        ]
        named = _UNIT.search(_plain(self._header[index]).lower())
        # Counted from 1970, the size gives the unit away.
        typical = median([abs(value) for value in values if value is not None] or [0])
        by_size = next(
            (unit for size, unit in ((1e17, 1.0), (1e14, 1e3), (1e11, 1e6)) if typical > size), 1e9
        )
        unit = _UNITS[named[1]] if named else by_size
        if "date" in self._header[index].lower() and 20_000 < typical < 80_000:
            # A spreadsheet's dates count days.
            unit = 86_400e9
        return [None if value is None else round(value * unit) for value in values]

    def stream(self, settings: SignalSettings) -> Stream:
        settings.require_signals()
        indices = [self.find(signal) for signal in settings.inputs + settings.outputs]
        if len(set(indices)) < len(indices):
            raise SignalError("a column is named twice in inputs and outputs")
        n_inputs, names = len(settings.inputs), [self.names[index] for index in indices]
        columns = [
            self._signal(index, is_output=place >= n_inputs) for place, index in enumerate(indices)
        ]
        times: list[int | None]
        if self.timed and self.time_column not in indices:
            times = self.times()
            if untimed := times.count(None):
                self.options.warn(f"{self.path}: ignoring {untimed} rows without a time")
        else:
            settings = replace(settings, sample_period=settings.sample_period or 1.0)
            times = [row * round(settings.sample_period * SECOND) for row in range(len(self))]
        aligner = Aligner(
            replace(settings, time_source="receive"), n_inputs, len(indices) - n_inputs
        )

        def samples() -> Iterator[Sample]:
            for time, *values in progress(zip(times, *columns, strict=True), "reading", len(self)):
                if time is not None:
                    aligner.push(time, [pair for pair in enumerate(values) if pair[1] is not None])
                    yield from aligner.samples(time)
            yield from aligner.samples(None)

        rest = samples()
        if (first := next(rest, None)) is None:
            raise SignalError(
                f"no sample can be made from {self.path}; if its time does not advance, give "
                "--time none"
            )
        return Stream(
            names[:n_inputs],
            names[n_inputs:],
            aligner.period,
            chain([first], rest),
            aligner.event_counts,
        )

    def _signal(self, index: int, is_output: bool) -> list[float | None]:
        values = self.column(index)
        blanks = values.count(None)
        if blanks == len(values):
            raise SignalError(f"column {self.names[index]} of {self.path} is empty")
        if not 0 < blanks < SPARSE * len(values):
            return values
        fate = "count as missing" if is_output else "hold the value before"
        self.options.warn(
            f"{self.path}: {blanks} blank cell(s) in column {self.names[index]} {fate}"
        )
        return [math.nan if value is None and is_output else value for value in values]

    def _find_time_column(self) -> int | None:
        if chosen := self.options.time_column:
            return None if chosen == "none" else self.find(chosen)
        for index, name in enumerate(self._header):
            # A capital T is usually a temperature.
            if not re.match(r"T\b", name) and _TIME_NAME.fullmatch(_plain(name).lower()):
                return index
        for index, name in enumerate(self._header):
            first = self._rows[0][1][index]
            if (cells.is_moment(first) and ":" in first) or (
                _TIME_WORD.search(name) and self._rises(index)
            ):
                return index
        return None

    def _rises(self, index: int) -> bool:
        try:
            values = [cells.parse_number(row[index], self._decimal) for _, row in self._rows[:100]]
        except ValueError:
            return False
        return all(earlier < later for earlier, later in pairwise(values))
