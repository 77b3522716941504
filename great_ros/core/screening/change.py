"""Detection of an abrupt change of the plant."""

from enum import Enum
from functools import reduce

from great_ros.core.arrays import TINY, Array
from great_ros.core.layout import Layout
from great_ros.core.screening.earlier_errors import EarlierErrors
from great_ros.core.screening.innovations import MEMORY

# In usual variances: a squared innovation adds what it has above this.
ALLOWANCE = 5.0
# None counts for more than this.
LARGEST_SCORE = 25.0
# Three of the largest scores, less the allowance, stay below this. So a short jolt is no change.
THRESHOLD = 65.0
# Set against similar moments, the same errors must still reach this: two of the largest scores,
# less the allowance.
CONFIRMED = 40.0


class Jump(Enum):
    """What a jump of the errors means."""

    # These commands are new, or have always led to such errors.
    EXCUSED = "excused"
    # The plant used to answer these commands otherwise.
    CHANGE = "change"


class ChangeDetector:
    """Page's CUSUM test on the squared innovations e²:

        score = the largest e² / usual variance among the outputs
        cusum ← max(0, cusum + min(score, LARGEST_SCORE) - ALLOWANCE)

    A real robot has calm and rough stretches, and going from one to the other is no change. So
    where an output moves more than usual, its variance may be larger in proportion.

    Friction and limits raise the errors too, whenever the same commands come. So once the sum
    reaches the threshold, the latest rows are summed anew, with the errors at similar moments in
    place of the usual variance. That search is slow, but seldom needed.

    An alarm lasts for `duration` samples, of which so many are `remaining`. An excused jump is
    told once in as many, so that the short memory has time to fill again.
    """

    STATE = (
        "usual_variance",
        "usual_squared_move",
        "cusum",
        "remaining",
        "remaining_excused",
        "earlier",
    )

    def __init__(self, layout: Layout, duration: int) -> None:
        self.duration, self._n_inputs, n_outputs = duration, layout.n_inputs, layout.n_outputs
        self.usual_variance, self.usual_squared_move = [0.0] * n_outputs, [0.0] * n_outputs
        self.cusum = 0.0
        self.remaining = self.remaining_excused = 0
        self.earlier = EarlierErrors(layout)

    def observe(
        self, rows: Array, squares: list[float], variance: list[float], *, is_long_rest: bool
    ) -> Jump | None:
        """Judge the second of two rows by each output's squared innovation and their variance."""
        m, (before, last) = self._n_inputs, rows.tolist()
        moves = [new - old for old, new in zip(before[m:], last[m:], strict=True)]
        score = max(map(_score, squares, self.usual_variance, moves, self.usual_squared_move))
        # A long rest must not push out the moments before it, but a jump within it must be judged.
        if not is_long_rest or self.cusum + score > LARGEST_SCORE:
            self.earlier.add(before[:m], squares)

        self.remaining_excused = max(self.remaining_excused - 1, 0)
        if self.remaining:
            self.remaining -= 1
        elif any(self.usual_variance):
            self.cusum = _summed(self.cusum, score)
        if not self.cusum:
            # While the sum builds up, the innovations are held against those from before.
            self.usual_variance = list(variance)
            for output, move in enumerate(moves):
                self.usual_squared_move[output] += (
                    move**2 - self.usual_squared_move[output]
                ) / MEMORY
        return self._explain() if self.cusum >= THRESHOLD else None

    def _explain(self) -> Jump | None:
        self.cusum = reduce(_summed, self.earlier.scores_of_latest(), 0.0)
        if self.cusum >= CONFIRMED:
            self.cusum, self.remaining = 0.0, self.duration
            return Jump.CHANGE
        if self.remaining_excused:
            return None
        self.remaining_excused = self.duration
        return Jump.EXCUSED


def _summed(cusum: float, score: float) -> float:
    return max(0.0, cusum + min(score, LARGEST_SCORE) - ALLOWANCE)


def _score(square: float, variance: float, move: float, usual_squared_move: float) -> float:
    move_ratio = max(move**2 / (usual_squared_move + TINY), 1)
    return square / (move_ratio * variance + TINY)
