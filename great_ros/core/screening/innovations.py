"""The innovations: by how much each row's outputs miss the prediction from the row before."""

from typing import Protocol

from great_ros.core.arrays import Array

# An innovation of more standard deviations than this is no noise.
OUTLYING = 8.0
# In samples: the memory of the usual variance, and how many innovations it takes to know it.
MEMORY, SETTLED = 50, 10


class Expectation(Protocol):
    """What the next row's outputs should be. A `step` is the inputs' change into that row."""

    @property
    def inflation(self) -> float:
        """The error's variance is so many times the usual one."""

    def after(self, step: Array) -> Array:
        """The expected outputs."""

    def is_ordinary(self, step: Array) -> bool:
        """Whether the past and this step are like those seen so far. If not, `after` is a guess."""


class Innovations:
    """The innovations' usual variance per output: an exponential mean of their clipped squares."""

    STATE = ("variance", "count")

    def __init__(self, n_outputs: int) -> None:
        # This is a list, since numpy is slower than Python on so few numbers.
        self.variance = [0.0] * n_outputs
        self.count = 0

    @property
    def settled(self) -> bool:
        return self.count > SETTLED

    def outlying(self, squares: list[float]) -> list[bool]:
        pairs = zip(squares, self.variance, strict=True)
        return [square > OUTLYING**2 * variance for square, variance in pairs]

    def observe(self, squares: list[float], *, at_rest: bool) -> None:
        # The small errors of a standstill would make every manoeuvre after it look like a fault.
        if at_rest and not any(self.outlying(squares)):
            return
        self.count += 1
        rate = 1 / min(self.count, MEMORY)
        for output, square in enumerate(squares):
            variance = self.variance[output]
            if square > OUTLYING**2 * variance > 0 and self.settled:
                square = OUTLYING**2 * variance
            self.variance[output] = variance + rate * (square - variance)
