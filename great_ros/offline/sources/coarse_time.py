"""Times from a clock that ticks more slowly than the rows come, such as hh:mm:ss at 50 Hz."""

import numpy as np
from scipy.interpolate import make_interp_spline

from great_ros.offline.sources.dates import Times

# A clock is coarse if at least this share of the rows has the time of the row before.
REPEATED = 0.15
# A step of more than this many ticks is a gap in the rows.
GAP_TICKS = 1.5
# A row's time is known only to within a row, so the pace is measured over at least so many.
FEWEST_ROWS = 32


def is_coarse(times: Times) -> bool:
    steps = np.diff(times)
    return (steps > 0).sum() > 1 and (steps == 0).mean() >= REPEATED


def spread_evenly(times: Times) -> Times:
    """Interpolate between rows at which the clock has just ticked, but not across gaps."""
    steps = np.diff(times)
    tick = np.median(steps[steps > 0])
    runs = np.split(times, np.flatnonzero((steps < 0) | (steps > GAP_TICKS * tick)) + 1)
    return np.concatenate([_spread_run(run) for run in runs])


def _spread_run(times: Times) -> Times:
    ticked = np.flatnonzero(np.diff(times)) + 1
    if len(ticked) < 2:
        return times
    count = int(np.clip((ticked[-1] - ticked[0]) // FEWEST_ROWS + 1, 2, len(ticked)))
    knots = ticked[np.linspace(0, len(ticked) - 1, count).round().astype(int)]
    line = make_interp_spline(knots, (times[knots] - times[0]).astype(float), k=1)
    return times[0] + line(np.arange(len(times))).round().astype(np.int64)
