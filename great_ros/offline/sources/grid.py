"""The layout of a text table: its delimiter, its header and where its data begins."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from great_ros.offline.sources.cells import is_missing, is_moment, is_number

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
LINES_SAMPLED = 200
_SPOILED = re.compile(r"[-+(]?\d[\d.,]*[-)%]")
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """Rows of equal length with their line numbers. A column without a name has an empty one."""

    names: list[str]
    rows: list[Row]


def parse_grid(text: str, warn: Callable[[str], None]) -> Grid:
    """Raise ValueError with the cause if the text is no table of numbers."""
    lines = text.split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    delimiter = stated[1] if stated else _delimiter(lines)
    rows = _split(lines, delimiter)
    numeric = _numeric_columns(rows[-LINES_SAMPLED:])
    start = _data_start(rows, numeric)
    if start is None or not numeric:
        raise ValueError("found no rows of numbers in two or more columns")

    header = _header(rows[:start], numeric)
    data = [row for row in rows[start:] if row[1] != header and not _is_comment(row[1])]
    while len(data) > 1 and _is_footer(data[-1][1], data[0][1], numeric):
        line, cells = data.pop()
        warn(f"ignoring line {line} below the data: {' '.join(cells)[:60].strip()}")
    usual = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    width = max(usual, len(header))
    for line, cells in data:
        # Between spaces, nothing shows which cell is the missing one.
        unplaced = delimiter == WHITESPACE and len(cells) < usual and line != data[-1][0]
        if unplaced or any(cells[width:]):
            raise ValueError(f"line {line} has {len(cells)} cells where the others have {usual}")
    if len(data[-1][1]) < usual and not text.endswith("\n"):
        warn(f"ignoring line {data.pop()[0]}, which is cut off")

    unnamed = any(any(cells[len(header) :]) for _, cells in data)
    if header and (unnamed or (delimiter == WHITESPACE and len(header) > usual)):
        warn(f"the header has {len(header)} names for {usual} columns; name columns by number")
        header, width = [], usual
    return Grid(_padded(header, width), [(line, _padded(cells, width)) for line, cells in data])


def _delimiter(lines: list[str]) -> str:
    sample = [line for line in lines if line.strip()][-LINES_SAMPLED:]
    scores = {each: _numeric_characters(sample, each) for each in DELIMITERS}
    # Whitespace can split any spoiled cell into a number, so it must win clearly.
    scores[WHITESPACE] = scores[WHITESPACE] * 9 // 10
    return max(DELIMITERS, key=scores.__getitem__)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; is a quote left open?") from error
    return [row for row in rows if any(row[1])]


def _is_comment(cells: list[str]) -> bool:
    # Spreadsheets' error values, such as #N/A and #DIV/0!, are cells.
    return cells[0].startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", cells[0])


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _numeric_characters(lines: list[str], delimiter: str) -> int:
    """The right delimiter leaves the most text inside well-formed numbers."""
    try:
        rows = _split(lines, delimiter)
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
