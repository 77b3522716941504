"""Which columns of a table hold its time."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from great_ros.offline.sources.cells import is_moment
from great_ros.offline.sources.columns import Columns
from great_ros.offline.sources.time_units import (
    LATEST,
    NANOSECONDS,
    SPELLINGS,
    is_epoch,
    plain,
    split_unit,
    words,
)

# These are the time whatever their values: t, __time, timestamp, Time (s), date_time.
_TIME_NAME = re.compile(
    r"_*(t|time|time_?stamp|stamp|date([ _]?time)?|elapsed([ _]time)?|seconds)"
    r"([ _\[(/]+(s|secs?|seconds|ms|us|μs|ns|min|h)[\])]?)?"
)
# These are the time if they rise in every row: time_exp, header.stamp, GPS time.
_TIME_WORD = re.compile(r"(?<![a-z])(time|stamp|timestamp)(?![a-z])", re.IGNORECASE)
# These are the time if they rise now and then: uptime_ms, ticks, millis. They may name other
# things too, such as a pulse's width.
_LIKELY_NAME = re.compile(
    rf"(t|ts|tout|(up|run)?time(stamp)?|stamp|elapsed|epoch|ticks?) ?"
    rf"({'|'.join(SPELLINGS.values())})?|(\w+ )?(millis|micros)|nanos|[mu]s|[mu]secs?"
    r"|(milli|micro|nano)seconds"
)
# A coarse clock repeats itself, but moves in at least this share of the rows, unlike a command.
COARSE_CLOCK = 0.25
# A time column has a number in at least this share of its rows.
FILLED = 0.9
# A time in parts has at least this share of its rows in order.
IN_ORDER = 0.9
# A column rises evenly if the first share of its steps is within the second of the usual step.
EVEN_SHARE, EVEN_STEP = 0.9, 0.5
# In nanoseconds: the second of two nameless columns is no fraction of a second unless it gets here.
LARGE_FRACTION = 1e8


class TimeColumns(NamedTuple):
    """One column, or several that add up: a date and a time of day, or seconds and a fraction."""

    indices: tuple[int, ...] = ()
    # Whether only its values speak for it.
    is_guess: bool = False


def is_time_name(name: str) -> bool:
    # A capital T is usually a temperature.
    return not re.match(r"T\b", name) and bool(_TIME_NAME.fullmatch(plain(name).lower()))


def find_time_columns(columns: Columns) -> TimeColumns:
    """The first column that passes the surest test, with those that complete it."""
    tests: list[Callable[[Columns, int], bool]] = [
        _is_named_time,
        lambda columns, index: len(parts_with(columns, index)) > 1,
        _is_clearly_time,
        _is_likely_time,
        _is_epoch_time,
        lambda columns, index: words(columns.header[index]) == "date",
    ]
    for test in tests:
        for index in range(len(columns.header)):
            if test(columns, index):
                return TimeColumns(parts_with(columns, index))
    for index in evenly_rising(columns):
        # Whole numbers may count anything, in any unit.
        if split_unit(columns.header[index])[1] or not _are_whole(_first_values(columns, index)):
            return TimeColumns((index,), is_guess=True)
    return TimeColumns()


def parts_with(columns: Columns, index: int) -> tuple[int, ...]:
    """The columns of the time that this one is part of, the coarsest first."""
    return _date_and_clock(columns, index) or _unit_parts(columns, index) or (index,)


def _date_and_clock(columns: Columns, index: int) -> tuple[int, ...]:
    """A date, a time of day and milliseconds, as far as the table has them; or nothing."""
    if not is_moment(_first_text(columns, index)):
        return ()
    firsts = [_first_text(columns, other) for other in range(len(columns.header))]
    date = [i for i, text in enumerate(firsts) if is_moment(text) and ":" not in text][:1]
    clock = [i for i, text in enumerate(firsts) if re.match(r"\d+:\d\d", text)][:1]
    if not (clock and index in date + clock):
        return ()
    if "." in firsts[clock[0]]:
        return (*date, *clock)
    named_ms = (i for i, name in enumerate(columns.header) if split_unit(name) == ("", "ms"))
    return (*date, *clock, *[i for i in named_ms if _stays_below(columns, i, "ms", "s")][:1])


def _unit_parts(columns: Columns, index: int) -> tuple[int, ...]:
    """Columns whose names differ only by a unit, as stamp.sec and stamp.nanosec do; or nothing."""
    if any(columns.header):
        stem = split_unit(columns.header[index])[0]
        named = ((other, *split_unit(name)) for other, name in enumerate(columns.header))
        units = {other: unit for other, other_stem, unit in named if unit and other_stem == stem}
    else:
        # `ros2 topic echo --csv` has no header, and starts with a message's stamp.
        units = dict(enumerate(["s", "ns"][: len(columns.header)]))
    parts = sorted(units, key=lambda part: -NANOSECONDS[units[part]])
    return tuple(parts) if index in parts and _add_up(columns, parts, units) else ()


def evenly_rising(columns: Columns) -> Iterator[int]:
    """The columns that rise as a time would, from their start to their end."""
    for index in range(len(columns.header)):
        if _rises_evenly(_first_values(columns, index)):
            column = columns.read([index])[index]
            if not isinstance(column, Exception) and _rises_evenly(column.values):
                yield index


def _add_up(columns: Columns, parts: list[int], units: dict[int, str]) -> bool:
    """Whether the parts are like the digits of one number that rises."""
    if len(parts) < 2 or not (values := _first_rows(columns, parts)).size:
        return False
    for (coarse, fine), coarse_values in zip(pairwise(parts), values, strict=False):
        if not (
            _are_whole(coarse_values) and _stays_below(columns, fine, units[fine], units[coarse])
        ):
            return False
    if not any(columns.header) and values[1].max() < LARGE_FRACTION:
        return False
    total = sum((v - v[0]) * NANOSECONDS[units[p]] for p, v in zip(parts, values, strict=True))
    steps = np.diff(np.asarray(total))
    return bool((steps > 0).any() and (steps >= 0).mean() >= IN_ORDER)


def _stays_below(columns: Columns, index: int, unit: str, coarser: str) -> bool:
    """Whether a whole column is a fraction of the coarser unit, and not a time of its own."""
    if unit == coarser or isinstance(column := columns.read([index])[index], Exception):
        return False
    most = NANOSECONDS[coarser] / NANOSECONDS[unit]
    return not ((column.values < 0) | (column.values >= most)).any()


def _is_named_time(columns: Columns, index: int) -> bool:
    # A date may be the same in every row, so it is the last resort.
    return is_time_name(columns.header[index]) and words(columns.header[index]) != "date"


def _is_clearly_time(columns: Columns, index: int) -> bool:
    first = _first_text(columns, index)
    is_named = bool(_TIME_WORD.search(columns.header[index]))
    return (is_moment(first) and ":" in first) or (
        is_named and _rises(_first_values(columns, index))
    )


def _is_likely_time(columns: Columns, index: int) -> bool:
    name, values = columns.header[index], _first_values(columns, index)
    if _LIKELY_NAME.fullmatch(words(name)) and not re.match(r"Ts?\b", name):
        return _rises(values, COARSE_CLOCK)
    return bool(_TIME_WORD.search(words(name))) and _rises(values)


def _is_epoch_time(columns: Columns, index: int) -> bool:
    is_first_or_nameless = index == 0 or not columns.header[index]
    if not is_first_or_nameless:
        return False
    values = _first_values(columns, index)
    return _rises(values, share=0) and is_epoch(values[0])


def _first_rows(columns: Columns, indices: list[int]) -> NDArray:
    """An array per column, without the odd blank. They are empty unless nearly all are numbers."""
    starts = [columns.first_values(index) for index in indices]
    if not all(starts):
        return np.empty((len(indices), 0))
    is_filled = (np.abs(starts) < LATEST).all(axis=0)
    return np.array(starts)[:, is_filled & (is_filled.mean() >= FILLED)]


def _first_values(columns: Columns, index: int) -> NDArray:
    return _first_rows(columns, [index])[0]


def _first_text(columns: Columns, index: int) -> str:
    return next(filter(None, columns.first_texts(index)), "")


def _are_whole(values: NDArray) -> bool:
    return bool((values == np.rint(values)).all())


def _rises(values: NDArray, share: float = 1) -> bool:
    """Whether the values never fall, and rise in at least this share of their steps."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and (steps > 0).any() and (steps > 0).mean() >= share)


def _rises_evenly(values: NDArray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < EVEN_STEP * usual) >= EVEN_SHARE)
