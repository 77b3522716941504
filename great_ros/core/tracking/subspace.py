"""The tracked subspace, with the scale and the order that suit its window."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.settings import Settings
from great_ros.core.tracking.descent import DAMPING
from great_ros.core.tracking.kernels import identity, inverse_factor, singular_values_exceed
from great_ros.core.tracking.noise import FINEST_NOISE, UNMOVED, noise_levels, strongest_misfit
from great_ros.core.tracking.order import order_range
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.errors import UsageError

# Inputs are free in any behavior, so each input row counts as if it had also moved on its own, by
# this variance. Rows are divided by their noise level, so that outweighs the outputs' noise.
PRIOR = 4.0
# The inputs are plainly free while the basis's input rows have no singular value below this.
PLAINLY_FREE = 0.05
# That is checked once in so many samples.
CHECK_EVERY = 4
# The order, and the noise levels, are estimated once in so many samples.
ORDER_EVERY, NOISE_EVERY = 40, 80
# A missing state does more harm than a spare one. So the order rises at once, but falls only after
# so many estimates in a row have asked for it.
VOTES_TO_FALL = 2
# The scale moves only by more than this factor, so that the basis keeps its coordinates.
SCALE_TOLERANCE = 1.3
# No scale that fits the window lets its rows spread over this many noise levels.
OUT_OF_SCALE = 30 / FINEST_NOISE


class Subspace(Tracker):
    """A tracker that chooses its own start, scale and order, and keeps the inputs free.

    `noise` is each channel's noise level, a standard deviation. Under `normalize` it is the scale.
    """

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
        if settings.normalize:
            self.prior = np.where(layout.is_input, PRIOR, 0.0)
        # The default predictor can lean on its regressions, so it need not wait for a full window.
        early = min(length, max(40, 2 * layout.rows))
        self.warm_up = early if settings.predictor == "blended" else length
        self._revises = settings.normalize or not settings.order
        self.noise = np.full(layout.channels, UNMOVED)
        self.order, self.votes = settings.order, 0

    def learn(
        self, sample: Array, time: int, tag: int = 1, keep: int = 0, weight: float = 1.0
    ) -> None:
        """Add a sample to the window, and take the descent steps that follow it.

        `time` counts time steps. `tag` has a bit for each input that moved in this sample, and
        `keep` one for each input that is now idle: the samples in which it moved stay longer.
        """
        self.window.add(sample, time, weight, tag, keep)
        if self.window.added < self.warm_up:
            return
        if not self.started or (self._revises and self._outgrown()):
            self.begin()
            return
        if self._revises:
            self._revise()
        self.descend()
        if (
            self.settings.normalize
            and self.window.added % CHECK_EVERY == 0
            and self._lost_an_input()
        ):
            self.begin()

    def begin(self) -> None:
        """Start from what the window holds now."""
        layout = self.layout
        if not self.order:
            supported = order_range(self.window, layout)
            room = self.window.length - layout.input_rows
            self.order = supported[0] if supported else min(layout.n_outputs, room)
        if self._revises:
            self.noise = noise_levels(self.window, layout, self.order, self.noise)
        self._adopt_scale()
        self.start(layout.input_rows + self.order)

    def low_rank_scatter(self) -> Array:
        """The scatter S as the subspace sees it, with like noise in all directions outside.

        This is Nyström's approximation, S U (UᵀSU)⁻¹ UᵀS + s² (I - UUᵀ). Unlike U (UᵀSU) Uᵀ, it
        leaves out most of the pull that the prior has on U.
        """
        S, U = self.scatter(), self.basis
        rows, dimension = U.shape
        SU = S.dot(U)
        whitener = inverse_factor(U.T.dot(SU) + DAMPING * S.trace() * identity(dimension))
        if whitener is None:
            return S
        factor = SU.dot(whitener.T)
        noise = max(S.trace() - np.vdot(factor, factor), 0.0) / (rows - dimension)
        return factor.dot(factor.T) + noise * (identity(rows) - U.dot(U.T))

    def offset(self) -> Array:
        """The constant trajectory that lies closest to the estimate, per channel."""
        layout, basis, mean = self.layout, self.basis, self.window.mean
        centre = mean[layout.is_newest]
        constants = np.eye(layout.channels)[layout.channel]
        outside = constants - basis @ (basis.T @ constants)
        misfit = outside.T @ ((mean - centre[layout.channel]) / self.scale)
        # Equilibria are not unique; the ridge picks the one next to the window's mean.
        shift = np.linalg.solve(outside.T @ outside + 1e-2 * np.eye(layout.channels), misfit)
        return centre + shift * layout.per_channel(self.scale)

    @property
    def noise(self) -> Array:
        return self._noise

    @noise.setter
    def noise(self, noise: Array) -> None:
        self._noise, self._row_precision = noise, noise[self.layout.channel] ** -2.0

    def _outgrown(self) -> bool:
        """Whether a channel has left its scale far behind, as on its first move."""
        energy = self.window.scatter.diagonal().dot(self._row_precision)
        return bool(energy > OUT_OF_SCALE**2 * self.layout.rows * self.window.total)

    def _lost_an_input(self) -> bool:
        """Whether a disturbance has outgrown the prior, and taken an input's place in the basis.

        The first test is quick. A very high gain fails it too, which the second test tells apart.
        """
        if singular_values_exceed(self.basis[: self.layout.input_rows], PLAINLY_FREE):
            return False
        return strongest_misfit(self.window, self.layout, self.order, self.noise) > PRIOR

    def _revise(self) -> None:
        """Do one piece of the occasional work, so that no sample pays for all of it."""
        added = self.window.added
        if added % NOISE_EVERY == 0:
            self._revise_noise()
        elif added % NOISE_EVERY == 2:
            self._adopt_scale()
        elif added % ORDER_EVERY == ORDER_EVERY // 2 and not self.settings.order:
            self._revise_order()

    def _revise_noise(self) -> None:
        noise = noise_levels(self.window, self.layout, self.order, self.noise)
        if np.abs(np.log(noise / self.noise)).max() > np.log(SCALE_TOLERANCE):
            self.noise = noise

    def _adopt_scale(self) -> None:
        scale = self.noise[self.layout.channel]
        if self.settings.normalize and (scale != self.scale).any():
            self.rescale(scale)

    def _revise_order(self) -> None:
        fewest, most = order_range(self.window, self.layout) or (self.order, self.order)
        self.votes = self.votes + 1 if self.order > most else 0
        if self.order < fewest or self.votes >= VOTES_TO_FALL:
            self.order, self.votes = min(max(self.order, fewest), most), 0
            self.begin()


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
