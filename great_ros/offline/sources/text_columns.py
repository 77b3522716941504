"""The columns of a CSV, TSV or whitespace table, converted when they are asked for."""

import csv
from collections.abc import Iterator, Sequence
from io import StringIO
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from great_ros.errors import FileError
from great_ros.offline.progress import progress
from great_ros.offline.sources import cells
from great_ros.offline.sources.columns import FIRST_ROWS, Column, labels
from great_ros.offline.sources.formats import refuse_json
from great_ros.offline.sources.layout import Layout
from great_ros.offline.sources.rows import Row, stripped
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.text import read_text

# ASCII's separators of cells and of rows. No cell holds them, so none needs quotes.
CELL_END, ROW_END = "\x1f", "\x1e"


class Chunk(NamedTuple):
    """Rows of equal length in one text, which takes far less memory than their cells would."""

    lines: np.ndarray
    text: str

    @classmethod
    def of(cls, rows: list[Row]) -> "Chunk":
        text = ROW_END.join([CELL_END.join(row) for _, row in rows])
        return cls(np.array([line for line, _ in rows]), text)

    def cells(self) -> list[str]:
        return self.text.replace(ROW_END, CELL_END).split(CELL_END)

    def numbers(self, indices: Sequence[int], decimal: str) -> dict[int, np.ndarray]:
        """Those of these columns that pandas reads as numbers. Blanks and NaN both give NaN."""
        import pandas as pd  # It is slow to import, and bags do without.

        frame = pd.read_csv(
            StringIO(self.text),
            sep=CELL_END,
            lineterminator=ROW_END,
            quoting=csv.QUOTE_NONE,
            header=None,
            usecols=indices,
            decimal=decimal,
            na_values=["", "nan", "NaN"],
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
        )
        return {i: frame[i].to_numpy(float) for i in indices if frame[i].dtype.kind in "iuf"}


class TextColumns:
    """pandas converts plain numbers. All other spellings, and the errors, go cell by cell."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        text = read_text(path, options.warn, options.encoding)
        refuse_json(path, text)
        text = text.replace(CELL_END, " ").replace(ROW_END, " ")
        try:
            layout = Layout(text, lambda remark: options.warn(f"{path}: {remark}"))
            batches = progress(layout.batches(), f"scanning {path.name}")
            self._chunks = [Chunk.of(rows) for rows in batches if rows]
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        self.header, self.header_problem = layout.names, layout.header_problem
        self._decimal = options.decimal or cells.decimal_mark(self._cells_with)

    def __len__(self) -> int:
        return sum(len(chunk.lines) for chunk in self._chunks)

    def read(self, indices: Sequence[int]) -> dict[int, Column | FileError]:
        found = {i: Column(np.empty(len(self)), np.zeros(len(self), bool)) for i in indices}
        errors: dict[int, FileError] = {}
        rows = slice(0, 0)
        for chunk in progress(self._chunks, f"converting {self._path.name}"):
            rows = slice(rows.stop, rows.stop + len(chunk.lines))
            numbers = chunk.numbers(list(found), self._decimal) if self._decimal and found else {}
            all_cells: list[str] = []
            for index, column in list(found.items()):
                if index in numbers and not np.isnan(numbers[index]).any():
                    column.values[rows] = numbers[index]
                    continue
                all_cells = all_cells or chunk.cells()
                texts = all_cells[index :: len(self.header)]
                if index in numbers:
                    column.values[rows] = numbers[index]
                    column.blank[rows] = [not text for text in texts]
                    continue
                try:
                    column.values[rows], column.blank[rows] = self._parse(texts, chunk, index)
                except FileError as error:
                    errors[index] = error
                    del found[index]
        return {**found, **errors}

    def first_values(self, index: int) -> list[float]:
        try:
            return [
                cells.parse_number(text, self._decimal) for text in self.texts(index, FIRST_ROWS)
            ]
        except ValueError:
            return []

    def texts(self, index: int, count: int | None = None) -> list[str]:
        rows = chain.from_iterable(chunk.text.split(ROW_END) for chunk in self._chunks)
        texts = stripped([row.split(CELL_END, index + 1)[index] for row in islice(rows, count)])
        return ["" if cells.is_missing(text) else text for text in texts]

    def _parse(self, texts: list[str], chunk: Chunk, index: int) -> Column:
        values, blank = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
        for row, text in enumerate(stripped(texts)):
            try:
                if cells.is_missing(text):
                    blank[row] = True
                else:
                    values[row] = cells.parse_number(text, self._decimal)
            except ValueError as error:
                place = f"line {chunk.lines[row]}, column {labels(self.header)[index]}"
                raise FileError(f"{self._path}, {place}: {error}") from None
        return Column(values, blank)

    def _cells_with(self, mark: str) -> Iterator[str]:
        for chunk in self._chunks:
            if mark in chunk.text:
                yield from {cell.strip(): None for cell in chunk.cells() if mark in cell}
