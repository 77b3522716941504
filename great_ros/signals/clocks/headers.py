"""`time_source: header`: a message's time is its stamp, as it is."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from great_ros.signals.clocks.arrivals import Arrivals
from great_ros.signals.paths import header_time
from great_ros.signals.settings import SECOND

# Stamps disagree when this many messages in a row are this far from another topic's.
DISAGREEMENT, DISAGREEING_MESSAGES = SECOND // 2, 10
# A message that agrees takes this much off that count.
AGREEMENT = 0.25
# One message that is this far off is enough.
FAR_OFF = 3600 * SECOND
# A smaller offset is named if it is above this many samples and this time, in so many messages.
NOTABLE_SAMPLES, NOTABLE_TIME = 2.5, SECOND / 50
FEWEST_OFFSETS, MOST_OFFSETS = 16, 64


class Headers(Arrivals):
    """Also watches whether the topics' stamps come from one clock."""

    def __init__(self, outputs: Collection[str], warn: Callable[[str], object]) -> None:
        super().__init__(outputs)
        self._warn = warn
        self._unstamped: set[str] = set()
        self._latest: dict[str, tuple[int, int]] = {}
        self._offsets: dict[tuple[str, str], deque[int]] = {}
        self._disagreeing = 0.0

    def time_of(self, topic: str, message: Any, received: int) -> int:
        stamp = header_time(message)
        if not stamp:
            if topic not in self._unstamped:
                self._unstamped.add(topic)
                lack = "no header" if stamp is None else "a zero stamp"
                self._warn(f"{topic} has {lack}; using the receive time for such messages")
            stamp = received
        self._latest[topic] = stamp, received
        if topic in self.outputs:
            self._ahead = stamp - received
        if topic not in self.outputs or len(self.outputs) > 1:
            self._compare(topic, stamp, received)
        return stamp

    def now(self, received: int) -> int:
        return received + self._ahead

    def by_stamp(self, topic: str) -> bool:
        return topic not in self._unstamped

    def remarks(self, period: int) -> list[str]:
        """Clocks that are a few samples apart make samples, but with a wrong dead time."""
        notes = []
        for (topic, other), offsets in self._offsets.items():
            least = min(offsets, key=abs)
            one_sign = min(offsets) * max(offsets) > 0
            apart = one_sign and abs(least) > max(NOTABLE_SAMPLES * period, NOTABLE_TIME)
            if apart and len(offsets) >= FEWEST_OFFSETS and not self.problem:
                notes.append(_disagreement(topic, other, least))
        return notes[:1]

    def _compare(self, topic: str, stamp: int, received: int) -> None:
        for other, (other_stamp, other_received) in self._latest.items():
            if (
                other == topic
                or other not in self.outputs
                or received - other_received >= DISAGREEMENT
            ):
                continue
            offset = (stamp - received) - (other_stamp - other_received)
            self._offsets.setdefault((topic, other), deque(maxlen=MOST_OFFSETS)).append(offset)
            if abs(offset) > DISAGREEMENT:
                self._disagreeing += 1
                if self._disagreeing >= DISAGREEING_MESSAGES or abs(offset) > FAR_OFF:
                    self.problem = _disagreement(topic, other, offset)
                return
        self._disagreeing = max(min(self._disagreeing, DISAGREEING_MESSAGES) - AGREEMENT, 0)
        if not self._disagreeing:
            self.problem = ""


def _disagreement(topic: str, other: str, offset: int) -> str:
    return (
        f"header clocks disagree: {topic} is {offset / SECOND:+.3g} s from {other}; "
        "synchronize them or set time_source to auto"
    )
