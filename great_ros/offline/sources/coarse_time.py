"""Times that do not say when each row was sampled, since several rows share about one.

The clock may tick more slowly than the rows come, such as hh:mm:ss at 50 Hz. Or the rows came in
bursts, as from a serial port's buffer, and were timed on arrival.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from great_ros.core.arrays import Mask
from great_ros.offline.sources.dates import Times

# A clock is coarse if at least this share of the rows has the time of the row before.
REPEATED = 0.15
# A step of more than this many ticks is a gap in the rows.
GAP_TICKS = 1.5
# A row's time is known only to within a row, so the pace is measured over at least so many.
FEWEST_ROWS = 32
# A row belongs to a burst if it follows the last within this share of the pace, and within so many
# nanoseconds. Rows that are further apart were paced by something.
IN_BURST, LONGEST_IN_BURST = 0.25, 5_000_000
# Rows that follow each other quickly for this many nanoseconds are a run, and no burst.
SHORTEST_RUN = 100_000_000
# Bursts are mended if this share of the rows is in them. From `REPEATED` on they are the rule, and
# then no row's time is exact.
SOME_IN_BURSTS = 0.01


def is_coarse(times: Times) -> bool:
    steps = np.diff(times)
    return (steps > 0).sum() > 1 and (steps == 0).mean() >= REPEATED


def comes_in_bursts(times: Times) -> bool:
    if len(times) < 2 * FEWEST_ROWS:
        return False
    return bool(_is_hurried(np.diff(times), _pace(times)).mean() >= SOME_IN_BURSTS)


def spread_ticks(times: Times) -> Times:
    """Interpolate between rows at which the clock has just ticked, but not across gaps."""
    steps = np.diff(times)
    ends_run = (steps < 0) | (steps > GAP_TICKS * np.median(steps[steps > 0]))
    return _spread(times, np.append(False, (steps > 0) & ~ends_run), ends_run, FEWEST_ROWS)


def spread_bursts(times: Times) -> Times:
    """Interpolate between the bursts' last rows, which have waited least, but not across gaps."""
    steps, pace = np.diff(times), _pace(times)
    is_last = np.append(~_is_hurried(steps, pace), True)
    lasts = np.flatnonzero(is_last)
    # A pause is no gap if it is a usual one, or if the rows of the next burst make up for it.
    pauses, ends_run = steps[lasts[:-1]], steps < 0
    expected = np.maximum(np.median(pauses), pace * np.diff(lasts))
    ends_run[lasts[:-1]] |= pauses > GAP_TICKS * expected
    return _spread(times, is_last, ends_run, FEWEST_ROWS if 1 - is_last.mean() >= REPEATED else 1)


def _pace(times: Times) -> float:
    """The long-run time from one row to the next, which a few gaps do not change."""
    in_a_run = SHORTEST_RUN // max(np.median(np.diff(times)), 1)
    stride = int(max(min(in_a_run, len(times) // 4), FEWEST_ROWS))
    return float(np.median(times[stride:] - times[:-stride])) / stride


def _is_hurried(steps: Times, pace: float) -> Mask:
    return (steps >= 0) & (steps < min(IN_BURST * pace, LONGEST_IN_BURST))


def _spread(times: Times, exact: Mask, ends_run: Mask, rows_per_line: int) -> Times:
    edges = np.flatnonzero(ends_run) + 1
    runs = zip(np.split(times, edges), np.split(exact, edges), strict=True)
    return np.concatenate([_spread_run(*run, rows_per_line) for run in runs])


def _spread_run(times: Times, exact: Mask, rows_per_line: int) -> Times:
    rows = np.flatnonzero(exact)
    if len(rows) < 2:
        return times
    count = int(np.clip((rows[-1] - rows[0]) // rows_per_line + 1, 2, len(rows)))
    knots = rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
    line = make_interp_spline(knots, (times[knots] - times[0]).astype(float), k=1)
    return times[0] + line(np.arange(len(times))).round().astype(np.int64)
