"""The paper's Algorithm 1: a subspace that follows a window of samples."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import dominant_subspace, orthonormalize
from great_ros.core.settings import Settings
from great_ros.core.tracking import descent, kernels
from great_ros.core.tracking.window import Window


class Tracker:
    """Tracks the dominant subspace of a window's samples, each row divided by `scale`."""

    def __init__(self, window: Window, settings: Settings) -> None:
        self.window, self.settings = window, settings
        rows = len(window.mean)
        self.basis = np.zeros((rows, 0))
        self.scale = np.ones(rows)

    @property
    def scale(self) -> Array:
        return self._scale

    @scale.setter
    def scale(self, scale: Array) -> None:
        self._scale, self._weighting = scale, np.outer(1 / scale, 1 / scale)

    @property
    def started(self) -> bool:
        return self.basis.size > 0

    def scatter(self) -> Array:
        """W Wᵀ in the coordinates of the basis."""
        scatter = self.window.scatter
        return scatter * self._weighting if self.settings.normalize else scatter

    def start(self, dimension: int) -> None:
        """Begin at the window's leading singular vectors."""
        self.basis = dominant_subspace(self.scatter(), dimension)

    def rescale(self, scale: Array) -> None:
        """Describe the same subspace in new units."""
        ratio = self.scale / scale
        self.scale = scale
        if not self.started:
            return
        if ratio.max() > 1e3 * ratio.min():
            # Such a stretch would turn rounding errors into directions.
            self.start(self.basis.shape[1])
        else:
            self.basis = orthonormalize(self.basis * ratio[:, None])

    def descend(self) -> None:
        """Take the K steps that follow a new sample."""
        settings, scatter = self.settings, self.scatter()
        if settings.step_size:
            for _ in range(settings.iterations):
                self.basis = descent.constant_step(self.basis, scatter, settings.step_size)
        elif settings.descent == "preconditioned":
            self.basis = kernels.preconditioned_steps(self.basis, scatter, settings.iterations)
        else:
            self.basis = kernels.line_search_steps(self.basis, scatter, settings.iterations)
