"""The unit of a table's time column, by its name and its values."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np

from great_ros.offline.sources.columns import Column

NANOSECONDS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 60e9, "h": 3600e9, "d": 86_400e9}
SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "us": "[uμ]s|[uμ]secs?|micros|micro ?sec(ond)?s?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
# Seconds from 1970 to the years 1998 and 2103.
EPOCH_RANGE = (9e8, 4.2e9)
# A spreadsheet counts days from 1900. These are the years 1954 and 2119.
SPREADSHEET_DAYS = (20_000, 80_000)
# A robot's rows are seldom fewer or more than so many seconds apart.
FAST_STEP, SLOW_STEP = 9e-5, 10
# Whole numbers that start above this look like a counter since boot.
COUNTER_START = 1000
# Steps of this size are taken for microseconds, and larger ones for nanoseconds.
MICROSECOND_STEPS = (500, 2e6)
# In nanoseconds; little more fits into 64 bits.
LATEST = 9e18


class Unit(NamedTuple):
    """A key of NANOSECONDS, and whether it is only a guess."""

    name: str
    is_guess: bool = False


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def find_unit(name: str, column: Column) -> Unit:
    """By the name; else by the size, counted from 1970; else seconds, unless that is absurd."""
    values = column.values[np.abs(column.values) < LATEST]
    if not len(values):
        return Unit("s")
    typical = float(np.median(np.abs(values)))
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    is_date = "date" in name.lower()
    if SPREADSHEET_DAYS[0] < typical < SPREADSHEET_DAYS[1] and (is_date or 0 < step < FAST_STEP):
        return Unit("d", is_guess=not is_date)
    named, unit = _named_unit(name), _unit_by_size(typical)
    if named:
        return Unit(unit if named == "s" else named)

    seconds = step * NANOSECONDS[unit] / 1e9
    if seconds < SLOW_STEP:
        # Counters are whole, and seldom start at zero or count in ones.
        counter = (step > 1 or values[0] > COUNTER_START) and bool(
            (values == np.rint(values)).all()
        )
        return Unit(unit, is_guess=counter and not is_epoch(typical))
    calendar = is_epoch(typical) and seconds % 60 == 0
    too_late = typical * NANOSECONDS[unit] > LATEST
    if too_late or ("stamp" in name.lower() and step >= MICROSECOND_STEPS[0] and not calendar):
        unit = "us" if step <= MICROSECOND_STEPS[1] else "ns"
    return Unit(unit, is_guess=True)


def fraction_unit(column: Column) -> str:
    """The largest unit in which all the values are less than a second."""
    fitting = (
        unit for unit in ("s", "ms", "us") if not (column.values >= 1e9 / NANOSECONDS[unit]).any()
    )
    return next(fitting, "ns")


def to_nanoseconds(column: Column, unit: str) -> Column:
    """Whole nanoseconds. What is no possible time becomes blank."""
    known = np.abs(column.values) < LATEST / NANOSECONDS[unit]
    times = np.rint(np.where(known, column.values, 0) * NANOSECONDS[unit])
    return Column(times.astype(np.int64), ~known)


@cache
def words(name: str) -> str:
    """'TimeUS' and 'time_[us]' both give 'time us'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(name))
    # Units such as mS and uSec are one word.
    joined = re.sub(r"(?<![A-Za-z])([mun]) (?=S)", r"\1", spaced)
    return " ".join(re.findall(r"[^\W_]+", joined.lower()))


@cache
def split_unit(name: str) -> tuple[str, str]:
    """A name's other words, and the unit that it ends in or "": 'stamp.sec' gives 'stamp', 's'."""
    for unit, spelling in SPELLINGS.items():
        if found := re.fullmatch(rf"(?:(.*) )??(?:{spelling})", words(name)):
            return found[1] or "", unit
    return words(name), ""


def _named_unit(name: str) -> str:
    spaced = words(name)
    for unit, spelling in SPELLINGS.items():
        if re.search(rf"(^| |time|stamp)({spelling})$", spaced) and not spaced.endswith(
            ("times", "stamps")
        ):
            return unit
    inner = (unit for unit in ("ns", "us", "ms") if re.search(rf"\b({SPELLINGS[unit]})\b", spaced))
    return next(inner, "")


def _unit_by_size(value: float) -> str:
    sizes = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
    return next((unit for size, unit in sizes if value > size), "s")


def is_epoch(value: float) -> bool:
    return EPOCH_RANGE[0] < value * NANOSECONDS[_unit_by_size(value)] / 1e9 < EPOCH_RANGE[1]
