"""`time_source: receive`: a message's time is its arrival."""

from collections.abc import Collection
from typing import Any

import numpy as np

from great_ros.signals.paths import header_time


def own_stamp(message: Any) -> int:
    """A header's stamp, or an integer `timestamp` in microseconds as PX4 has; else 0."""
    micros = getattr(message, "timestamp", None)
    return header_time(message) or (
        1000 * int(micros) if isinstance(micros, int | np.integer) else 0
    )


class Arrivals:
    """The simplest timeline. The other time sources override what they do differently."""

    def __init__(self, outputs: Collection[str]) -> None:
        self.outputs = outputs
        self.problem = ""
        # From the timeline to the time that samples are given.
        self.shift = 0
        # How far the outputs' stamps are ahead of the receiving clock.
        self._ahead = 0

    @property
    def ready(self) -> bool:
        return True

    def preview(self, topic: str, message: Any, received: int) -> None:
        """See a message that will be given its time once this is ready."""

    def time_of(self, topic: str, message: Any, received: int) -> int:
        """A message's time on the timeline. Call this once for each, in order of arrival."""
        if topic in self.outputs and (stamp := own_stamp(message)):
            self._ahead = stamp - received
        return received

    def now(self, received: int) -> int:
        """A time of the receiving clock, on the timeline."""
        return received

    def start_of(self, stamp: int, received: int) -> int:
        """A trajectory's start on the timeline. Its stamp is by our clock, or by the robot's."""
        if not stamp:
            return self.now(received)
        return self.now(received) + min(stamp - received, stamp - received - self._ahead, key=abs)

    def by_stamp(self, topic: str) -> bool:
        return False

    def remarks(self, period: int) -> list[str]:
        return []
