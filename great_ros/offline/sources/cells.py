"""Numbers and times as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_WORDS = {"true": 1.0, "false": 0.0, "nan": math.nan, "-nan": math.nan}
_WORDS |= {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*\d|\d+\.?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[-+]?\d{1,3}([ \xa0\u202f'’]\d{3})+([.,]\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_MOMENT = re.compile(r"(.*[ T_])?\d+:\d\d(:\d\d)?.*|\d{4}-\d\d-\d\d|\d{1,2}[./]\d{1,2}[./]\d{4}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    cell = cell.replace("−", "-")
    if cell.lower() in _WORDS or _SPACED.fullmatch(cell):
        return True
    return bool(_NUMBER.fullmatch(cell)) and any(_to_float(cell, mark) is not None for mark in ".,")


def is_moment(cell: str) -> bool:
    return cell[:1].isdigit() and bool(_MOMENT.fullmatch(cell))


def decimal_mark(cells_with: Callable[[str], Iterable[str]]) -> str:
    """A table's decimal mark, from its cells with a point or a comma; "" if they leave it open."""
    shown = {next(filter(None, map(_sole_mark, cells_with(mark))), "") for mark in ".,"} - {""}
    if len(shown) == 1:
        return shown.pop()
    return "" if any(map(is_number, cells_with(","))) else "."


def _sole_mark(cell: str) -> str:
    """The decimal mark with which the cell is a number, if it is none with the other."""
    marks = [mark for mark in ".," if _to_float(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else ""


def parse_number(cell: str, decimal: str) -> float:
    """Raise ValueError with the cause. An empty `decimal` means that the file leaves it open."""
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    values = {_to_float(cell, mark) for mark in decimal or ".,"}
    readings = [value for value in values if value is not None]
    if len(readings) > 1:
        raise ValueError(f"'{cell}' may be {min(readings):g} or {max(readings):g}; give --decimal")
    if not readings:
        raise ValueError(f"'{cell}' is not a number")
    return readings[0]


def _to_float(cell: str, decimal: str) -> float | None:
    cell = cell.replace("−", "-")
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    if not _NUMBER.fullmatch(cell):
        return None
    whole, mark, rest = cell.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    try:
        return (
            float(f"{whole}{'.' * len(mark)}{rest}".lower().replace("d", "e"))
            if _OTHER[decimal] not in whole
            else None
        )
    except ValueError:
        return None
