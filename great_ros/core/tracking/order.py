"""The number of states, by canonical correlation analysis of a sample's past and future.

A state is what carries the past into the future outputs, so each state shows as one canonical
correlation. Unlike the scatter's eigenvalues, these ignore units and most of the drift.
Here, past and future are a sample's two halves, whatever the `past` setting is.
"""

import math

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.layout import Layout
from great_ros.core.tracking.noise import correlation
from great_ros.core.tracking.window import Window

# A state appears, and disappears, at these multiples of what chance explains.
APPEARS, DISAPPEARS = 3.0, 1.5
# With fewer samples per row, chance explains nearly everything.
SAMPLES_PER_ROW = 1.25
# The second test looks back this many steps. More regressors would raise the level of chance.
SHORT_PAST = 2


def order_range(window: Window, layout: Layout) -> tuple[int, int] | None:
    """The fewest and the most states that the window supports, or None if it is too short.

    Two tests each find some of the states, and the one that finds more counts.
    """
    if window.total < SAMPLES_PER_ROW * layout.rows:
        return None
    R, now = correlation(window.scatter), layout.span // 2
    step, is_input, is_output = layout.step, layout.is_input, ~layout.is_input
    try:
        # The usual test: all later outputs, less what the later inputs explain.
        strengths = _strengths(
            R,
            window.total,
            given=is_input & (step >= now),
            past=step < now,
            future=is_output & (step >= now),
        )
        fewest, most = _count(strengths)
        if fewest < layout.n_outputs:
            # Smooth later inputs give the earlier ones away, and with them the state, so that test
            # misses it. The next outputs need no later input, and show one state each at most.
            strengths = _strengths(
                R,
                window.total,
                given=np.zeros(layout.rows, dtype=bool),
                past=(step < now) & (step >= now - SHORT_PAST),
                future=is_output & (step == now),
            )
            fewest, most = map(max, (fewest, most), _count(strengths))
    except np.linalg.LinAlgError:
        return None
    return min(max(fewest, 1), layout.largest_order), min(max(most, 1), layout.largest_order)


def _count(strengths: Array) -> tuple[int, int]:
    """How many states are certain, and how many are possible."""
    return int((strengths > APPEARS).sum()), int((strengths > DISAPPEARS).sum())


def _strengths(R: Array, samples: float, *, given: Mask, past: Mask, future: Mask) -> Array:
    """The canonical correlations ρ between two sets of rows, with the `given` rows regressed out.

    Each is returned as its odds ρ² / (1 - ρ²), over the largest odds that chance would give.
    """
    n_given, n_past, n_future = (int(rows.sum()) for rows in (given, past, future))
    rows = np.concatenate([given.nonzero()[0], past.nonzero()[0], future.nonzero()[0]])
    # The Cholesky factor's last rows split the future into what each set of rows adds to it.
    parts = np.linalg.cholesky(R.take(rows, 0).take(rows, 1))[-n_future:]
    from_past, unexplained = parts[:, n_given:-n_future], parts[:, -n_future:]
    ratio = np.linalg.solve(unexplained, from_past)
    odds = np.linalg.eigvalsh(ratio @ ratio.T)

    # The largest ρ² between independent white noises: the edge of Wachter's law.
    p, f = n_past / (samples - n_given), n_future / (samples - n_given)
    chance = (math.sqrt(p * (1 - f)) + math.sqrt(f * (1 - p))) ** 2
    return odds / (chance / (1 - chance))
