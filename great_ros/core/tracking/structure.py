"""What a window reveals besides the subspace: noise levels, the order and the excitation."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.tracking.kernels import identity, inverse_factor
from great_ros.core.tracking.window import Window

# The level of a channel that has never moved: any move is then out of range, in any unit.
UNMOVED = 1e-75
# No channel is trusted beyond this share of its spread; it bounds the condition number.
FINEST_NOISE = 1e-5
# Inputs are known exactly, so they get a better signal-to-noise ratio than the outputs.
INPUT_PRECISION = 3.0
# A state appears, and disappears, at these multiples of what chance explains.
APPEARS, DISAPPEARS = 3.0, 1.5


def _correlation(scatter: Array) -> Array:
    """Scale to a unit diagonal, and keep the matrix positive definite."""
    inverse = 1 / np.sqrt(np.maximum(scatter.diagonal(), UNMOVED**2))
    return scatter * inverse * inverse[:, None] + FINEST_NOISE**2 * identity(len(scatter))


def noise_levels(window: Window, layout: Layout, previous: Array) -> Array:
    """Per channel, the size of what the other rows of a sample cannot explain.

    Dividing by it makes the noise alike in all directions, as a subspace fit assumes.
    """
    variance = np.maximum(window.scatter.diagonal(), 0) / window.total
    spread = np.sqrt(layout.per_channel(variance))
    moved = spread > np.maximum(FINEST_NOISE * previous, UNMOVED)
    share = np.full(layout.channels, 0.1)
    enough = window.count >= 1.5 * layout.rows
    whitener = inverse_factor(_correlation(window.scatter)) if enough else None
    if whitener is not None:
        precision = layout.per_channel(np.square(whitener).sum(axis=0))
        share = (precision * (1 - layout.rows / window.count)) ** -0.5
    informative = share[layout.n_inputs :][moved[layout.n_inputs :]]
    typical = float(np.exp(np.log(informative).mean())) if informative.size else 0.1
    share[: layout.n_inputs] = typical / INPUT_PRECISION
    return np.where(moved, spread * share, previous)


def order_range(window: Window, layout: Layout) -> tuple[int, int] | None:
    """The fewest and the most states that the window supports, or None if it is too short.

    A state is a canonical correlation between a sample's first half and its later outputs, given
    its later inputs. Unlike the scatter's eigenvalues, these ignore units and most of the drift.
    """
    early = layout.step < layout.span // 2
    groups = [
        np.flatnonzero(rows)
        for rows in (~early & layout.is_input, early, ~early & ~layout.is_input)
    ]
    rows = np.concatenate(groups)
    if window.total < 1.25 * layout.rows:
        return None
    factor, failed = dpotrf(_correlation(window.scatter).take(rows, 0).take(rows, 1), 1)
    if failed:
        return None
    first, last = len(groups[0]), layout.rows - len(groups[2])
    explained = dtrtri(factor[last:, last:], 1)[0].dot(factor[last:, first:last])
    odds = np.linalg.eigvalsh(explained.dot(explained.T))
    # The largest squared correlation that independent noise shows in a window this long.
    causes, effects = (len(group) / (window.total - first) for group in groups[1:])
    chance = (math.sqrt(causes * (1 - effects)) + math.sqrt(effects * (1 - causes))) ** 2
    counts = [int((odds > ratio * chance / (1 - chance)).sum()) for ratio in (APPEARS, DISAPPEARS)]
    fewest, most = (min(max(count, 1), layout.largest_order) for count in counts)
    return fewest, most


def input_richness(window: Window, layout: Layout) -> float:
    """The weakest direction of the input rows: near 1 for white noise, 0 for a sine or twins."""
    inputs = window.scatter[: layout.input_rows, : layout.input_rows]
    smallest = np.linalg.eigvalsh(_correlation(inputs))[0] - FINEST_NOISE**2
    return float(np.sqrt(np.clip(smallest, 0, 1)))
