"""Which column of a table is its time, and in what unit."""

import re
import unicodedata
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from great_ros.offline.sources.cells import is_moment
from great_ros.offline.sources.columns import Column, Columns

NANOSECONDS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 60e9, "h": 3600e9, "d": 86_400e9}
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "us": "[uμ]s|[uμ]secs?|micros|micro ?sec(ond)?s?",
    "ms": "ms|msecs?|millis|milli ?sec(ond)?s?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
_TIME_NAME = re.compile(
    r"_*(t|time|time_?stamp|stamp|date([ _]?time)?|elapsed([ _]time)?|seconds)"
    r"([ _\[(/]+(s|secs?|seconds|ms|us|μs|ns|min|h)[\])]?)?"
)
_TIME_WORD = re.compile(r"(?<![a-z])(time|stamp|timestamp)(?![a-z])", re.IGNORECASE)
# These may name other things too, such as a pulse's width, so the column must also rise.
_LIKELY_NAME = re.compile(
    rf"(t|ts|tout|(up|run)?time(stamp)?|stamp|elapsed|epoch|ticks?) ?"
    rf"({'|'.join(_SPELLINGS.values())})?|(\w+ )?(millis|micros)|nanos|[mu]s|[mu]secs?"
    r"|(milli|micro|nano)seconds"
)
# Seconds from 1970 to the years 1998 and 2103.
EPOCH_RANGE = (9e8, 4.2e9)
# Rows this many seconds apart are unlikely from a robot.
SLOW_STEP = 10
# Steps of this size are taken for microseconds, and larger ones for nanoseconds.
MICROSECOND_STEPS = (500, 2e6)
LATEST = 9e18


class Unit(NamedTuple):
    """A key of NANOSECONDS, and whether it is only a guess."""

    name: str
    doubtful: bool = False


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def is_time_name(name: str) -> bool:
    # A capital T is usually a temperature.
    return not re.match(r"T\b", name) and bool(_TIME_NAME.fullmatch(plain(name).lower()))


def find_time_column(columns: Columns) -> int | None:
    named = list(enumerate(columns.header))
    for index, name in named:
        if is_time_name(name):
            return index
    for index, name in named:
        if any(is_moment(text) and ":" in text for text in columns.texts(index, 1)) or (
            _TIME_WORD.search(name) and _rises(columns.first_values(index), strictly=True)
        ):
            return index
    for index, name in named:
        words = _words(name)
        likely = _LIKELY_NAME.fullmatch(words) and not re.match(r"Ts?\b", name)
        if (likely or _TIME_WORD.search(words)) and _rises(
            columns.first_values(index), strictly=not likely
        ):
            return index
    for index, name in named:
        values = columns.first_values(index) if index == 0 or not name else []
        if _rises(values, strictly=False) and _is_epoch(values[0]):
            return index
    return None


def find_unit(name: str, column: Column) -> Unit:
    """By the name; else by the size, counted from 1970; else seconds, unless that is absurd."""
    values = column.values[np.abs(column.values) < 1e19]
    if not len(values):
        return Unit("s")
    typical = float(np.median(np.abs(values)))
    if "date" in name.lower() and 20_000 < typical < 80_000:
        # A spreadsheet's dates count days.
        return Unit("d")
    named, unit = _named_unit(name), _unit_by_size(typical)
    if named:
        return Unit(unit if named == "s" else named)

    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    seconds = step * NANOSECONDS[unit] / 1e9
    if seconds < SLOW_STEP:
        # Counters are whole, and seldom start at zero or count in ones.
        counter = (step > 1 or values[0] > 1000) and bool((values == np.rint(values)).all())
        return Unit(unit, counter and not _is_epoch(typical))
    calendar = _is_epoch(typical) and seconds % 60 == 0
    too_late = typical * NANOSECONDS[unit] > LATEST
    if too_late or ("stamp" in name.lower() and step >= MICROSECOND_STEPS[0] and not calendar):
        unit = "us" if step <= MICROSECOND_STEPS[1] else "ns"
    return Unit(unit, doubtful=True)


def to_nanoseconds(column: Column, unit: str) -> Column:
    """Whole nanoseconds. What is no possible time becomes blank."""
    known = np.abs(column.values) < LATEST / NANOSECONDS[unit]
    times = np.rint(np.where(known, column.values, 0) * NANOSECONDS[unit])
    return Column(times.astype(np.int64), ~known)


def _words(name: str) -> str:
    """'TimeUS' and 'time_[us]' both give 'time us'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain(name))
    # Units such as mS and uSec are one word.
    joined = re.sub(r"(?<![A-Za-z])([mun]) (?=S)", r"\1", spaced)
    return " ".join(re.findall(r"[^\W_]+", joined.lower()))


def _named_unit(name: str) -> str:
    words = _words(name)
    for unit, spelling in _SPELLINGS.items():
        if re.search(rf"(^| |time|stamp)({spelling})$", words) and not words.endswith(
            ("times", "stamps")
        ):
            return unit
    inner = (unit for unit in ("ns", "us", "ms") if re.search(rf"\b({_SPELLINGS[unit]})\b", words))
    return next(inner, "")


def _unit_by_size(value: float) -> str:
    sizes = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
    return next((unit for size, unit in sizes if value > size), "s")


def _is_epoch(value: float) -> bool:
    return EPOCH_RANGE[0] < value * NANOSECONDS[_unit_by_size(value)] / 1e9 < EPOCH_RANGE[1]


def _rises(values: list[float], strictly: bool) -> bool:
    steps = [later - earlier for earlier, later in pairwise(values)]
    if strictly:
        return bool(values) and all(step > 0 for step in steps)
    # A coarse clock repeats itself, but less than a command that is held.
    return all(step >= 0 for step in steps) and 4 * sum(step > 0 for step in steps) > len(steps)
