"""The paper's Algorithm 1, GREAT: a subspace that follows a window of samples."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import dominant_subspace, orthonormalize
from great_ros.core.settings import Settings
from great_ros.core.tracking import descent, kernels
from great_ros.core.tracking.window import Window

# Stretching one row this much more than another would turn rounding errors into directions.
LARGEST_STRETCH = 1e3


class Tracker:
    """Holds the estimate Û_t as `basis`, for samples whose rows are divided by `scale`.

    Algorithm 1 is `window.add` and then `descend`, for each sample.

    `prior` is our one addition to the paper's cost (6), and zero in the paper's set-up. It gives
    a variance for each row, as if that row alone had also moved by so much in every sample:

        F(U) = ‖(I - UUᵀ) W‖² + T Σ_i prior_i ‖(I - UUᵀ) e_i‖²

    That is (6) with C = WWᵀ + T diag(prior) in place of WWᵀ, so the steps stay the same.
    """

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window, self.settings = window, settings
        rows = len(window.mean)
        self.basis = np.zeros((rows, 0))
        self.scale = np.ones(rows)
        self.prior: Array = np.zeros(rows)

    def start(self, dimension: int) -> None:
        """Take the cost's exact minimizer as the initial estimate."""
        self.basis = dominant_subspace(self.scatter_with_prior(), dimension)

    def descend(self) -> None:
        """Algorithm 1's inner loop: K steps, from the last sample's estimate."""
        C, K, alpha = self.scatter_with_prior(), self.settings.iterations, self.settings.step_size
        if alpha:
            for _ in range(K):
                self.basis = descent.constant_step(self.basis, C, alpha)
        elif self.settings.descent == "preconditioned":
            self.basis = kernels.preconditioned_steps(self.basis, C, K)
        else:
            self.basis = kernels.line_search_steps(self.basis, C, K)

    def scatter(self) -> Array:
        """WWᵀ in the coordinates of the basis."""
        scatter = self.window.scatter
        return scatter * self._weighting if self.settings.normalize else scatter

    def scatter_with_prior(self) -> Array:
        """C = WWᵀ + T diag(prior). Only a normalized window has a prior."""
        C = self.scatter()
        if self.settings.normalize:
            kernels.add_to_diagonal(C, self.window.total, self.prior)
        return C

    def rescale(self, scale: Array) -> None:
        """Describe the same subspace in new units."""
        ratio = self.scale / scale
        self.scale = scale
        if not self.started:
            return
        if ratio.max() > LARGEST_STRETCH * ratio.min():
            self.start(self.basis.shape[1])
        else:
            self.basis = orthonormalize(self.basis * ratio[:, None])

    @property
    def started(self) -> bool:
        return self.basis.size > 0

    @property
    def scale(self) -> Array:
        return self._scale

    @scale.setter
    def scale(self, scale: Array) -> None:
        self._scale, self._weighting = scale, np.outer(1 / scale, 1 / scale)
