"""The columns of a CSV, TSV or whitespace table, converted when they are asked for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from great_ros.errors import FileError
from great_ros.offline.progress import progress
from great_ros.offline.sources import cells
from great_ros.offline.sources.blocks import WHITESPACE, Block
from great_ros.offline.sources.columns import FIRST_ROWS, Column, labels
from great_ros.offline.sources.formats import refuse_json
from great_ros.offline.sources.grid import Part, parse_grid
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.text import read_text


class TextColumns:
    """Each stretch is converted in the quickest way that its cells allow."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        text = read_text(path, options.warn, options.encoding)
        refuse_json(path, text)
        try:
            self._grid = parse_grid(text, lambda remark: options.warn(f"{path}: {remark}"))
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        self.header = self._grid.names
        self._decimal = options.decimal or self._decimal_mark()

    def __len__(self) -> int:
        return sum(len(_line_numbers(part)) for part in self._grid.parts)

    def read(self, indices: Sequence[int]) -> dict[int, Column | FileError]:
        size, start = len(self), 0
        found = {index: Column(np.empty(size), np.zeros(size, bool)) for index in indices}
        errors: dict[int, FileError] = {}
        for part in progress(self._grid.parts, f"converting {self._path.name}"):
            if not found:
                break
            lines = _line_numbers(part)
            span, start = slice(start, start + len(lines)), start + len(lines)
            if (matrix := self._matrix(part, list(found))) is not None:
                for column, values in zip(found.values(), matrix.T, strict=True):
                    column.values[span] = values
                continue
            for index, texts in self._texts(part, list(found)).items():
                column = found[index]
                try:
                    column.values[span], column.blank[span] = self._numbers(texts, lines, index)
                except FileError as error:
                    errors[index] = error
                    del found[index]
        return {**found, **errors}

    def first_values(self, index: int) -> list[float]:
        try:
            texts = islice(self._column_texts(index), FIRST_ROWS)
            return [cells.parse_number(text, self._decimal) for text in texts]
        except ValueError:
            return []

    def texts(self, index: int, count: int | None = None) -> list[str]:
        texts = islice(self._column_texts(index), count)
        return ["" if cells.is_missing(text) else text for text in texts]

    def _matrix(self, part: Part, indices: list[int]) -> np.ndarray | None:
        """The columns of a regular block in one go, if all their cells are plain numbers."""
        if not isinstance(part, Block) or not self._decimal:
            return None
        text, delimiter = part.text, self._grid.delimiter
        # Old versions of numpy would take a number with an underscore, or in hexadecimal.
        text = text.replace("_", "?").replace("x", "?")
        if self._decimal == ",":
            # A point groups thousands here, so numpy must not take it.
            text = text.replace(".", "?").replace(",", ".")
        try:
            return np.loadtxt(
                text.split("\n")[:-1],
                delimiter=None if delimiter == WHITESPACE else delimiter,
                comments=None,
                usecols=indices,
                ndmin=2,
            )
        except (ValueError, IndexError):
            return None

    def _texts(self, part: Part, indices: Sequence[int]) -> dict[int, list[str]]:
        if not isinstance(part, Block):
            return {index: [row[index] for _, row in part] for index in indices}
        flat = part.regular_cells(self._grid.delimiter)
        width = len(flat) // part.line_count
        return {
            index: list(map(str.strip, flat[index::width]))
            if index < width
            else [""] * part.line_count
            for index in indices
        }

    def _column_texts(self, index: int) -> Iterator[str]:
        return chain.from_iterable(self._texts(part, [index])[index] for part in self._grid.parts)

    def _numbers(self, texts: list[str], lines: Sequence[int], index: int) -> Column:
        joined = "".join(texts)
        # float() also takes underscores and the digits of other scripts.
        if self._decimal == "." and joined.isascii() and "_" not in joined:
            with suppress(ValueError):
                values = [float(text) if text else np.nan for text in texts]
                return Column(np.array(values), np.array([not text for text in texts]))
        blank = [cells.is_missing(text) for text in texts]
        values = []
        for line, text, missing in zip(lines, texts, blank, strict=True):
            try:
                values.append(np.nan if missing else cells.parse_number(text, self._decimal))
            except ValueError as error:
                raise FileError(
                    f"{self._path}, line {line}, column {labels(self.header)[index]}: {error}"
                ) from None
        return Column(np.array(values), np.array(blank))

    def _decimal_mark(self) -> str:
        """The mark that the cells show, or an empty one if they leave it open."""
        marks: set[str] = set()
        has_commas = False
        for part in self._grid.parts:
            open_marks = set(".,") - marks
            if isinstance(part, Block):
                if not any(mark in part.text for mark in open_marks - {self._grid.delimiter}):
                    continue
                texts = list(map(str.strip, part.regular_cells(self._grid.delimiter)))
            else:
                texts = [cell for _, row in part for cell in row]
            marks |= cells.decimal_marks(texts)
            has_commas = has_commas or any("," in text and cells.is_number(text) for text in texts)
        return marks.pop() if len(marks) == 1 else "" if has_commas else "."


def _line_numbers(part: Part) -> Sequence[int]:
    if isinstance(part, Block):
        return range(part.line, part.line + part.line_count)
    return [line for line, _ in part]
