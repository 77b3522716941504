"""When the messages that waited in a topic's queue came, by the wall clock in nanoseconds."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

# How long a message may have been under way when the queue was last found empty.
TRANSIT = 10_000_000


class Backlog:
    """Fast DDS says when it received each message. Cyclone DDS gives 0, or the time of the take.

    There the time of sending serves, plus an offset, since the sender's clock may not be ours. All
    that waited came after the queue was last emptied and before it is emptied now, which bounds it:

        emptied before - first sent  ≤  offset  ≤  emptied now - last sent
    """

    def __init__(self, emptied_at: int) -> None:
        self._has_receive_times = False
        self._offset, self._emptied_at = 0, emptied_at

    def arrivals(self, infos: Sequence[Mapping[str, int]], began: int, ended: int) -> list[int]:
        """`infos` are those of all messages that were taken between `began` and `ended`."""
        before, self._emptied_at = self._emptied_at, ended
        received = [info.get("received_timestamp") or 0 for info in infos]
        # Only a true time of receipt can lie before the take.
        self._has_receive_times |= any(0 < time < began for time in received)
        if self._has_receive_times or not infos:
            return received
        sent = [info.get("source_timestamp") or began for info in infos]
        lowest, highest = before - TRANSIT - min(sent), ended - max(sent)
        if not lowest <= self._offset <= highest:
            # The newest message is at most one period old, so this bound is the closer one.
            self._offset = highest
        # In the order of the queue, even where several senders' clocks disagree.
        return list(accumulate((max(time + self._offset, before) for time in sent), max))
