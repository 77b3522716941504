"""What a table needs from its file, whatever the format."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from great_ros.errors import FileError

# This many rows show whether a column can be the time.
FIRST_ROWS = 100


class Column(NamedTuple):
    """Values, of which those marked blank mean nothing."""

    values: NDArray
    blank: NDArray[np.bool_]


class Columns(Protocol):
    """Columns of equal length. One without a name has an empty one."""

    header: list[str]
    # Why the file's own names are not used, if it has any.
    header_problem: str

    def __len__(self) -> int: ...

    def read(self, indices: Sequence[int]) -> dict[int, Column | FileError]:
        """These columns as floats, or why they are not numbers."""

    def first_values(self, index: int) -> list[float]:
        """The start of a column, with NaN for a blank; nothing if it holds text."""

    def first_texts(self, index: int) -> list[str]:
        """The start of a column as it is written. A missing cell is empty."""

    def texts(self, index: int) -> list[str]:
        """The same for the whole column."""


def labels(header: list[str]) -> list[str]:
    """What to paste for each column: its name, or its number where that would not do."""
    return [
        name if name and header.count(name) == 1 else str(index + 1)
        for index, name in enumerate(header)
    ]


class ArrayColumns:
    """The columns of a binary file, which are numbers already."""

    def __init__(self, arrays: dict[str, NDArray]) -> None:
        self.header, self._arrays = list(arrays), list(arrays.values())
        self.header_problem = ""

    def __len__(self) -> int:
        return len(self._arrays[0])

    def read(self, indices: Sequence[int]) -> dict[int, Column | FileError]:
        blank = np.zeros(len(self), bool)
        # Uninitialised fields can hold signalling NaNs.
        with np.errstate(invalid="ignore"):
            return {index: Column(self._arrays[index].astype(float), blank) for index in indices}

    def first_values(self, index: int) -> list[float]:
        return self._arrays[index][:FIRST_ROWS].tolist()

    def first_texts(self, index: int) -> list[str]:
        return list(map(str, self.first_values(index)))

    def texts(self, index: int) -> list[str]:
        return list(map(str, self._arrays[index]))
