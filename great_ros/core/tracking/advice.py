"""What each input should do differently, to shrink the radii of the basis's directions."""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.geometry import orthonormalize
from great_ros.core.tracking.directions import COLUMN_TO_95
from great_ros.core.tracking.noise import noise_levels
from great_ros.core.tracking.subspace import PRIOR, Subspace

# A direction with a smaller radius needs no advice.
WELL_KNOWN = 0.25
# The prior adds about PRIOR / variance to a direction's radius, so this variance is enough.
ENOUGH = PRIOR / WELL_KNOWN


def advise(subspace: Subspace, idle: Indices) -> tuple[str, ...]:
    """One phrase per input, or "" for an input that moves well. `idle` is its samples at rest."""
    layout, window = subspace.layout, subspace.window
    if not subspace.started:
        return ("",) * layout.n_inputs
    # The covariance C and the basis U, with each row in its noise levels.
    levels = _row_noise(subspace)
    C = window.covariance(levels)
    U = orthonormalize(subspace.basis * (subspace.scale / levels)[:, None])
    C_uu = C[: layout.input_rows, : layout.input_rows]
    precision = np.linalg.inv(C_uu + np.eye(layout.input_rows))

    def phrase(index: int) -> str:
        rows = np.flatnonzero(layout.channel == index)
        block = np.ix_(rows, rows)
        # How many of this input's motions are large enough: one per step of a sample, at best.
        motions = np.sum(np.linalg.eigvalsh(C_uu[block]) >= ENOUGH)
        # The same without what the other inputs explain, which is the Schur complement.
        own_motions = np.sum(np.linalg.eigvalsh(precision[block]) <= 1 / (ENOUGH + 1))
        if idle[index] >= window.length or not C_uu[block].any():
            return "move it"
        # Most of what it does, another input does too.
        if own_motions < motions / 2:
            return "move it independently of the other inputs"
        if own_motions < layout.span:
            return "move it faster"
        return ""

    phrases = tuple(phrase(index) for index in range(layout.n_inputs))
    if not any(phrases) and _has_weak_state(U, C, window.total):
        return ("move it further or faster",) * layout.n_inputs
    return phrases


def _has_weak_state(U: Array, C: Array, T: float) -> bool:
    """Whether noise alone keeps the weakest column from being well known.

    For a variance λ above the noise's 1, `directions._variance` is about (n - d) / (T λ).
    """
    rows, dimension = U.shape
    weakest = np.linalg.eigvalsh(U.T @ C @ U)[0] - 1
    needed = (COLUMN_TO_95 / WELL_KNOWN) ** 2 * (rows - dimension) / T
    return bool(weakest < needed)


def _row_noise(subspace: Subspace) -> Array:
    if subspace.settings.normalize:
        return subspace.scale
    # The scale is then 1, and the noise levels need not have been estimated yet.
    levels = noise_levels(subspace.window, subspace.layout, subspace.order, subspace.noise)
    return levels[subspace.layout.channel]
