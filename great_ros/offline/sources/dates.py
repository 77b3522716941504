"""Dates and times of day, from a column of text."""

import re
from datetime import datetime, timedelta, timezone
from functools import partial

from dateutil import parser

_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def _iso_moment(cell: str) -> datetime | None:
    """Many times quicker than dateutil, for the commonest form."""
    try:
        return datetime.fromisoformat(cell.replace("Z", "+00:00")) if cell[4:5] == "-" else None
    except ValueError:
        return None


def parse_moments(cells: list[str]) -> list[int]:
    """Nanoseconds for date-times or times of day. Raise ValueError with the cause."""
    dates = {(int(found[1]), int(found[2])) for cell in cells if (found := _DATE.match(cell))}
    day_first = any(first > 12 for first, _ in dates) or bool(dates and "." in cells[0][:3])
    if len(dates) > 1 and not day_first and not any(second > 12 for _, second in dates):
        raise ValueError(
            f"'{cells[0]}' may have the day or the month first; write dates as 2024-12-31"
        )
    if any(re.fullmatch(r"\d+:\d+[.,]\d+", cell) for cell in cells[:1]):
        # Spreadsheets show minutes and seconds alone like this.
        cells = [f"0:{cell}" for cell in cells]
    parse = partial(parser.parse, default=datetime(1970, 1, 1), dayfirst=day_first)
    times: list[int] = []
    days = 0
    for cell in cells:
        try:
            moment = _iso_moment(cell) or parse(cell)
        except (ValueError, OverflowError):
            raise ValueError(f"'{cell}' is not a date or time") from None
        elapsed = moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH
        time = elapsed // timedelta(microseconds=1) * 1000
        # A time of day without a date starts again at midnight.
        days += bool(times) and not elapsed.days and time + (days + 0.5) * 86_400e9 < times[-1]
        times.append(time + days * 86_400 * 10**9)
    return times
