"""The layout of a text table: its delimiter, its header, and where its data begins and ends.

Thrust stand, run 3     a title, which may hold numbers
time,motor,thrust       the header
s,us,N                  units
0.0,1000,0.02           the first row of data
# paused                passed over, like blank rows and a repeated header
0.1,1100,0.31
Total,,0.33             a note below the data
0.2,12                  a last line that is cut off
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from statistics import mode

from great_ros.offline.sources.cells import is_missing, is_moment, is_number

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
# Whitespace can split any spoiled cell into a number, so its score counts only this much.
WHITESPACE_WEIGHT = 0.9
# The layout is judged on so many lines from the top, and the data begins within the second number.
LINES_SAMPLED, LONGEST_PREAMBLE = 600, 200
# After so many rows of data in a row, no header can follow.
SURE_RUN = 4
# A row that lacks names for more columns than this is a title.
MOST_UNNAMED = 2
_STATED_DELIMITER = re.compile(r'"?sep=([\t -!#-~])"?(?=\n|$)')
# Spreadsheets' error values, such as #N/A and #DIV/0!, are cells.
_COMMENT = re.compile(r'[ \t]*"?#(?!N/A|[A-Z/0]+[!?]).*')
# A header may start with these, as numpy.savetxt and `rostopic echo -p` write it.
HEADER_MARKS = "#%"
_SPOILED_NUMBER = re.compile(r"[-+(]?\d[\d.,]*[-)%]")
_UNIT = re.compile(
    r"[\[(].*[\])]|[mkµu]?(s|m|V|A|N|W|g|Hz|Pa|Nm)|sec|rad|deg|rpm|°\w?|%|-|\S{1,3}/\S{1,4}|"
)
# What may part names that hold spaces: a tab, a wider space, a mark, or a space before no bracket.
_NAME_GAPS = (r"\s*\t\s*", r"\s\s+", r"\s*[,;]\s*", r"\s+(?![\s(\[])")
# Where a row starts in the text, and its cells.
Row = tuple[int, list[str]]


class Layout:
    """The data is text[start:end], less the lines that `passed_over` matches with their newline.

    Raises ValueError with the cause if the text is no table of numbers.
    """

    def __init__(self, text: str, warn: Callable[[str], None]) -> None:
        stated = _STATED_DELIMITER.match(text)
        lines = re.compile(".+").finditer(text, stated.end() if stated else 0)
        top = list(islice((line for line in lines if line[0].strip()), LINES_SAMPLED))
        self.delimiter = stated[1] if stated else _delimiter([line[0] for line in top])
        rows = [(line.start(), _split(line[0], self.delimiter)) for line in top]
        rows = [(start, cells) for start, cells in rows if any(cells)]
        later = (enumerate(cells) for _, cells in rows[len(rows) // 2 :])
        # The columns that hold numbers or times.
        self._numeric = sorted({index for index, cell in chain(*later) if _is_value(cell)})
        first = self._first_data_row(rows)
        if first is None or not self._numeric:
            raise ValueError("found no rows of numbers in two or more columns")

        header_start, header = self._find_header(rows[:first])
        header_line = _line_at(text, header_start) if header else ""
        blank = rf'(?:""|[ \t{re.escape(self.delimiter)}])*'
        # Most lines start with a number, and turning those down first halves the time.
        no_number = "" if re.match(r"[-\d]", header_line) else r"(?![-\d])"
        self.passed_over = re.compile(
            rf"\n{no_number}(?:{_COMMENT.pattern}|{blank}|\ufeff?{re.escape(header_line)})(?=\n)"
        )
        data = [cells for start, cells in rows[first:] if self._is_kept(_line_at(text, start))]
        width = mode(map(len, data or [rows[first][1]]))
        # Why the columns have no names, though the table has a header.
        names, self.header_problem = self._names(header, header_line, width, data)
        if self.header_problem:
            warn(self.header_problem)
        # A nameless column has an empty name.
        self.names = names + [""] * (width - len(names))
        self.start = rows[first][0]
        self.end = self._data_end(text, rows[first][1], width, warn)

    def _is_kept(self, line: str) -> bool:
        return not self.passed_over.match(f"\n{line}\n")

    def _is_data(self, cells: list[str]) -> bool:
        numeric = (cells[index] for index in self._numeric if index < len(cells))
        present = [cell for cell in numeric if not is_missing(cell)]
        return len(cells) > 1 and bool(present) and all(map(_is_value, present))

    def _first_data_row(self, rows: list[Row]) -> int | None:
        """The first row with numbers below the header. One with a bad cell is still data."""
        first, header, is_below_header, run = None, None, False, 0
        for index, (_, cells) in enumerate(rows[:LONGEST_PREAMBLE]):
            if _COMMENT.match(cells[0]) or cells == header:
                continue
            is_wide = len(cells) > max(self._numeric, default=1)
            has_numbers = any(_is_value(cell) or _SPOILED_NUMBER.fullmatch(cell) for cell in cells)
            has_words = sum(not is_missing(cell) for cell in cells) > 1
            if has_numbers:
                # A short row with a number, as in "Run,3", is a title unless a header is above it.
                if first is None and (is_wide or is_below_header or self._is_data(cells)):
                    first = index
            elif has_words and index < len(rows) - 1:
                # This may be the header, and then the numbers above it were a title's.
                first, header, is_below_header = None, cells, is_wide
            run = run + 1 if first is not None and self._is_data(cells) else 0
            if run == SURE_RUN:
                break
        return first

    def _find_header(self, preamble: list[Row]) -> Row:
        """The last row of names above the data, or the one above that if it holds only units."""
        uncommented = [row for row in preamble if not _COMMENT.match(row[1][0])]
        # A comment is the header only if no other row has a name for every column.
        if any(sum(map(bool, cells)) == max(self._numeric) + 1 for _, cells in uncommented):
            preamble = uncommented
        header_start, header = 0, list[str]()
        for start, cells in reversed(preamble):
            if cells[0].startswith(tuple(HEADER_MARKS)):
                first = cells[0].lstrip(HEADER_MARKS + " ")
                cells = [first] * bool(first) + cells[1:]
            name_count = sum(map(bool, cells))
            if header:
                header_holds_units = all(map(_UNIT.fullmatch, header))
                fits_above = len(cells) == len(header) and name_count >= sum(map(bool, header))
                if not (header_holds_units and fits_above):
                    break
            unnamed_columns = max(self._numeric) + 1 - len(cells)
            if name_count >= 2 and unnamed_columns <= MOST_UNNAMED:
                header_start, header = start, cells
        return header_start, header

    def _names(
        self, header: list[str], line: str, width: int, data: list[list[str]]
    ) -> tuple[list[str], str]:
        """The columns' names, or else why the header does not give them."""
        problem = f"the header has {len(header)} names for {width} columns"
        if self.delimiter == WHITESPACE and len(header) > width:
            for gap in _NAME_GAPS:
                if len(names := re.split(gap, line.strip(HEADER_MARKS + " \t"))) == width:
                    return names, ""
            return [], f"{problem}, since names hold spaces; quote them, or name columns by number"
        first = data[0] if data else []
        dates = [i for i, cell in enumerate(first[:-1]) if is_moment(cell) and ":" in first[i + 1]]
        if self.delimiter == WHITESPACE and dates and len(header) == width - 1:
            # One name stands for a date and its time of day.
            return [*header[: dates[0]], "", *header[dates[0] :]], ""
        if header and any(any(cells[len(header) : width]) for cells in data):
            return [], f"{problem}; name columns by number"
        return header, ""

    def _data_end(
        self, text: str, first_row: list[str], width: int, warn: Callable[[str], None]
    ) -> int:
        """Before totals and notes below the data, and before a last line that is cut off."""
        end = len(text)
        for _ in range(LINES_SAMPLED):
            if (start := text.rfind("\n", 0, end) + 1) <= self.start:
                break
            if self._is_kept(line := text[start:end]):
                cells = _split(line, self.delimiter)
                # Elsewhere a short row's last cells are just blank.
                may_be_cut = end == len(text) or self.delimiter == WHITESPACE
                if self._is_note(cells, first_row):
                    shown = " ".join(cells)[:60].strip()
                    warn(f"ignoring line {line_number(text, start)} below the data: {shown}")
                elif len(cells) < width and may_be_cut:
                    warn(f"ignoring line {line_number(text, start)}, which is cut off")
                    return start
                else:
                    break
            end = start - 1
        return end

    def _is_note(self, cells: list[str], first_row: list[str]) -> bool:
        """Whether a row has only words, or has "Total" or the like where the data has a number."""
        if self._is_data(cells) or _is_value(cells[0]):
            return False
        return _is_value(first_row[0]) or not any(map(_is_value, cells))


def line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _line_at(text: str, start: int) -> str:
    end = text.find("\n", start)
    return text[start:end] if end >= 0 else text[start:]


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows of cells, each with the index of its last line."""
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip(" ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num - 1, cells) for cells in reader)
    except csv.Error as error:
        raise ValueError(f"{error}; is a quote left open?") from error


def _split(line: str, delimiter: str) -> list[str]:
    _, cells = next(split_lines([line], delimiter))
    return [cell.strip() for cell in cells] or [""]


def _delimiter(lines: list[str]) -> str:
    """The right one leaves the most text inside well-formed numbers, below any preamble."""

    def score(delimiter: str) -> float:
        rows = (_split(line, delimiter) for line in lines[-LONGEST_PREAMBLE:])
        characters = sum(len(cell) for row in rows if row[1:] for cell in row if is_number(cell))
        return characters * (WHITESPACE_WEIGHT if delimiter == WHITESPACE else 1)

    return max(DELIMITERS, key=score)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)
