"""The layout of a text table: its delimiter, its header, and which of its rows are data."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from statistics import mode

from great_ros.offline.sources.cells import is_missing, is_moment, is_number
from great_ros.offline.sources.rows import WHITESPACE, Row, lines_of, split_rows, stripped

DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
# Whitespace can split any spoiled cell into a number, so its score counts only this much.
WHITESPACE_WEIGHT = 0.9
# The layout is judged on so many rows from the top, and the data begins within the second number.
ROWS_SAMPLED, LONGEST_PREAMBLE = 600, 200
# After so many rows of data in a row, no header can follow.
SURE_RUN = 4
BATCH_ROWS = 4096
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?(?=\n|$)')
_SPOILED_NUMBER = re.compile(r"[-+(]?\d[\d.,]*[-)%]")
_UNIT = re.compile(
    r"[\[(].*[\])]|[mkµu]?(s|m|V|A|N|W|g|Hz|Pa|Nm)|sec|rad|deg|rpm|°\w?|%|-|\S{1,3}/\S{1,4}|"
)
# What may part names that hold spaces: a tab, a wider space, or a space before no bracketed unit.
_NAME_GAPS = (r"\s*\t\s*", r"\s\s+", r"\s*[,;]\s*", r"\s+(?![\s(\[])")


class Layout:
    """Raises ValueError with the cause where the text is no table of numbers."""

    def __init__(self, text: str, warn: Callable[[str], None]) -> None:
        self._warn, self._is_ended = warn, text.endswith("\n")
        lines = lines_of(text)
        top = list(islice(lines, 2 * ROWS_SAMPLED))
        if stated := _STATED_DELIMITER.match(text):
            top[0] = "\n"
        self._delimiter = stated[1] if stated else _delimiter(top)
        rows = split_rows(chain(top, lines), self._delimiter)
        sample = [(line, stripped(cells)) for line, cells in islice(rows, ROWS_SAMPLED)]
        self._numeric = _numeric_columns(sample)
        start = self._data_start(sample)
        if start is None or not self._numeric:
            raise ValueError("found no rows of numbers in two or more columns")

        self._rows, self._first_row = chain(sample[start:], rows), sample[start][1]
        header_line, self._header = self._find_header(sample[:start])
        data = [cells for _, cells in sample[start:] if not self._is_passed_over(cells)]
        self._usual_width = mode(map(len, data))
        # Why the columns have no names, if the table has a header.
        self.header_problem = ""
        names = self._names(top[header_line - 1] if header_line <= len(top) else "", data)
        # A nameless column has an empty name.
        self.names = names + [""] * (self._usual_width - len(names))

    def batches(self) -> Iterator[list[Row]]:
        """The rows of data, each with a cell for every name. They can be read once."""
        batch = list(islice(self._rows, BATCH_ROWS))
        while len(following := list(islice(self._rows, BATCH_ROWS))) == BATCH_ROWS:
            yield self._filled(batch)
            batch = following
        last = [row for row in batch + following if not self._is_passed_over(row[1])]
        while len(last) > 1 and self._is_footer(stripped(last[-1][1])):
            line, cells = last.pop()
            self._warn(f"ignoring line {line} below the data: {' '.join(cells)[:60].strip()}")
        if last and len(last[-1][1]) < self._usual_width:
            line, cells = last.pop()
            if self._is_ended:
                last.append((line, cells + [""] * (self._usual_width - len(cells))))
            else:
                self._warn(f"ignoring line {line}, which is cut off")
        yield self._filled(last)

    def _filled(self, rows: list[Row]) -> list[Row]:
        filled, width = [], len(self.names)
        for line, cells in rows:
            if self._is_passed_over(cells):
                continue
            if len(cells) != width:
                # Between spaces, nothing shows which cell is the missing one.
                by_spaces = self._delimiter == WHITESPACE
                if by_spaces or any(stripped(cells[width:])):
                    raise ValueError(
                        f"line {line} has {len(cells)} cells where the others have "
                        f"{self._usual_width}; "
                        + ("a cell is missing, or " if len(cells) < width else "")
                        + f"a name or a cell holds {'spaces' if by_spaces else 'the delimiter'} "
                        "and needs quotes"
                    )
                cells = (cells + [""] * width)[:width]
            filled.append((line, cells))
        return filled

    def _is_passed_over(self, cells: list[str]) -> bool:
        """Whether a row is a comment, or repeats the header."""
        first = cells[0].strip()
        return _is_comment(first) or (
            [first] == self._header[:1] and stripped(cells) == self._header
        )

    def _is_data(self, cells: list[str]) -> bool:
        numeric = (cells[index] for index in self._numeric if index < len(cells))
        present = [cell for cell in numeric if not is_missing(cell)]
        return len(cells) > 1 and bool(present) and all(map(_is_value, present))

    def _is_footer(self, cells: list[str]) -> bool:
        if self._is_data(cells) or _is_value(cells[0]):
            return False
        return _is_value(self._first_row[0]) or not any(map(_is_value, cells))

    def _data_start(self, rows: list[Row]) -> int | None:
        """The first row with numbers below the header; one with a bad cell is still data."""
        run, start, is_below_header = 0, None, False
        for index, (_, cells) in enumerate(rows[:LONGEST_PREAMBLE]):
            if _is_comment(cells[0]):
                continue
            is_full = len(cells) > max(self._numeric, default=1)
            if any(_is_value(cell) or _SPOILED_NUMBER.fullmatch(cell) for cell in cells):
                if start is None and (is_below_header or is_full or self._is_data(cells)):
                    start = index
            elif sum(not is_missing(cell) for cell in cells) > 1 and index < len(rows) - 1:
                # A row of words may be the header, so the numbers above it were a title's.
                start, is_below_header = None, is_full
            run = run + 1 if start is not None and self._is_data(cells) else 0
            if run == SURE_RUN:
                break
        return start

    def _find_header(self, preamble: list[Row]) -> Row:
        """The first of the full rows just above the data: those after it hold units."""
        header_line, header = 1, list[str]()
        for line, cells in reversed(preamble):
            if _is_comment(cells[0]) or cells[0].startswith("%"):
                first = cells[0].lstrip("#% ")
                cells = [first] * bool(first) + cells[1:]
            filled = sum(map(bool, cells))
            is_as_full = len(cells) == len(header) and filled >= sum(map(bool, header))
            if header and not (is_as_full and all(map(_UNIT.fullmatch, header))):
                break
            if filled >= 2 and len(cells) >= max(self._numeric) - 1:
                header_line, header = line, cells
        return header_line, header

    def _names(self, header_text: str, data: list[list[str]]) -> list[str]:
        """The header, if its names can be matched with the columns."""
        count, width = len(self._header), self._usual_width
        problem = f"the header has {count} names for {width} columns"
        if self._delimiter == WHITESPACE and count > width:
            for gap in _NAME_GAPS:
                if len(names := re.split(gap, header_text.strip("#% \t\n"))) == width:
                    return names
            problem += ", since names hold spaces; put those in quotes, or"
        elif count and any(any(cells[count:width]) for cells in data):
            problem += "; mend it, or"
        else:
            return self._header
        self.header_problem = f"{problem} name columns by number"
        self._warn(self.header_problem)
        return []


def _delimiter(lines: list[str]) -> str:
    """The right one leaves the most text inside well-formed numbers."""
    # The later lines are the likelier to be data.
    sample = [line for line in lines if line.strip()][:ROWS_SAMPLED][-LONGEST_PREAMBLE:]

    def score(delimiter: str) -> float:
        try:
            rows = [stripped(cells) for _, cells in split_rows(sample, delimiter) if len(cells) > 1]
        except ValueError:
            return 0
        characters = sum(len(cell) for cell in chain(*rows) if is_number(cell))
        return characters * (WHITESPACE_WEIGHT if delimiter == WHITESPACE else 1)

    return max(DELIMITERS, key=score)


def _numeric_columns(rows: list[Row]) -> list[int]:
    later = rows[len(rows) // 2 :]
    return sorted(
        {index for _, cells in later for index, cell in enumerate(cells) if _is_value(cell)}
    )


def _is_comment(first_cell: str) -> bool:
    # Spreadsheets' error values, such as #N/A and #DIV/0!, are cells.
    return first_cell.startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", first_cell)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)
