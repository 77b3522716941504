"""The screened samples, from which the basis and the predictions are learned."""

import numpy as np

from great_ros.core.arrays import Array, Indices

# Rows that stay when the buffer is full, and the room beyond them.
KEPT, ROOM = 16_384, 2048
# No prediction looks further back than this.
LATEST = 512


class History:
    """Rows of inputs, then outputs, oldest first.

    Per row, `joined` counts the rows since the last gap and `unbroken` the real ones in a run,
    itself included; a row with an imputed value has 0. A `spare` row says nothing of the plant, and
    is the first to go, so that a long rest does not push out what was learned before it.
    """

    def __init__(self, channels: int) -> None:
        self.values = np.zeros((KEPT + ROOM, channels))
        self.times, self.joined, self.unbroken = np.zeros((3, KEPT + ROOM), dtype=np.int64)
        self.spare = np.zeros(KEPT + ROOM, dtype=bool)
        self.count = 0
        # The rows that a prediction may start from.
        self.length = 0

    @property
    def last(self) -> Array:
        return self.values[self.count - 1]

    @property
    def last_time(self) -> int:
        return self.times.item(self.count - 1)

    def latest(self, rows: int) -> Array:
        return self.block(self.count - 1, rows)

    def ends_trajectory(self, row: int, span: int) -> bool:
        """Whether this is the last of `span` real rows in a run."""
        return self.unbroken.item(row) >= span

    def append(self, values: Array, time: int, *, real: bool) -> None:
        if self.count == len(self.values):
            self._make_room()
        row = self.count
        self.count, self.length = row + 1, self.length + 1
        self.values[row], self.times[row], self.spare[row] = values, time, False
        self.joined[row] = self.length
        before = self.unbroken.item(row - 1) if self.length > 1 else 0
        self.unbroken[row] = before + 1 if real else 0

    def cut(self) -> None:
        """Let no sample span what comes between the last row and the next."""
        self.length = 0

    def take_back(self, rows: int) -> list[int]:
        """Remove the last rows, and return their times."""
        self.count, self.length = self.count - rows, self.length - rows
        return self.times[self.count : self.count + rows].tolist()

    def block(self, end: int, rows: int) -> Array:
        """The rows up to and with `end`. Before a gap, the first row after it stands in."""
        if self.joined.item(end) >= rows:
            return self.values[end + 1 - rows : end + 1]
        return self.blocks(np.array([end]), rows)[0]

    def blocks(self, ends: Indices, rows: int) -> Array:
        ages = np.minimum(np.arange(rows - 1, -1, -1), self.joined[ends, None] - 1)
        return self.values.take(ends[:, None] - ages, axis=0)

    def find(self, times: Indices) -> Indices:
        """The rows with these times. Times outlast the moves that make room."""
        return self.times[: self.count].searchsorted(times)

    def complete(self, span: int) -> Indices:
        """The rows that end `span` real ones, and are worth learning from."""
        return np.flatnonzero((self.unbroken[: self.count] >= span) & ~self.spare[: self.count])

    def _make_room(self) -> None:
        wanted = ~self.spare
        wanted[-LATEST:] = True
        kept = np.flatnonzero(wanted)[-KEPT:]
        self.count = len(kept)
        for column in (self.values, self.times, self.joined, self.unbroken, self.spare):
            column[: self.count] = column[kept]
        rows = np.arange(self.count)
        seams = np.maximum.accumulate(np.where(np.diff(kept, prepend=-2) > 1, rows, 0))
        for counter in (self.joined[: self.count], self.unbroken[: self.count]):
            np.minimum(counter, rows - seams + 1, out=counter)
        self.length = min(self.length, self.joined.item(self.count - 1))
