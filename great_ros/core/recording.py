"""The samples as they were measured. The model is fitted on these, in the node as in a replay.

The `History` cannot serve for that. It judges each row as it comes, and so it may take an
experiment's first step or only pulse for a spike.
"""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.timing import Timing, Timings

# Rows that stay when the recording is full, unless it is given another size, and the room beyond.
KEPT, ROOM = 16_384, 2048
# So many spare rows stay before any other row, since they show where the next move starts from.
BEFORE_A_MOVE = 100


class Recording:
    """Rows of inputs, then outputs, oldest first, each with its time in samples from 0 on.

    `timings` has the fields of each value's `Timing`.

    `ends_run` marks a row after which an unknown time has passed, or unknown inputs have acted. The
    learner marks a row as `spare` if it lacks a value or lies deep in a rest. Such rows are the
    first to go, so that a long rest does not push out the moves before it.
    """

    COLUMNS = ("values", "times", "timings", "ends_run", "spare")

    def __init__(self, channels: int, kept: int = KEPT) -> None:
        self.values = np.zeros((kept + ROOM, channels))
        self.times = np.zeros(kept + ROOM, dtype=np.int64)
        self.timings = np.zeros((kept + ROOM, channels, len(Timing._fields)), dtype=np.float32)
        self.ends_run, self.spare = np.zeros((2, kept + ROOM), dtype=bool)
        self.count = 0

    def append(
        self, values: Array, time: int, timings: Timings = (), *, spare: bool = False
    ) -> None:
        if self.count == len(self.times):
            self._make_room()
        row, self.count = self.count, self.count + 1
        self.values[row], self.times[row], self.timings[row] = values, time, timings or 0
        self.ends_run[row], self.spare[row] = False, spare

    def end_run(self) -> None:
        if self.count:
            self.ends_run[self.count - 1] = True

    def drop_after(self, time: int) -> None:
        self.count = int(self.times[: self.count].searchsorted(time, "right"))

    def stored(self) -> dict[str, np.ndarray]:
        """A copy of the columns, with no more rows than a recording of the usual size holds."""
        rows = np.arange(self.count) if self.count <= KEPT + ROOM else self._wanted(KEPT)
        return {name: getattr(self, name)[rows] for name in self.COLUMNS}

    def _make_room(self) -> None:
        rows = self._wanted(len(self.times) - ROOM)
        for name in self.COLUMNS:
            column = getattr(self, name)
            column[: len(rows)] = column[rows]
        self.count = len(rows)

    def _wanted(self, most: int) -> Indices:
        """The rows to keep, which are the latest `most` of these.

        A row stays if it is not spare, or if it ends a run. So do the spare rows shortly before
        such a row, or before the recording's end.
        """
        is_telling = (~self.spare | self.ends_run)[: self.count]
        telling = np.append(np.flatnonzero(is_telling), self.count)
        rows = np.arange(self.count)
        until_next = telling[telling.searchsorted(rows)] - rows
        return rows[until_next <= BEFORE_A_MOVE][-most:]
