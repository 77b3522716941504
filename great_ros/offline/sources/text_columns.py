"""The columns of a CSV, TSV or whitespace table, converted when they are asked for."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from great_ros.errors import FileError
from great_ros.offline.progress import progress
from great_ros.offline.sources import cells
from great_ros.offline.sources.chunks import Chunk, cut_chunks
from great_ros.offline.sources.columns import FIRST_ROWS, Column, labels
from great_ros.offline.sources.json_advice import refuse_json
from great_ros.offline.sources.layout import Layout
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.text import read_text


class TextColumns:
    """pandas converts plain numbers. Other spellings, and the errors, go cell by cell."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        text = read_text(path, options.warn, options.encoding)
        refuse_json(path, text)
        try:
            self._layout = Layout(text, lambda remark: options.warn(f"{path}: {remark}"))
            self._chunks = list(cut_chunks(text, self._layout))
            self._lines = np.concatenate([chunk.row_lines() for chunk in self._chunks])
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        self.header, self.header_problem = self._layout.names, self._layout.header_problem
        self._decimal = options.decimal or cells.decimal_mark(self._cells_with)

    def __len__(self) -> int:
        return len(self._lines)

    def read(self, indices: Sequence[int]) -> dict[int, Column | FileError]:
        found = {i: Column(np.empty(len(self)), np.zeros(len(self), bool)) for i in indices}
        errors: dict[int, FileError] = {}
        rows = slice(0, 0)
        for chunk in progress(self._chunks, f"converting {self._path.name}"):
            if not (wanted := sorted(found)):
                break
            frame = chunk.read(usecols=wanted, decimal=self._decimal or ".", na_values=["", "nan"])
            rows = slice(rows.stop, rows.stop + len(frame))
            plain = frame.select_dtypes("number") if self._decimal else frame[[]]
            # Only the text tells a blank from NaN.
            unclear = [i for i in wanted if str(i) not in plain or plain[str(i)].hasnans]
            texts = dict(zip(unclear, _texts(chunk, unclear).T, strict=True))
            for index in wanted:
                values, blank = found[index]
                try:
                    if str(index) in plain:
                        values[rows] = plain[str(index)]
                        if index in texts:
                            blank[rows] = texts[index] == ""
                    else:
                        values[rows], blank[rows] = self._parse(texts[index], rows, index)
                except FileError as error:
                    errors[index] = error
                    del found[index]
        return {**found, **errors}

    def first_values(self, index: int) -> list[float]:
        try:
            return [self._number(text) for text in self.first_texts(index)]
        except ValueError:
            return []

    def first_texts(self, index: int) -> list[str]:
        return _cleaned(self._first_rows[:, index])

    def texts(self, index: int) -> list[str]:
        return [text for chunk in self._chunks for text in _cleaned(_texts(chunk, [index])[:, 0])]

    @cached_property
    def _first_rows(self) -> NDArray:
        return self._chunks[0].read(dtype=str, nrows=FIRST_ROWS).to_numpy()

    def _number(self, text: str) -> float:
        return cells.parse_number(text, self._decimal) if text else np.nan

    def _parse(self, texts: NDArray, rows: slice, index: int) -> Column:
        cleaned, values = _cleaned(texts), list[float]()
        try:
            for text in cleaned:
                values.append(self._number(text))
        except ValueError as error:
            where = f"line {self._lines[rows][len(values)]}, column {labels(self.header)[index]}"
            raise FileError(f"{self._path}, {where}: {error}") from None
        return Column(np.array(values), np.array([not text for text in cleaned]))

    def _cells_with(self, mark: str) -> Iterator[str]:
        for chunk in self._chunks:
            if mark in chunk.text and (mark != self._layout.delimiter or '"' in chunk.text):
                texts = chunk.read(dtype=str).to_numpy().flat
                yield from (text.strip() for text in texts if mark in text)


def _texts(chunk: Chunk, indices: list[int]) -> NDArray:
    return chunk.read(usecols=indices, dtype=str).to_numpy() if indices else np.empty((0, 0))


def _cleaned(texts: NDArray) -> list[str]:
    return ["" if cells.is_missing(text) else text for text in map(str.strip, texts)]
