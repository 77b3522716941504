"""Which inputs move, and for how long the robot has been at rest."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.screening.gate import SUSPECT

# An input moves when it covers this share of its usual range within one sample's span.
MOVING_SHARE = 0.1
MEMORY = 200
TAG_BITS = 62


class Activity:
    """Follows each input's movement. A tag has one bit for each input that moved."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.usual = np.zeros(layout.n_inputs)
        self.moves, self.idle = np.zeros((2, layout.n_inputs), dtype=np.int64)
        self.rest = 0

    @property
    def moving(self) -> bool:
        """Whether an input moved in the last sample."""
        return 0 in self.idle.tolist()

    def tag(self, block: Array) -> int:
        """The inputs that move within these rows."""
        tag, columns = 0, block[:, : self.layout.n_inputs].T.tolist()
        for index, usual in enumerate(self.usual.tolist()):
            if max(columns[index]) - min(columns[index]) > MOVING_SHARE * usual:
                tag |= 1 << index % TAG_BITS
        return tag

    def observe(self, block: Array, error_variance: Array) -> int:
        """Take in the rows of a sample, and return their tag."""
        tag, columns = 0, block.T.tolist()
        for index, usual in enumerate(self.usual.tolist()):
            covered = max(columns[index]) - min(columns[index])
            if covered > MOVING_SHARE * usual:
                tag |= 1 << index % TAG_BITS
                self.moves[index] = moves = min(self.moves.item(index) + 1, MEMORY)
                # One vast move must not make all the later ones look like rest.
                covered = min(covered, usual / MOVING_SHARE) or covered
                self.usual[index] = usual + (covered - usual) / moves
                self.idle[index] = 0
            else:
                self.idle[index] += 1
        if tag:
            self.rest = 0
        elif self.usual.any():
            # Before the first move there is no model to protect, so that is not counted as rest.
            inputs, outputs = np.split(np.ptp(block, axis=0), [self.layout.n_inputs])
            lively = (outputs > SUSPECT * np.sqrt(error_variance)).any()
            if lively:
                # Small moves that the outputs answer may be the new usual.
                self.usual *= 1 - (inputs > 0) / MEMORY
            self.rest = 0 if lively and self.idle.min() < MEMORY else self.rest + 1
        return tag

    def has_filled(self, memory: float) -> bool:
        """Whether this stretch of rest has had its share of a memory of so many samples."""
        return self.rest > memory / 8

    def idle_tag(self, longer_than: int) -> int:
        """The tag of the inputs that have not moved for that many samples."""
        tag = 0
        for index, samples in enumerate(self.idle.tolist()):
            if samples > longer_than:
                tag |= 1 << index % TAG_BITS
        return tag
