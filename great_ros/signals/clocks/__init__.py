"""Puts messages on one timeline, by their stamps or by their arrival. Times are nanoseconds."""

from collections.abc import Callable, Collection

from great_ros.signals.clocks.arrivals import Arrivals, own_stamp
from great_ros.signals.clocks.automatic import Automatic
from great_ros.signals.clocks.headers import Headers

__all__ = ["clocks_for", "own_stamp"]


def clocks_for(
    time_source: str,
    topics: Collection[str],
    output_topics: Collection[str],
    warn: Callable[[str], object],
    independent: bool = False,
) -> Arrivals:
    if time_source == "auto":
        return Automatic(topics, output_topics, independent)
    return Headers(output_topics, warn) if time_source == "header" else Arrivals(output_topics)
