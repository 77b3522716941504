"""Splits a text table into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from io import StringIO

WHITESPACE = " "
# A row is the number of its line, and its cells.
Row = tuple[int, list[str]]
# About 64 kB of whole lines. StringIO on the whole text would take four times its memory.
_PIECE = re.compile(r"(?s:.{1,65536}).*\n?")


def lines_of(text: str) -> Iterator[str]:
    for piece in _PIECE.finditer(text):
        yield from StringIO(piece[0])


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that have any text. Raise ValueError with the cause."""
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader if any(map(str.strip, cells)))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; is a quote left open?") from error


def stripped(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]
