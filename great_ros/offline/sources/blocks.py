"""Stretches of a text table. A regular one stays text until numpy converts it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

WHITESPACE = " "
BLOCK_CHARACTERS = 2**17
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Block:
    """Whole lines, the first of which has the number `line`."""

    line: int
    line_count: int
    text: str

    def lines(self) -> list[str]:
        return self.text.removesuffix("\n").split("\n")

    def rows(self, delimiter: str) -> list[Row]:
        return split_rows(self.lines(), delimiter, self.line)

    def regular_width(self, delimiter: str) -> int:
        """The cells per line, if each line is a row that splits plainly into as many; else 0."""
        text = self.text
        if not (text + delimiter).isascii() or '"' in text or "#" in text:
            return 0
        if re.search(rf"\n[ \t{re.escape(delimiter)}]*\n", f"\n{text}"):
            return 0
        if delimiter == WHITESPACE:
            widths = set(map(len, map(str.split, self.lines())))
            return widths.pop() if len(widths) == 1 else 0
        others = bytes(range(128)).translate(None, f"{delimiter}\n".encode())
        skeleton = text.encode().translate(None, others)
        first = skeleton[: skeleton.find(b"\n") + 1]
        return len(first) if skeleton == first * self.line_count else 0

    def regular_cells(self, delimiter: str) -> list[str]:
        """The cells of a regular block, row after row, with their padding."""
        if delimiter == WHITESPACE:
            return self.text.split()
        return self.text.removesuffix("\n").replace("\n", delimiter).split(delimiter)


def cut_blocks(text: str) -> Iterator[Block]:
    start, line = 0, 1
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        piece = text[start:end]
        if '"' in piece and piece.count('"') % 2:
            # A quoted cell may run over several lines.
            inside = True
            while inside and end < len(text):
                following = text.find("\n", end) + 1 or len(text)
                inside, end = text.count('"', end, following) % 2 == 0, following
            piece = text[start:end]
        block = Block(line, piece.count("\n"), piece)
        yield block
        start, line = end, line + block.line_count


def split_rows(lines: list[str], delimiter: str, first_line: int = 1) -> list[Row]:
    """The rows that are not blank. Raise ValueError with the cause."""
    if delimiter == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    above = first_line - 1
    try:
        rows = [(above + reader.line_num, list(map(str.strip, cells))) for cells in reader]
    except csv.Error as error:
        raise ValueError(
            f"line {above + reader.line_num}: {error}; is a quote left open?"
        ) from error
    return [row for row in rows if any(row[1])]
