"""The body of a text table in pieces, which pandas reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from great_ros.offline.sources.layout import WHITESPACE, Layout, line_number, split_lines

if TYPE_CHECKING:
    from pandas import DataFrame

# Larger chunks are slower, since each copy of one then needs fresh pages of memory.
CHUNK_CHARACTERS = 2**18


@dataclass(frozen=True)
class Chunk:
    """Whole lines, of which those that hold no data have been emptied."""

    layout: Layout
    first_line: int
    text: str

    def read(self, **options: Any) -> "DataFrame":
        """A row per line of data. The columns are named by their indices, as text."""
        import pandas as pd  # It is slow to import, and bags do without.

        delimiter = self.layout.delimiter
        head = delimiter.join(map(str, range(len(self.layout.names)))) + "\n"
        return pd.read_csv(
            BytesIO((head + self.text).encode()),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            skipinitialspace=True,
            keep_default_na=False,
            low_memory=False,
            index_col=False,
            **options,
        )

    def row_lines(self) -> NDArray[np.int64]:
        """Each row's line. Raise ValueError if its cells cannot be matched with the columns."""
        counts, width = self._cell_counts(), len(self.layout.names)
        by_spaces = self.layout.delimiter == WHITESPACE
        # Between spaces, nothing shows which cell is the missing one.
        misfits = (counts > width) | (by_spaces & (counts > 0) & (counts < width))
        if counts[-1]:
            # A row has run on to the end. It began on the line after the last whole row.
            line = self.first_line + np.flatnonzero(np.append(1, counts[:-1]))[-1]
            raise ValueError(f"a quote is left open from line {line} on")
        if misfits.any():
            index, gap = misfits.argmax(), "spaces" if by_spaces else "the delimiter"
            raise ValueError(
                f"line {self.first_line + index} has {counts[index]} cells for {width} columns; "
                f"a name or a cell that holds {gap} needs quotes"
            )
        return self.first_line + np.flatnonzero(counts)

    def _cell_counts(self) -> NDArray[np.int64]:
        """For each line, the cells of the row that ends on it. The last line is the empty rest."""
        delimiter = self.layout.delimiter
        if '"' in self.text:
            lines = self.text.split("\n")
            by_line = {index: len(cells) for index, cells in split_lines(lines, delimiter)}
            return np.array([by_line.get(index, 0) for index in range(len(lines))])
        # Splitting would make a string of every cell, which takes longer than converting them.
        chars = np.frombuffer(f"\n{self.text}\n".encode(), np.uint8)
        newlines = np.flatnonzero(chars == ord("\n"))
        if delimiter == WHITESPACE:
            is_gap = np.isin(chars, list(b" \t\n"))
            cell_starts = np.flatnonzero(is_gap[:-1] & ~is_gap[1:])
            return np.diff(cell_starts.searchsorted(newlines))
        delimiters = np.diff(np.flatnonzero(chars == ord(delimiter)).searchsorted(newlines))
        return np.where(np.diff(newlines) > 1, delimiters + 1, 0)


def cut_chunks(text: str, layout: Layout) -> Iterator[Chunk]:
    start, line, delimiter = layout.start, line_number(text, layout.start), layout.delimiter
    has_quotes = '"' in text
    while start < layout.end:
        end = text.find("\n", start + CHUNK_CHARACTERS, layout.end) + 1 or layout.end
        is_in_quotes = has_quotes and text.count('"', start, end) % 2
        while is_in_quotes and end < layout.end:
            # A quoted cell may run over several lines.
            before, end = end, text.find("\n", end, layout.end) + 1 or layout.end
            is_in_quotes ^= text.count('"', before, end) % 2
        piece = layout.passed_over.sub("\n", f"\n{text[start:end]}\n")[1:]
        if f"{delimiter}\n" in piece:
            piece = "\n".join([row.rstrip(delimiter) for row in piece.split("\n")])
        yield Chunk(layout, line, piece)
        start, line = end, line + text.count("\n", start, end)
