"""Which inputs move, and for how long the robot has been at rest."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.screening.innovations import OUTLYING

# An input moves when it covers this share of its usual range within one trajectory.
MOVING_SHARE = 0.1
# In samples, of the usual range.
MEMORY = 200
# One stretch of rest may fill this share of a memory.
RESTING_SHARE = 1 / 8
# A tag is a 64-bit integer, so further inputs share its bits.
TAG_BITS = 62


class Activity:
    """Follows each input's movement, trajectory by trajectory.

    Per input, `usual` is the mean range that it covers when it moves, from `moves` such
    trajectories, and `idle` counts those since the last. `rest` counts the trajectories since
    anything moved.
    """

    STATE = ("usual", "moves", "idle", "lately", "rest")

    def __init__(self, layout: Layout) -> None:
        self._n_inputs = layout.n_inputs
        # These are lists, since numpy is slower than Python on so few numbers.
        self.usual = [0.0] * layout.n_inputs
        self.moves, self.idle = [0] * layout.n_inputs, [0] * layout.n_inputs
        # Whether an input moved, in each trajectory from `horizon` before the last one on.
        self.lately = [False] * (layout.horizon + 1)
        self.rest = 0

    @property
    def was_moving(self) -> bool:
        """Whether an input moved in the trajectory that ends where the last one's future begins."""
        return self.lately[0]

    @property
    def moving(self) -> bool:
        """Whether an input moved in the last trajectory."""
        return 0 in self.idle

    def observe(self, block: Array, innovation_variance: list[float]) -> None:
        """Take in the rows of the latest trajectory."""
        for index, covered in enumerate(self._covered(block)):
            usual = self.usual[index]
            if covered > MOVING_SHARE * usual:
                # One vast move must not make all the later ones look like rest.
                covered = min(covered, usual / MOVING_SHARE) if usual else covered
                self.moves[index] = min(self.moves[index] + 1, MEMORY)
                self.usual[index] += (covered - usual) / self.moves[index]
                self.idle[index] = 0
            else:
                self.idle[index] += 1
        self.lately = [*self.lately[1:], self.moving]
        if self.moving:
            self.rest = 0
        elif any(self.usual):
            # Before the first move there is no model to protect, so that is not counted as rest.
            self._observe_still_inputs(block, innovation_variance)

    def moves_with(self, offsets: Array) -> bool:
        """Whether an input moves, or will by these offsets from the last row, step by step."""
        if self.moving:
            return True
        rows = np.concatenate((np.zeros(self._n_inputs), offsets)).reshape(-1, self._n_inputs)
        return self.tag_of(rows) > 0

    def moved_within(self, samples: int) -> bool:
        return any(self.usual) and min(self.idle) < samples

    def has_filled(self, memory: float) -> bool:
        """Whether this stretch of rest has had its share of a memory of so many samples."""
        return self.rest > RESTING_SHARE * memory

    def moving_tag(self) -> int:
        """The window's tag of the inputs that moved in the last trajectory."""
        return _tag([samples == 0 for samples in self.idle])

    def idle_tag(self, longer_than: float) -> int:
        """The tag of the inputs that have not moved for that many samples."""
        return _tag([samples > longer_than for samples in self.idle])

    def tag_of(self, block: Array) -> int:
        """The tag of the inputs that move within these rows."""
        pairs = zip(self._covered(block), self.usual, strict=True)
        return _tag([covered > MOVING_SHARE * usual for covered, usual in pairs])

    def _covered(self, block: Array) -> list[float]:
        """Each input's range within these rows."""
        return [max(values) - min(values) for values in block[:, : self._n_inputs].T.tolist()]

    def _observe_still_inputs(self, block: Array, innovation_variance: list[float]) -> None:
        """It is no rest while the outputs still answer the last move."""
        covered, m = block.max(axis=0) - block.min(axis=0), self._n_inputs
        outputs_move = bool((covered[m:] > OUTLYING * np.sqrt(innovation_variance)).any())
        if outputs_move:
            # Small moves that the outputs answer may be the new usual.
            self.usual = (self.usual * (1 - (covered[:m] > 0) / MEMORY)).tolist()
        self.rest = 0 if outputs_move and min(self.idle) < MEMORY else self.rest + 1


def _tag(flags: list[bool]) -> int:
    """One bit for each input whose flag is set."""
    tag = 0
    for index, flag in enumerate(flags):
        tag |= flag << index % TAG_BITS
    return tag
