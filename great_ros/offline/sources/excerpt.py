"""The part of a stream between two times."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from great_ros.errors import UsageError
from great_ros.offline.sources.stream import Stream
from great_ros.signals.engagement import LEFT_OUT
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND


def excerpt(stream: Stream, start: float, end: float) -> Stream:
    """Both times are seconds from the recording's first message. Only events within them count."""
    if not 0 <= start < end:
        raise UsageError(f"--start must be 0 or more and below --end, not {start:g} and {end:g}")
    timed, time = _timed(stream), stream.start
    for time, first in timed:  # noqa: B007
        if time >= start * SECOND:
            break
    if not start * SECOND <= time <= end * SECOND:
        beyond = f"the last is at {time / SECOND:g} s" if time < start * SECOND else ""
        engaged = "engaged " if stream.counts().get(LEFT_OUT) else ""
        raise UsageError(
            f"no {engaged}sample lies between --start {start:g} and --end {end:g}; "
            + (beyond or f"the next is at {time / SECOND:g} s")
        )
    before = Counter(stream.counts())
    within: dict[str, int] = {}

    def counts() -> dict[str, int]:
        return within or {name: count - before[name] for name, count in stream.counts().items()}

    def samples() -> Iterator[Sample]:
        yield replace(first, missed=None)
        last, between = time, 0
        for last, sample in takewhile(lambda pair: pair[0] <= end * SECOND, timed):  # noqa: B007
            between += sample.left_out
            yield sample
        within.update(counts())
        if LEFT_OUT in within:
            # A time that is not engaged may reach across either end.
            leading = min(first.left_out, (time - start * SECOND) / stream.period)
            trailing = min(within[LEFT_OUT] - between, (end * SECOND - last) / stream.period)
            within[LEFT_OUT] = int(leading) + between + int(trailing)
        # A source gives its warnings once it has been read to the end.
        for _ in timed:
            pass

    return replace(stream, samples=samples(), counts=counts, start=time)


def _timed(stream: Stream) -> Iterator[tuple[int, Sample]]:
    """Where the recording's clock jumps back, these times run on."""
    time = stream.start - stream.period
    for sample in stream.samples:
        time += (1 + (sample.missed or 0)) * stream.period
        yield time, sample
