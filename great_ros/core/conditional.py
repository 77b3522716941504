"""A subspace as a Gaussian model, and the causal predictor that follows from it."""

import numpy as np
from scipy.linalg.blas import daxpy, ddot
from scipy.linalg.lapack import dpotrf, dtrtri

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.tracking.descent import identity
from great_ros.core.tracking.structure import UNMOVED
from great_ros.core.tracking.tracker import Tracker

# The prior counts as this many samples of a random walk from an unknown level.
PRIOR_SAMPLES = 0.05
PRIOR_LEVEL = 1e3
PRIOR_INPUT = 100.0


class Conditional:
    """Turns a tracker into a linear map from the known rows of a sample.

    The covariance is U (UᵀCU) Uᵀ + s² P⊥, with s² the mean energy outside the subspace, so that
    each direction is trusted as far as the data excite it. A weak random-walk prior is added,
    under which the best prediction is hold: that is what directions without data fall back to.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        walk = np.minimum.outer(layout.step, layout.step) + PRIOR_LEVEL
        walk *= np.equal.outer(layout.channel, layout.channel)
        prior = np.where(layout.is_input[:, None], PRIOR_INPUT * np.eye(layout.rows), walk)
        # In order of time, a Cholesky factor explains each row by earlier ones alone.
        self._by_time = np.argsort(layout.cell)
        self._prior = PRIOR_SAMPLES * prior[np.ix_(self._by_time, self._by_time)]
        known = np.sort(layout.cell[: layout.known])
        wanted = np.concatenate([known, layout.cell[layout.known :]])
        self._blocks = known[None, :] * layout.rows + wanted[:, None]
        self.known_rows = self._by_time[known]
        self.known_cells = np.searchsorted(known, layout.cell[: layout.known])
        self._scale = b""
        self._factors: Array = np.zeros(0)

    def fit(self, tracker: Tracker, noise: Array, out: Array) -> bool:
        """Write (rows, known) to `out` and return whether that worked.

        Applied to a centred query, its first rows give the future outputs, and the others the
        query's whitened innovations in order of time, whose squares add up to its leverage.
        """
        layout, basis, scatter = self.layout, tracker.basis, tracker.scatter()
        energy = basis.T.dot(scatter.dot(basis))
        unit, small_unit = identity(layout.rows).ravel(), identity(len(energy)).ravel()
        whole = ddot(scatter.ravel(), unit)
        outside = max(whole - ddot(energy.ravel(), small_unit), 0.0) / (layout.rows - len(energy))
        daxpy(small_unit, energy.ravel(), energy.size, -outside)
        ordered = basis.take(self._by_time, axis=0)
        covariance = ordered.dot(energy).dot(ordered.T)
        daxpy(unit, covariance.ravel(), unit.size, outside + 1e-14 * whole)
        if tracker.settings.normalize:
            covariance += self._prior
        else:
            covariance += self._prior * np.square(np.tile(noise, layout.span))
        factor, failed = dpotrf(covariance.T, 1, 1, 1)
        if failed:
            return False
        blocks = factor.T.take(self._blocks)
        whitener = dtrtri(blocks[: layout.known].T, 0, 0, 1)[0].T.take(self.known_cells, axis=1)
        blocks[layout.known :].dot(whitener, out[: layout.unknown])
        out[layout.unknown :] = whitener
        out *= self._units(tracker.scale)
        return True

    def _units(self, scale: Array) -> Array:
        """The factors that take a map from scaled rows to the user's units."""
        if scale.tobytes() != self._scale:
            known, unknown = self.layout.known, self.layout.unknown
            self._scale = scale.tobytes()
            self._factors = np.outer(
                np.concatenate((scale[known:], np.ones(known))), 1 / scale[:known]
            )
            # A channel that never moved has leverage, but no known effect.
            self._factors[:unknown, scale[:known] <= UNMOVED] = 0
        return self._factors
