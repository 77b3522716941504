"""The body of a text table in pieces, which pandas reads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import StringIO
from typing import TYPE_CHECKING, Any

from great_ros.offline.sources.layout import WHITESPACE, Layout

if TYPE_CHECKING:
    from pandas import DataFrame

CHUNK_CHARACTERS = 2**20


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
        # The second copy stands in for the first row, whose extra cells pandas would let pass.
        head = 2 * (delimiter.join(map(str, range(len(self.layout.names)))) + "\n")
        return pd.read_csv(
            StringIO(head + self.text),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            skipinitialspace=True,
            keep_default_na=False,
            low_memory=False,
            **options,
        )[1:]

    def line_of(self, row: int) -> int:
        lines = enumerate(self.text.split("\n"), self.first_line)
        return [number for number, line in lines if line][row]

    def count_rows(self) -> int:
        """Raise ValueError if a line's cells cannot be matched with the columns."""
        width, by_spaces = len(self.layout.names), self.layout.delimiter == WHITESPACE
        gap = "spaces" if by_spaces else "the delimiter"
        problem = f"cells for {width} columns; a name or a cell that holds {gap} needs quotes"
        try:
            last_cells = self.read(dtype={str(width - 1): str} if by_spaces else None).iloc[:, -1]
        except ValueError as error:
            if not (long := re.search(r"line (\d+), saw (\d+)", str(error))):
                raise ValueError(f"a quote is left open from line {self.first_line} on") from None
            # pandas counts from 1, and the head's two lines too.
            line = self.first_line + int(long[1]) - 3
            raise ValueError(f"line {line} has {long[2]} {problem}") from None
        # Between spaces, nothing shows which cell is the missing one.
        if by_spaces and (is_short := last_cells == "").any():
            line = self.line_of(is_short.argmax())
            raise ValueError(f"line {line} has too few {problem}")
        return len(last_cells)


def cut_chunks(text: str, layout: Layout) -> Iterator[Chunk]:
    start, line, delimiter = layout.start, text.count("\n", 0, layout.start) + 1, layout.delimiter
    while start < layout.end:
        end = text.find("\n", start + CHUNK_CHARACTERS, layout.end) + 1 or layout.end
        is_in_quotes = text.count('"', start, end) % 2
        while is_in_quotes and end < layout.end:
            # A quoted cell may run over several lines.
            before, end = end, text.find("\n", end, layout.end) + 1 or layout.end
            is_in_quotes ^= text.count('"', before, end) % 2
        piece = layout.passed_over.sub("\n", f"\n{text[start:end]}\n")[1:]
        if f"{delimiter}\n" in piece:
            piece = "\n".join([row.rstrip(delimiter) for row in piece.split("\n")])
        yield Chunk(layout, line, piece)
        start, line = end, line + text.count("\n", start, end)
