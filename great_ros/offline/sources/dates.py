"""Dates and times of day, from a column of text."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from great_ros.signals.settings import SECOND

# In nanoseconds.
Times = NDArray[np.int64]
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b")
_CLOCK = re.compile(r"\d{1,6}:\d\d(:\d\d)?(\.\d+)?")
# Some loggers put a comma or a third colon before the fraction of a second.
_FRACTION_MARK = re.compile(r"(?<=:\d\d),(?=\d)|(?<=\d:\d\d:\d\d):(?=\d)")


def parse_moments(cells: list[str], unit: str, warn: Callable[[str], None]) -> Times:
    """`unit` tells mm:ss from hh:mm by their last field. Raise ValueError with the cause."""
    if _FRACTION_MARK.search("\n".join(cells)):
        cells = [_FRACTION_MARK.sub(".", cell) for cell in cells]
    if not all(map(_CLOCK.fullmatch, cells)):
        times = _parse_dates(cells)
        has_date = not re.match(r"\d+:", cells[0])
        return times if has_date else _unwrapped(times, DAY)
    if any(cell.count(":") == 2 for cell in cells):
        return _unwrapped(_count(cells, SECOND), DAY)
    if unit == "min":
        return _unwrapped(_count(cells, 60 * SECOND), DAY)
    if unit not in ("", "s"):
        raise ValueError(f"'{cells[0]}' is mm:ss or hh:mm, so --time-unit must be s or min")
    if not unit and not any("." in cell for cell in cells):
        warn(f"reading '{cells[0]}' as mm:ss. If it is hh:mm, give --time-unit min")
    return _unwrapped(_count(cells, SECOND), HOUR)


def _count(clocks: list[str], last_field: int) -> Times:
    """Each field counts 60 times the next, and the last so many nanoseconds."""
    counts = [
        sum(float(field) * 60**power for power, field in enumerate(reversed(clock.split(":"))))
        for clock in clocks
    ]
    return np.rint(np.array(counts) * last_field).astype(np.int64)


def _parse_dates(cells: list[str]) -> Times:
    import pandas as pd  # It is slow to import, and bags do without.

    # Since version 2, pandas must be told that some cells may lack the fraction of a second.
    mixed = {} if pd.__version__.startswith("1.") else {"format": "mixed"}
    moments = pd.to_datetime(cells, "coerce", dayfirst=_is_day_first(cells), utc=True, **mixed)
    if moments.hasnans:
        raise ValueError(f"'{cells[moments.isna().argmax()]}' is not a date or time")
    return moments.tz_localize(None).astype("datetime64[ns]").to_numpy().astype(np.int64)


def _is_day_first(cells: list[str]) -> bool:
    dates = {(int(at[1]), int(at[2])) for cell in cells if (at := _DAY_AND_MONTH.match(cell))}
    if any(first > 12 for first, _ in dates) or (dates and "." in cells[0][:3]):
        return True
    if len(dates) > 1 and not any(second > 12 for _, second in dates):
        raise ValueError(
            f"'{cells[0]}' may have the day or the month first; write dates as 2024-12-31"
        )
    return False


def _unwrapped(times: Times, turn: int) -> Times:
    """A clock without a date starts again after each turn."""
    return times + turn * np.cumsum(np.diff(times, prepend=times[0]) < -turn // 2)
