"""Each channel's noise level. It scales the basis's rows, and so sets the strength of the prior."""

import math

import numpy as np

from great_ros.core.arrays import Array, Mask
from great_ros.core.layout import Layout
from great_ros.core.tracking.kernels import identity, inverse_factor
from great_ros.core.tracking.window import Window

# The level of a channel that has never moved: any move is then out of range, in any unit.
UNMOVED = 1e-75
# No channel is trusted beyond this share of its spread; it bounds the condition number.
FINEST_NOISE = 1e-5
# Inputs have no noise, so their level is a choice, and the finer it is, the weaker is the prior.
# Their spread over it is this many times the outputs' signal-to-noise ratio, ...
INPUT_PRECISION = 2.0
# ... plus this times their richness. Rich inputs need no prior, and it would only bias their gain.
RICHNESS_BONUS = 120.0
# A regression on all rows needs this many samples per row. Until then, the noise is taken to be
# this share of a channel's spread.
SAMPLES_PER_ROW, ASSUMED_SHARE = 1.5, 0.1
# In a default window, white noise of variance 1 shows about this variance in its strongest
# direction (the edge of the Marchenko-Pastur law).
STRONGEST_BY_CHANCE = 2.0


def noise_levels(window: Window, layout: Layout, order: int, previous: Array) -> Array:
    """One level per channel. A channel that does not move in this window keeps its previous one.

    Dividing by the levels makes the noise alike in all directions, as a subspace fit assumes.
    """
    variance = np.maximum(window.scatter.diagonal(), 0) / window.total
    spread = np.sqrt(layout.per_channel(variance))
    moved = _has_moved(window, layout, spread, previous)

    share = _unexplained_share(window, layout)
    moving_outputs = share[layout.n_inputs :][moved[layout.n_inputs :]]
    typical = np.exp(np.log(moving_outputs).mean()) if moving_outputs.size else ASSUMED_SHARE
    input_ratio = INPUT_PRECISION / typical + RICHNESS_BONUS * input_richness(window, layout)
    share[: layout.n_inputs] = 1 / input_ratio
    levels = np.where(moved, spread * share, previous)

    # Slow disturbances and nonlinearity are not white, but the basis must not take them in either.
    excess = strongest_misfit(window, layout, order, levels) / STRONGEST_BY_CHANCE
    return np.where(moved, levels * np.sqrt(max(excess, 1)), previous)


def strongest_misfit(window: Window, layout: Layout, order: int, levels: Array) -> float:
    """The largest variance, in noise levels, that neither the inputs nor `order` states explain.

    A ridge regression gives the gain B, so that input motions below the noise explain nothing.
    S is the covariance of its residual y - Bᵀu. The states take the `order` largest eigenvalues
    of S, and this is the next one.
    """
    C, inputs = window.covariance(levels[layout.channel]), layout.input_rows
    C_uu, C_uy, C_yy = C[:inputs, :inputs], C[:inputs, inputs:], C[inputs:, inputs:]
    B = np.linalg.solve(C_uu + identity(inputs), C_uy)
    S = C_yy - B.T @ (C_uy + B)
    return float(np.linalg.eigvalsh(S)[-1 - order])


def input_richness(window: Window, layout: Layout) -> float:
    """The weakest direction of the input rows: near 1 for white noise, 0 for a sine or twins."""
    inputs = window.scatter[: layout.input_rows, : layout.input_rows]
    smallest = np.linalg.eigvalsh(correlation(inputs))[0] - FINEST_NOISE**2
    return math.sqrt(min(max(smallest, 0), 1))


def correlation(scatter: Array) -> Array:
    """Scale to a unit diagonal, and keep the matrix positive definite."""
    inverse = 1 / np.sqrt(np.maximum(scatter.diagonal(), UNMOVED**2))
    return scatter * inverse * inverse[:, None] + FINEST_NOISE**2 * identity(len(scatter))


def _has_moved(window: Window, layout: Layout, spread: Array, previous: Array) -> Mask:
    """Per channel, whether its spread in the window is real.

    A spread above the previous noise level is. A smaller one may be the rounding errors of samples
    that have left, so it counts only if the stored samples differ too.
    """
    measurable = spread > np.maximum(FINEST_NOISE * previous, UNMOVED)
    values = window.samples[: window.count, layout.is_newest]
    samples_differ = (values != values[0]).any(axis=0)
    return (spread > previous) | (measurable & samples_differ)


def _unexplained_share(window: Window, layout: Layout) -> Array:
    """Per channel, the share of its spread that a regression on all other rows leaves over.

    For the correlation matrix R, that regression leaves 1 / (R⁻¹)_ii of row i's variance. The
    residual outside the basis would not do, since a basis can take the noise in.
    """
    enough = window.count >= SAMPLES_PER_ROW * layout.rows
    whitener = inverse_factor(correlation(window.scatter)) if enough else None
    if whitener is None:
        return np.full(layout.channels, ASSUMED_SHARE)
    precision = layout.per_channel(np.square(whitener).sum(axis=0))
    degrees_of_freedom = 1 - layout.rows / window.count
    return (precision * degrees_of_freedom) ** -0.5
