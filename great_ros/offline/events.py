"""What a replay has met in the data, in words."""

from great_ros.signals.engagement import LEFT_OUT

EVENTS = {
    LEFT_OUT: "samples left out as not engaged",
    "outliers": "spikes ignored",
    "non_finite": "samples not finite",
    "changes": "changes flagged",
    "gaps": "gaps in the outputs",
    "lost_samples": "lost messages bridged",
    "time_jumps": "jumps back in time",
    "late": "late messages",
    "duplicates": "repeated times",
    "incomplete": "messages without one of the signals",
}


def counted_events(counts: dict[str, int]) -> str:
    """Those that occurred, or ""."""
    return "; ".join(f"{text}: {counts[name]}" for name, text in EVENTS.items() if counts.get(name))
