"""The tracked subspace, with the scale and the order that suit its window."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.settings import Settings
from great_ros.core.tracking.structure import FINEST_NOISE, UNMOVED, noise_levels, order_range
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.errors import UsageError

REVISE_EVERY = 24
ORDER_VOTES = 3
# The scale moves only by more than this factor, so that the basis keeps its coordinates.
SCALE_TOLERANCE = 1.3


class Subspace(Tracker):
    def __init__(self, layout: Layout, settings: Settings) -> None:
        length = window_length(layout, settings)
        window = Window(
            layout.rows,
            length,
            centred=settings.normalize,
            forgetting=settings.forgetting,
            bounded=settings.window > 0 or settings.forgetting == 1,
        )
        super().__init__(window, settings)
        self.layout = layout
        early = min(length, max(40, 2 * layout.rows))
        self.warm_up = early if settings.predictor == "blended" else length
        self._revises = settings.normalize or not settings.order
        self.noise = np.full(layout.channels, UNMOVED)
        self.order, self.votes = settings.order, 0

    def learn(self, sample: Array, time: int, tag: int, keep: int, weight: float = 1.0) -> None:
        """Take in a sample, sparing those whose tag shares a bit with `keep`, and follow it."""
        self.window.add(sample, time, weight, tag, keep)
        if self.window.added < self.warm_up:
            return
        if not self.started or (self._revises and self._outgrown()):
            self.begin()
            return
        if self._revises:
            self._revise()
        self.descend()

    def begin(self) -> None:
        """Start from what the window holds now."""
        layout = self.layout
        if self._revises:
            self.noise = noise_levels(self.window, layout, self.noise)
        if not self.order:
            supported = order_range(self.window, layout)
            room = self.window.length - layout.input_rows
            self.order = supported[0] if supported else min(layout.n_outputs, room)
        self._adopt_scale()
        self.start(layout.input_rows + self.order)

    def covariance_factors(self) -> tuple[Array, float]:
        """E and s² of the scatter as the subspace sees it: U E Uᵀ + s² I.

        Each direction counts as far as the data excite it, and what lies outside is noise.
        """
        scatter, (rows, dimension) = self.scatter(), self.basis.shape
        energy = self.basis.T.dot(scatter.dot(self.basis))
        outside = max(scatter.trace() - energy.trace(), 0.0) / max(rows - dimension, 1)
        energy.flat[:: dimension + 1] -= outside
        return energy, outside

    def offset(self) -> Array:
        """The constant trajectory that lies closest to the estimate, per channel."""
        layout, basis, mean = self.layout, self.basis, self.window.mean
        centre = mean[-1 - np.unique(layout.channel[::-1], return_index=True)[1]]
        constants = np.eye(layout.channels)[layout.channel]
        outside = constants - basis @ (basis.T @ constants)
        misfit = outside.T @ ((mean - centre[layout.channel]) / self.scale)
        # Equilibria are not unique; the ridge picks the one next to the window's mean.
        shift = np.linalg.solve(outside.T @ outside + 1e-2 * np.eye(layout.channels), misfit)
        return centre + shift * layout.per_channel(self.scale)

    def _outgrown(self) -> bool:
        """Whether a channel has left its scale far behind, as on its first move."""
        weights = np.square(np.reciprocal(self.noise)).take(self.layout.channel)
        energy = self.window.scatter.diagonal().dot(weights)
        return bool(energy > (30 / FINEST_NOISE) ** 2 * self.layout.rows * self.window.total)

    def _revise(self) -> None:
        """Do one piece of the occasional work, so that no sample pays for all of it."""
        phase = self.window.added % REVISE_EVERY
        if phase == 0:
            noise = noise_levels(self.window, self.layout, self.noise)
            if np.abs(np.log(noise / self.noise)).max() > np.log(SCALE_TOLERANCE):
                self.noise = noise
        elif phase == 2:
            self._adopt_scale()
        elif phase == REVISE_EVERY // 2 and not self.settings.order:
            fewest, most = order_range(self.window, self.layout) or (self.order, self.order)
            wanted = min(max(self.order, fewest), most)
            self.votes = self.votes + 1 if wanted != self.order else 0
            if self.votes >= ORDER_VOTES:
                self.order, self.votes = wanted, 0
                self.start(self.layout.input_rows + wanted)

    def _adopt_scale(self) -> None:
        scale = self.noise[self.layout.channel]
        if self.settings.normalize and (scale != self.scale).any():
            self.rescale(scale)


def window_length(layout: Layout, settings: Settings) -> int:
    """The length of the window, refused if it is too short or would take too much memory."""
    length = settings.window or max(120, 3 * layout.rows)
    dimension = layout.input_rows + max(settings.order, 1)
    if settings.order > layout.largest_order:
        raise UsageError(
            f"order {settings.order} exceeds past x outputs = {layout.largest_order}; raise past"
        )
    if length < dimension:
        raise UsageError(f"window {length} is shorter than the basis's dimension {dimension}")
    # The defaults leave room for the copies that saving and the radius make.
    windows, maps = (20, 3) if settings.predictor == "blended" else (1, 1)
    size = 8 * layout.rows * (windows * length + maps * layout.rows * (4 + layout.horizon // 4))
    if size > 2 * 2**30:
        raise UsageError(
            f"window {length} and horizon {layout.horizon} with {layout.rows} rows may need "
            f"{size / 2**30:.1f} GiB; the limit is 2 GiB"
        )
    return length
