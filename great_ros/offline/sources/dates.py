"""Dates and times of day, from a column of text."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from great_ros.signals.settings import SECOND

HOUR = 3600 * SECOND
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b")
_CLOCK = re.compile(r"\d+:\d\d(:\d\d)?(\.\d+)?")
# Some loggers put a comma or a third colon before the fraction of a second.
_FRACTION_MARK = re.compile(r"(?<=:\d\d),(?=\d)|(?<=\d:\d\d:\d\d):(?=\d)")


def parse_moments(cells: list[str], unit: str, warn: Callable[[str], None]) -> NDArray[np.int64]:
    """Nanoseconds, or ValueError with the cause. `unit` is that of a clock's last field, or ""."""
    import pandas as pd  # It is slow to import, and bags do without.

    if _FRACTION_MARK.search("\n".join(cells)):
        cells = [_FRACTION_MARK.sub(".", cell) for cell in cells]
    if _CLOCK.fullmatch(cells[0]):
        has_hours = unit == "min" or any(cell.count(":") == 2 for cell in cells)
        if not (has_hours or unit or any("." in cell for cell in cells)):
            warn(f"reading '{cells[0]}' as mm:ss. If it is hh:mm, give --time-unit min")
        filled = "{}:00" if unit == "min" else "0:{}"
        clocks = [cell if cell.count(":") == 2 else filled.format(cell) for cell in cells]
        moments = pd.to_timedelta(clocks, errors="coerce").to_numpy("timedelta64[ns]")
    else:
        has_hours = True
        # Since version 2, pandas must be told that some cells may lack the fraction of a second.
        mixed = {} if pd.__version__.startswith("1.") else {"format": "mixed"}
        found = pd.to_datetime(cells, "coerce", dayfirst=_is_day_first(cells), utc=True, **mixed)
        moments = found.tz_localize(None).to_series().astype("datetime64[ns]").to_numpy()
    if np.isnat(moments).any():
        raise ValueError(f"'{cells[np.isnat(moments).argmax()]}' is not a date or time")
    times = moments.astype(np.int64)
    has_date = not re.match(r"\d+:", cells[0])
    return times if has_date else _unwrapped(times, 24 * HOUR if has_hours else HOUR)


def _is_day_first(cells: list[str]) -> bool:
    dates = {(int(at[1]), int(at[2])) for cell in cells if (at := _DAY_AND_MONTH.match(cell))}
    if any(first > 12 for first, _ in dates) or (dates and "." in cells[0][:3]):
        return True
    if len(dates) > 1 and not any(second > 12 for _, second in dates):
        raise ValueError(
            f"'{cells[0]}' may have the day or the month first; write dates as 2024-12-31"
        )
    return False


def _unwrapped(times: NDArray[np.int64], turn: int) -> NDArray[np.int64]:
    """A clock without a date starts again after each turn."""
    return times + turn * np.cumsum(np.diff(times, prepend=times[0]) < -turn // 2)
