"""Which inputs move, and for how long the robot has been at rest."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout

# An input moves when it covers this share of its usual range within one sample's span.
MOVING_SHARE = 0.1
MEMORY = 200
# An output that covers this many one-step errors is doing more than noise.
LIVELY = 8.0
TAG_BITS = 62


class Activity:
    """Follows each input's movement. A tag has one bit for each input that moved."""

    SAVED = ("usual", "moves", "idle", "rest")

    def __init__(self, layout: Layout) -> None:
        self.layout, n_inputs = layout, layout.n_inputs
        self.usual = np.zeros(n_inputs)
        self.moves = np.zeros(n_inputs, dtype=np.int64)
        self.idle = np.zeros(n_inputs, dtype=np.int64)
        self.rest = 0

    def is_moving(self, input_rows: Array) -> bool:
        """Whether any input moves within these rows of a sample."""
        values, count = input_rows.tolist(), len(self.usual)
        for index, usual in enumerate(self.usual.tolist()):
            if max(values[index::count]) - min(values[index::count]) > MOVING_SHARE * usual:
                return True
        return False

    def observe(self, sample: Array, error_variance: Array) -> int:
        """Take in a sample and return its tag."""
        layout = self.layout
        values, tag = sample[: layout.input_rows].tolist(), 0
        for index, usual in enumerate(self.usual.tolist()):
            column = values[index :: layout.n_inputs]
            covered = max(column) - min(column)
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
            self._observe_rest(sample, error_variance)
        return tag

    def _observe_rest(self, sample: Array, error_variance: Array) -> None:
        inputs, outputs = (
            np.ptp(rows.reshape(self.layout.span, -1), axis=0)
            for rows in np.split(sample, [self.layout.input_rows])
        )
        lively = (outputs > LIVELY * np.sqrt(error_variance)).any()
        if lively:
            # Small moves that the outputs answer may be the new usual.
            self.usual *= 1 - (inputs > 0) / MEMORY
        self.rest = 0 if lively and self.idle.min() < MEMORY else self.rest + 1

    def idle_tag(self, longer_than: int) -> int:
        """The tag of the inputs that have not moved for that many samples."""
        tag = 0
        for index, samples in enumerate(self.idle.tolist()):
            if samples > longer_than:
                tag |= 1 << index % TAG_BITS
        return tag
