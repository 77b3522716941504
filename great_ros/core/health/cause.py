"""Which kind of fault an output's errors look like: fault isolation by regression on signatures.

A signature is one or a few columns, of which that fault's errors are a weighted sum.
"""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Mask
from great_ros.core.health.series import lagged

FEWEST_ERRORS = 160
# A force reaches the output through the robot's own lag, which is one of these, in moments.
ANY_LAG, NO_LAG, LONG_LAG = (1, 2, 4, 8, 16), (1,), (4, 8, 16)
# In moments. Another delay that is shorter than these has the rate for its signature.
LONG_DELAYS = (-8, -4, 4, 8, 12, 16)
# cost = (the share of the squared errors that is left + ALWAYS_LEFT) × PER_COLUMN ^ columns
ALWAYS_LEFT, PER_COLUMN = 0.02, 2.0
# A cause is clear if it leaves at most this share, and every other costs so many times as much.
MOST_LEFT, CLEAR = 0.15, 1.6
# An output follows an input, as under a servo, if they differ by under this share of its spread.
FOLLOWS = 0.5
# As a share of its spread.
NEAR_ZERO = 0.1


class Signature(NamedTuple):
    cause: str
    columns: list[Array]
    lags: tuple[int, ...] = ANY_LAG


def cause_of(measured: Array, expected: Array, inputs: Array, rows: Mask) -> str:
    """Of one output's errors in the marked rows: "load", "friction", "delay", "strength" or ""."""
    rows = rows & np.isfinite(np.gradient(np.gradient(expected)))
    if rows.sum() < FEWEST_ERRORS:
        return ""
    errors = (measured - expected)[rows]
    spike = 2 * np.quantile(np.abs(errors), 0.9)
    errors = errors.clip(-spike, spike)
    fits = []
    for cause, columns, lags in _signatures(expected, inputs, rows):
        left = min(_left(lagged(np.column_stack(columns), lag)[rows], errors) for lag in lags)
        fits.append(((left + ALWAYS_LEFT) * PER_COLUMN ** len(columns), left, cause))
    cost, left, cause = min(fits)
    next_cost = min(other_cost for other_cost, _, other in fits if other != cause)
    return cause if left <= MOST_LEFT and next_cost >= CLEAR * cost else ""


def _signatures(y: Array, inputs: Array, rows: Mask) -> list[Signature]:
    """The expected output y may be a position or a speed, so most causes have one for each."""

    def sign(values: Array) -> Array:
        return np.tanh(values / (NEAR_ZERO * values[rows].std() + TINY))

    constant, rate, times = np.ones(len(y)), np.gradient(y), np.arange(len(y))
    acceleration = np.gradient(rate)
    tracking_error = min((u - y for u in inputs.T), key=lambda each: np.abs(each[rows]).mean())
    signatures = [
        # y(t - d) - y(t) = -d ẏ
        Signature("delay", [rate], NO_LAG),
        *(Signature("delay", [y[(times - d).clip(0, times[-1])] - y], NO_LAG) for d in LONG_DELAYS),
        # Dry friction goes by the sign of the speed.
        Signature("friction", [sign(rate)]),
        # Another gain. Under a servo, the tracking error grows, but for what the delay causes.
        Signature("strength", [y]),
        Signature("strength", [tracking_error, rate]),
        # A weight, and an inertia.
        Signature("load", [constant]),
        Signature("load", [constant, acceleration]),
        Signature("load", [constant, y, acceleration]),
    ]
    if np.nanmin(np.abs(y)) < NEAR_ZERO * y[rows].std() or np.nanmin(y) < 0 < np.nanmax(y):
        # It comes to 0 at times, so it may be a speed itself. Its inertia then goes with its rate.
        signatures += [Signature("friction", [sign(y)]), Signature("load", [rate], LONG_LAG)]
    if np.abs(tracking_error[rows]).mean() < FOLLOWS * y[rows].std():
        # A servo sags under its load: that is the tracking error without what its motion causes.
        drags = np.column_stack([rate, sign(rate)])
        weights = np.linalg.lstsq(drags[rows], tracking_error[rows], rcond=None)[0]
        sag = tracking_error - drags @ weights
        signatures += [Signature("load", columns) for columns in ([y], [constant, sag])]
    return signatures


def _left(columns: Array, errors: Array) -> float:
    fitted = columns @ np.linalg.lstsq(columns, errors, rcond=None)[0]
    return float(np.square(errors - fitted).sum() / (np.square(errors).sum() + TINY))
