"""The layout of a text table: its delimiter, its header and where its data begins."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

from great_ros.offline.progress import progress
from great_ros.offline.sources.blocks import WHITESPACE, Block, Row, cut_blocks, split_rows
from great_ros.offline.sources.cells import is_missing, is_moment, is_number

DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
LINES_SAMPLED = 200
_SPOILED = re.compile(r"[-+(]?\d[\d.,]*[-)%]")
Part = list[Row] | Block


@dataclass(frozen=True)
class Grid:
    """Rows of equal length and regular blocks, in order. A nameless column has an empty name."""

    names: list[str]
    delimiter: str
    parts: list[Part]


def parse_grid(text: str, warn: Callable[[str], None]) -> Grid:
    """Raise ValueError with the cause if the text is no table of numbers."""
    blocks = list(cut_blocks(text))
    if stated := re.match(r'"?sep=(.)"?(?=\n|$)', text):
        blocks[0] = replace(blocks[0], text=blocks[0].text[stated.end() :])
    delimiter = stated[1] if stated else _delimiter(blocks)
    rows, regular = _set_aside(blocks, delimiter)
    numeric = _numeric_columns(rows[-LINES_SAMPLED:])
    start = _data_start(rows, numeric)
    if start is None or not numeric:
        raise ValueError("found no rows of numbers in two or more columns")

    header = _header(rows[:start], numeric)
    rows = rows[start:]
    for block in [each for each in regular if header and all(n in each.text for n in header)]:
        # It may repeat the header.
        rows += block.rows(delimiter)
        del regular[block]
    data = [row for row in sorted(rows) if row[1] != header and not _is_comment(row[1])]
    while len(data) > 1 and _is_footer(data[-1][1], data[0][1], numeric):
        line, cells = data.pop()
        warn(f"ignoring line {line} below the data: {' '.join(cells)[:60].strip()}")
    widths = Counter(len(cells) for _, cells in data)
    for block, count in regular.items():
        widths[count] += block.line_count
    usual = widths.most_common(1)[0][0]
    for block in [block for block, count in regular.items() if count != usual]:
        data += block.rows(delimiter)
        del regular[block]
    data.sort()
    width = max(usual, len(header))
    for line, cells in data:
        # Between spaces, nothing shows which cell is the missing one.
        unplaced = delimiter == WHITESPACE and len(cells) < usual and line != data[-1][0]
        if unplaced or any(cells[width:]):
            raise ValueError(f"line {line} has {len(cells)} cells where the others have {usual}")
    if len(data[-1][1]) < usual and not text.endswith("\n"):
        warn(f"ignoring line {data.pop()[0]}, which is cut off")

    unnamed = any(any(cells[len(header) :]) for _, cells in data) or (
        0 < len(header) < usual and any(_fills(block, delimiter, len(header)) for block in regular)
    )
    if header and (unnamed or (delimiter == WHITESPACE and len(header) > usual)):
        warn(f"the header has {len(header)} names for {usual} columns; name columns by number")
        header, width = [], usual
    padded = [(line, _padded(cells, width)) for line, cells in data]
    return Grid(_padded(header, width), delimiter, _in_order(padded, list(regular)))


def _set_aside(blocks: list[Block], delimiter: str) -> tuple[list[Row], dict[Block, int]]:
    """Regular blocks with their widths, and the rows of the others and of both ends."""
    inner = list(blocks)
    head: list[Row] = []
    tail: list[Row] = []
    while inner and len(head) < 2 * LINES_SAMPLED:
        head += inner.pop(0).rows(delimiter)
    while inner and len(tail) < LINES_SAMPLED:
        tail = inner.pop().rows(delimiter) + tail
    regular = {}
    for block in progress(inner, "scanning"):
        if width := block.regular_width(delimiter):
            regular[block] = width
        else:
            head += block.rows(delimiter)
    return head + tail, regular


def _fills(block: Block, delimiter: str, first_column: int) -> bool:
    """Whether a regular block has anything from this column on."""
    cells = block.regular_cells(delimiter)
    width = len(cells) // block.line_count
    return any("".join(cells[index::width]).strip() for index in range(first_column, width))


def _in_order(rows: list[Row], blocks: list[Block]) -> list[Part]:
    starts = [block.line for block in blocks]
    runs = [list(run) for _, run in groupby(rows, lambda row: bisect(starts, row[0]))]
    parts: list[Part] = [*runs, *blocks]
    return sorted(parts, key=lambda part: part.line if isinstance(part, Block) else part[0][0])


def _delimiter(blocks: list[Block]) -> str:
    sample: list[str] = []
    for block in reversed(blocks):
        sample = ([line for line in block.lines() if line.strip()] + sample)[-LINES_SAMPLED:]
        if len(sample) == LINES_SAMPLED:
            break
    scores = {each: _numeric_characters(sample, each) for each in DELIMITERS}
    # Whitespace can split any spoiled cell into a number, so it must win clearly.
    scores[WHITESPACE] = scores[WHITESPACE] * 9 // 10
    return max(DELIMITERS, key=scores.__getitem__)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]


def _is_comment(cells: list[str]) -> bool:
    # Spreadsheets' error values, such as #N/A and #DIV/0!, are cells.
    return cells[0].startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", cells[0])


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _numeric_characters(lines: list[str], delimiter: str) -> int:
    """The right delimiter leaves the most text inside well-formed numbers."""
    try:
        rows = split_rows(lines, delimiter)
    except ValueError:
        return 0
    return sum(
        len(cell) for _, cells in rows if len(cells) > 1 for cell in cells if is_number(cell)
    )


def _numeric_columns(rows: list[Row]) -> list[int]:
    later = rows[len(rows) // 2 :]
    return sorted(
        {index for _, cells in later for index, cell in enumerate(cells) if _is_value(cell)}
    )


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    present = [
        cells[index] for index in numeric if index < len(cells) and not is_missing(cells[index])
    ]
    return (
        len(cells) > 1 and not _is_comment(cells) and bool(present) and all(map(_is_value, present))
    )


def _is_footer(cells: list[str], first_row: list[str], numeric: list[int]) -> bool:
    if _is_data(cells, numeric) or _is_value(cells[0]):
        return False
    return _is_value(first_row[0]) or not any(map(_is_value, cells))


def _data_start(rows: list[Row], numeric: list[int]) -> int | None:
    """The first row with numbers below the header; one with a bad cell is still data."""
    run, start, below_text = 0, None, False
    for index, (_, cells) in enumerate(rows[:LINES_SAMPLED]):
        has_numbers = any(_is_value(cell) or _SPOILED.fullmatch(cell) for cell in cells)
        full = len(cells) > max(numeric, default=1)
        if _is_comment(cells):
            continue
        if has_numbers and start is None and (below_text or full or _is_data(cells, numeric)):
            start = index
        elif (
            not has_numbers
            and sum(not is_missing(cell) for cell in cells) > 1
            and index < len(rows) - 1
        ):
            start, below_text = None, full
        run = run + 1 if _is_data(cells, numeric) and start is not None else 0
        if run > 3:
            break
    return start


def _header(rows: list[Row], numeric: list[int]) -> list[str]:
    """The first of the full rows just above the data: those after it hold units."""
    header: list[str] = []
    for _, cells in reversed(rows):
        if _is_comment(cells) or cells[0].startswith("%"):
            first = cells[0].lstrip("#% ")
            cells = [first] * bool(first) + cells[1:]
        filled = sum(map(bool, cells))
        if header and (
            filled < sum(map(bool, header)) or len(cells) != len(header) or not _are_units(header)
        ):
            break
        if filled >= 2 and len(cells) > max(numeric, default=0) - 2:
            header = cells
    return header


def _are_units(cells: list[str]) -> bool:
    unit = re.compile(
        r"[\[(].*[\])]|[mkµu]?(s|m|V|A|N|W|g|Hz|Pa|Nm)|sec|rad|deg|rpm|°\w?|%|-|\S{1,3}/\S{1,4}|"
    )
    return all(unit.fullmatch(cell) for cell in cells)
