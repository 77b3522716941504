"""Detection of an abrupt change of the plant."""

from great_ros.core.arrays import TINY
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

    An alarm lasts for `duration` samples, of which so many are `remaining`.
    """

    STATE = ("usual_variance", "usual_squared_move", "cusum", "remaining")

    def __init__(self, n_outputs: int, duration: int) -> None:
        self.duration = duration
        self.usual_variance, self.usual_squared_move = [0.0] * n_outputs, [0.0] * n_outputs
        self.cusum = 0.0
        self.remaining = 0

    def observe(self, squares: list[float], variance: list[float], moves: list[float]) -> bool:
        """Return whether a row raises a new alarm.

        Per output, it has a squared innovation, their variance, and a move from the last row.
        """
        if self.remaining:
            self.remaining -= 1
        elif any(self.usual_variance):
            score = max(map(_score, squares, self.usual_variance, moves, self.usual_squared_move))
            self.cusum = max(0.0, self.cusum + min(score, LARGEST_SCORE) - ALLOWANCE)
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


def _score(square: float, variance: float, move: float, usual_squared_move: float) -> float:
    roughness = max(move**2 / (usual_squared_move + TINY), 1)
    return square / (roughness * variance + TINY)
