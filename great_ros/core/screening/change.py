"""Detection of an abrupt change of the plant."""

import numpy as np

from great_ros.core.arrays import Array, largest_ratio

# Squared one-step errors, in usual errors: the excess over ALLOWED adds up, by CAPPED at most.
ALLOWED, CAPPED = 5.0, 25.0
# Three capped errors stay below this, so a short disturbance is no change.
ALARM = 65.0


class ChangeDetector:
    """A cumulative-sum test on the one-step errors."""

    SAVED = ("usual", "evidence", "remaining", "changes")

    def __init__(self, n_outputs: int, duration: int) -> None:
        self.duration = duration
        self.usual = np.zeros(n_outputs)
        self.evidence = 0.0
        self.remaining = 0
        self.changes = 0

    def observe(self, squared_errors: Array, variance: Array) -> bool:
        """Return whether these errors raise a new alarm. `variance` already includes them."""
        if self.remaining:
            self.remaining -= 1
        elif any(self.usual.tolist()):
            surprise = min(largest_ratio(squared_errors, self.usual), CAPPED)
            self.evidence = max(0.0, self.evidence + surprise - ALLOWED)
        if not self.evidence:
            # While evidence builds up, the errors are held against those from before.
            self.usual = variance.copy()
        if self.evidence < ALARM:
            return False
        self.evidence, self.remaining = 0.0, self.duration
        self.changes += 1
        return True
