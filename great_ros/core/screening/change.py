"""Detection of an abrupt change of the plant."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.screening.gate import MEMORY

# Squared one-step errors, in usual errors: the excess over ALLOWED adds up, by CAPPED at most.
ALLOWED, CAPPED = 5.0, 25.0
# Three capped errors stay below this, so a short disturbance is no change.
ALARM = 65.0


class ChangeDetector:
    """A cumulative-sum test on the one-step errors.

    A real robot has calm and rough stretches, and going from one to the other is no change. So
    where an output moves more than usual, its error may be larger in proportion.
    """

    def __init__(self, n_outputs: int, duration: int) -> None:
        self.duration = duration
        self.usual, self.moves = np.zeros((2, n_outputs))
        self.evidence = 0.0
        self.remaining = self.changes = 0

    def observe(self, squared_errors: Array, variance: Array, moves: Array) -> bool:
        """Return whether these errors raise a new alarm. `variance` already includes them."""
        moves = np.square(moves)
        if self.remaining:
            self.remaining -= 1
        elif any(self.usual.tolist()):
            columns = (each.tolist() for each in (squared_errors, self.usual, moves, self.moves))
            surprise = max(
                error / (usual * max(move / (usual_move + 1e-150), 1) + 1e-150)
                for error, usual, move, usual_move in zip(*columns, strict=True)
            )
            self.evidence = max(0.0, self.evidence + min(surprise, CAPPED) - ALLOWED)
        if not self.evidence:
            # While evidence builds up, the errors are held against those from before.
            self.usual = variance.copy()
            self.moves += (moves - self.moves) / MEMORY
        if self.evidence < ALARM:
            return False
        self.evidence, self.remaining = 0.0, self.duration
        self.changes += 1
        return True
