"""Detection of an abrupt change of the plant."""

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


class ChangeDetector:
    """Page's CUSUM test on the squared innovations e²:

        score = the largest e² / usual variance among the outputs
        cusum ← max(0, cusum + min(score, LARGEST_SCORE) - ALLOWANCE)

    A real robot has calm and rough stretches, and going from one to the other is no change. So
    where an output moves more than usual, its variance may be larger in proportion.

    Friction and limits also raise the errors, whenever the same commands come or new ones do. So
    before an alarm, the latest rows are summed once more, each against the errors at similar
    moments. That sum must reach the threshold too.

    An alarm lasts for `duration` samples, of which so many are `remaining`.
    """

    STATE = ("usual_variance", "usual_squared_move", "cusum", "remaining", "earlier")

    def __init__(self, layout: Layout, duration: int) -> None:
        self.duration, n_outputs = duration, layout.n_outputs
        self.earlier = EarlierErrors(layout)
        self.usual_variance, self.usual_squared_move = [0.0] * n_outputs, [0.0] * n_outputs
        self.cusum = 0.0
        self.remaining = 0

    def observe(
        self, rows: Array, squares: list[float], variance: list[float], *, is_long_rest: bool
    ) -> bool:
        """Return whether the second of these two rows raises a new alarm.

        Per output, it has a squared innovation and their variance.
        """
        before, last = rows.tolist()
        m = len(last) - len(squares)
        moves = [new - old for old, new in zip(before[m:], last[m:], strict=True)]
        score = max(map(_score, squares, self.usual_variance, moves, self.usual_squared_move))
        # A long rest must not push out the moments before it.
        if not is_long_rest or score > LARGEST_SCORE:
            self.earlier.add(before[:m], squares)
        if self.remaining:
            self.remaining -= 1
        elif any(self.usual_variance):
            self.cusum = _summed(self.cusum, score)
            if self.cusum >= THRESHOLD:
                self.cusum = reduce(_summed, self.earlier.scores_of_latest(), 0.0)
        if not self.cusum:
            # While the sum builds up, the innovations are held against those from before.
            self.usual_variance = list(variance)
            for output, move in enumerate(moves):
                self.usual_squared_move[output] += (
                    move**2 - self.usual_squared_move[output]
                ) / MEMORY
        if self.cusum < THRESHOLD:
            return False
        self.cusum, self.remaining = 0.0, self.duration
        return True


def _summed(cusum: float, score: float) -> float:
    return max(0.0, cusum + min(score, LARGEST_SCORE) - ALLOWANCE)


def _score(square: float, variance: float, move: float, usual_squared_move: float) -> float:
    roughness = max(move**2 / (usual_squared_move + TINY), 1)
    return square / (roughness * variance + TINY)
