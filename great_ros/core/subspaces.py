"""The tracked subspaces, and the scale and order that they share."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.screening.activity import Activity
from great_ros.core.settings import Settings
from great_ros.core.tracking.structure import FINEST_NOISE, UNMOVED, noise_levels, order_range
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.errors import UsageError

LONGER_WINDOWS = (3, 16)
SHORTEST_WARM_UP = 40
# Whose predictor is refitted at each sample of a cycle.
TURNS = (0, 1, 2, None)
REVISE_EVERY = 24
ORDER_VOTES = 3
# The scale moves only by more than this factor, so that the basis keeps its coordinates.
SCALE_TOLERANCE = 1.3
# One stretch of rest may fill this share of a window.
REST_SHARE = 1 / 8
MOST_BYTES = 2**31


def window_length(layout: Layout, settings: Settings) -> int:
    """The length of the main window, refused if it is too short or would take too much memory."""
    length = settings.window or max(120, 3 * layout.rows)
    dimension = layout.input_rows + max(settings.order, 1)
    if settings.order > layout.largest_order:
        raise UsageError(
            f"order {settings.order} exceeds past x outputs = {layout.largest_order}; raise past"
        )
    if length < dimension:
        raise UsageError(f"window {length} is shorter than the basis's dimension {dimension}")
    lengths = (1, *LONGER_WINDOWS) if settings.predictor == "blended" else (1,)
    size = (
        8
        * layout.rows
        * (length * sum(lengths) + len(lengths) * layout.rows * (4 + layout.horizon // 4))
    )
    if size > MOST_BYTES:
        raise UsageError(
            f"window {length} and horizon {layout.horizon} with {layout.rows} rows need "
            f"{size / 2**30:.1f} GiB; the limit is {MOST_BYTES // 2**30} GiB"
        )
    return length


class Subspaces:
    """The main tracker and, for the blended predictor, two over longer windows.

    The longer ones have data enough for the largest order, so only the main one chooses it.
    """

    SAVED = ("trackers", "noise", "order", "votes", "learned")

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout, self.settings = layout, settings
        length = window_length(layout, settings)
        blended = settings.predictor == "blended"
        windows = [
            Window(
                layout.rows,
                length,
                centred=settings.normalize,
                forgetting=settings.forgetting,
                bounded=settings.window > 0 or settings.forgetting == 1,
            )
        ]
        if blended:
            windows += [
                Window(layout.rows, factor * length, centred=settings.normalize)
                for factor in LONGER_WINDOWS
            ]
        self.trackers = [Tracker(window, settings) for window in windows]
        self.main = self.trackers[0]
        self.warm_up = min(length, max(SHORTEST_WARM_UP, 2 * layout.rows)) if blended else length
        self._revises = blended or settings.normalize or not settings.order
        self.noise = np.full(layout.channels, UNMOVED)
        self.order = settings.order
        self.votes = 0
        self.learned = 0

    def is_resting(self, tracker: Tracker, activity: Activity) -> bool:
        """Whether this tracker has had its fill of the present stretch of rest."""
        filled = activity.rest > REST_SHARE * tracker.window.length
        return filled and self.settings.keep_model and tracker.started

    def learn(
        self, sample: Array, time: int, weight: float, tag: int, activity: Activity
    ) -> tuple[int, ...]:
        """Take in a sample. Return the indices of the trackers whose predictor is due."""
        main, trackers = self.main, self.trackers
        keep = activity.idle_tag(main.window.length // 4) if self.settings.keep_model else 0
        if activity.rest:
            trackers = [each for each in trackers if not self.is_resting(each, activity)]
            if not trackers:
                return ()
        for tracker in trackers:
            tracker.window.add(sample, time, weight, tag, keep)
        self.learned += 1
        if self.learned < self.warm_up:
            return ()
        if self.learned == self.warm_up or (self._revises and self._outgrown()):
            return self._start()
        if trackers[0] is main:
            if self._revises:
                self._revise()
            main.descend()
        turn = TURNS[self.learned % len(TURNS)] if len(self.trackers) > 1 else 0
        if turn is None or self.trackers[turn] not in trackers:
            return ()
        if turn:
            self.trackers[turn].descend()
        return (turn,)

    def offset(self) -> Array:
        """The constant trajectory that lies closest to the main estimate, per channel."""
        layout, basis, scale = self.layout, self.main.basis, self.main.scale
        mean = self.main.window.mean
        centre = mean[-1 - np.unique(layout.channel[::-1], return_index=True)[1]]
        constants = np.eye(layout.channels)[layout.channel]
        outside = constants - basis @ (basis.T @ constants)
        misfit = outside.T @ ((mean - centre[layout.channel]) / scale)
        # Equilibria are not unique; the ridge picks the one next to the window's mean.
        shift = np.linalg.solve(outside.T @ outside + 1e-2 * np.eye(layout.channels), misfit)
        return centre + shift * layout.per_channel(scale)

    def _outgrown(self) -> bool:
        """Whether a channel has left its scale far behind, as on its first move."""
        window = self.main.window
        energy = window.scatter.diagonal().dot(
            np.square(np.reciprocal(self.noise)).take(self.layout.channel)
        )
        return bool(energy > (30 / FINEST_NOISE) ** 2 * self.layout.rows * window.total)

    def _start(self) -> tuple[int, ...]:
        if self._revises:
            self.noise = noise_levels(self.main.window, self.layout, self.noise)
        if not self.order:
            supported = order_range(self.main.window, self.layout)
            room = self.main.window.length - self.layout.input_rows
            self.order = supported[0] if supported else min(self.layout.n_outputs, room)
        for tracker in self.trackers:
            self._adopt_scale(tracker)
            order = self.order if tracker is self.main else self.layout.largest_order
            tracker.start(self.layout.input_rows + order)
        return tuple(range(len(self.trackers)))

    def _revise(self) -> None:
        """Do one piece of the occasional work, so that no sample pays for all of it."""
        phase = self.learned % REVISE_EVERY
        if phase == 0:
            noise = noise_levels(self.main.window, self.layout, self.noise)
            if np.abs(np.log(noise / self.noise)).max() > np.log(SCALE_TOLERANCE):
                self.noise = noise
        elif phase % 2 == 0 and phase <= 2 * len(self.trackers):
            self._adopt_scale(self.trackers[phase // 2 - 1])
        elif phase == REVISE_EVERY // 2 and not self.settings.order:
            self._revise_order()

    def _adopt_scale(self, tracker: Tracker) -> None:
        scale = self.noise[self.layout.channel]
        if self.settings.normalize and (scale != tracker.scale).any():
            tracker.rescale(scale)

    def _revise_order(self) -> None:
        fewest, most = order_range(self.main.window, self.layout) or (self.order, self.order)
        wanted = min(max(self.order, fewest), most)
        self.votes = self.votes + 1 if wanted != self.order else 0
        if self.votes >= ORDER_VOTES:
            self.order, self.votes = wanted, 0
            self.main.start(self.layout.input_rows + wanted)
