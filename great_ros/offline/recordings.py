"""One or more recordings of a robot as one stream, with one sample period."""

import hashlib
import math
from array import array
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from great_ros.core.state import file as state
from great_ros.errors import GreatError, SignalError
from great_ros.offline.replay import Step
from great_ros.offline.sources import ReadOptions, Stream, Table, open_source, stream_of
from great_ros.offline.sources.excerpt import excerpt
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# Periods within this share are the same, so each recording's samples stay on its own messages.
SAME_PERIOD = 0.001
WHOLE = 0.0, math.inf


class Place(NamedTuple):
    """Where a recording begins in the stream."""

    name: str
    # The samples before its first one: those that were made, and those with the missed ones.
    samples: int
    time: int
    # Nanoseconds from its first message to its first sample.
    start: int


class Survey(NamedTuple):
    """What reading a recording to its end has shown."""

    inputs: list[str]
    outputs: list[str]
    period: int
    start: int
    output_interval: float
    timed: bool
    time_column: str
    digest: bytes
    # Whether all signals come together, as in a table's rows.
    is_snapshots: bool


@dataclass(frozen=True)
class _Source:
    path: Path
    signals: SignalSettings
    reading: ReadOptions
    part: tuple[float, float]
    # False to take each sample as a snapshot, with nothing known of the times between.
    keeps_timings: bool = True

    def with_signals(self, **changes: Any) -> "_Source":
        return replace(self, signals=replace(self.signals, **changes))

    def warning(self, warn: Callable[[str], None]) -> "_Source":
        return replace(self, reading=replace(self.reading, warn=warn))

    def about(self, text: str) -> str:
        name = str(self.path)
        return text if text.startswith((f"{name}:", f"{name} ", f"{name},")) else f"{name}: {text}"

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except GreatError as error:
            raise type(error)(self.about(str(error))) from error


class Recordings:
    """They follow each other in the `stream`, as if the clock had been restarted between them.

    Several are read twice, since their common period is known only once all have been read.
    `part` has --start and --end, which count in each.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        signals: SignalSettings,
        reading: ReadOptions,
        part: tuple[float, float],
    ) -> None:
        self._warn, self._stack = reading.warn, ExitStack()
        self._sources = [_Source(path, signals, reading, part) for path in paths]
        self._surveys: list[Survey] = []
        self._clocks: list[dict[str, str]] = []
        # Of the recordings that the stream has reached.
        self.places: list[Place] = []
        # The name of the one whose steps `split` is giving.
        self.current = ""

    def close(self) -> None:
        self._stack.close()

    @property
    def paths(self) -> list[Path]:
        """Once there is a `stream`, these are without repeats."""
        return [source.path for source in self._sources]

    @property
    def clocks(self) -> dict[str, str]:
        """What gave each topic its times."""
        topics = dict.fromkeys(topic for own in self._clocks for topic in own)
        return {
            topic: " or ".join(dict.fromkeys(own[topic] for own in self._clocks if topic in own))
            for topic in topics
        }

    def stream(self) -> Stream:
        if len(self._sources) > 1:
            self._match(self._surveyed())
            return self._joined(self._sources, self.places)
        stream = self._stack.enter_context(self._opened(self._sources[0]))[0]
        self.places.append(Place(str(self._sources[0].path), 0, 0, stream.start))
        return stream

    def stream_beside(self, reference: Path) -> tuple[Stream, Stream]:
        """The `stream`, and all of another recording with the same signals and period."""
        other = replace(self._sources[0], path=reference, part=WHOLE)
        with other.named_in_errors():
            survey = self._survey(other)
        self._match([*self._surveyed(), (other, survey)])
        if all(each.is_snapshots for each in self._surveys):
            self._drop_snapshots_timings()
        other = self._sources.pop()
        return self._joined(self._sources, self.places), self._joined([other], [])

    def stream_at(self, period: int, like: Path, *, has_timings: bool) -> Stream:
        """The `stream`, at the period of that file if its own is clearly shorter."""
        self._match(self._surveyed())
        if max(survey.period for survey in self._surveys) < (1 - state.SAME_PERIOD) * period:
            pairs = zip(self._sources, self._surveys, strict=True)
            self._sources = [self._slowed(*pair, period, like) for pair in pairs]
            self._surveys = [survey._replace(period=period) for survey in self._surveys]
        if not has_timings:
            self._drop_snapshots_timings()
        return self._joined(self._sources, self.places)

    def reread(self, inputs: list[str]) -> Stream:
        """The same samples with other inputs. The first reading has given the warnings."""
        sources = [each.warning(_ignore).with_signals(inputs=(*inputs,)) for each in self._sources]
        if self._surveys:
            return self._joined(sources, [])
        return self._stack.enter_context(self._opened(sources[0]))[0]

    def split(self, steps: Iterable[Step]) -> Iterator[tuple[Place, Iterator[Step]]]:
        """The stream's steps, recording by recording."""

        def place_of(numbered: tuple[int, Step]) -> Place:
            return next(place for place in reversed(self.places) if place.samples <= numbered[0])

        for place, own in groupby(enumerate(steps), place_of):
            self.current = place.name
            yield place, (step for _, step in own)

    @contextmanager
    def _opened(self, source: _Source) -> Iterator[tuple[Stream, str]]:
        """Its stream, and the name of a table's time column."""
        with closing(open_source(source.path, source.reading)) as opened:
            stream = stream_of(opened, source.signals)
            if source.part != WHOLE:
                stream = excerpt(stream, *source.part)

            def samples(all_samples: Iterator[Sample]) -> Iterator[Sample]:
                yield from all_samples
                self._clocks.append(getattr(opened, "clocks", {}))

            column = opened.time_name if isinstance(opened, Table) and stream.timed else ""
            yield replace(stream, samples=samples(stream.samples)), column

    def _surveyed(self) -> list[tuple[_Source, Survey]]:
        """Each by itself, which gives its warnings. A repeat would seem to confirm the first."""
        found: dict[bytes, tuple[_Source, Survey]] = {}
        for source in self._sources:
            with source.named_in_errors():
                survey = self._survey(source)
            if survey.digest in found:
                first = found[survey.digest][0].path
                self._warn(f"{source.path} has the same samples as {first}, so they count once")
            found.setdefault(survey.digest, (source, survey))
        return list(found.values())

    def _survey(self, source: _Source) -> Survey:
        named, digest = (
            source.warning(lambda text: self._warn(source.about(text))),
            hashlib.sha256(),
        )
        with self._opened(named) as (stream, time_column):
            is_snapshots = True
            for sample in stream.samples:
                digest.update(array("d", sample.inputs + sample.outputs))
                is_snapshots &= len({timing.age for timing in sample.timings}) < 2
            times = stream.period, stream.start, stream.output_interval(), stream.timed
            return Survey(
                stream.input_names,
                stream.output_names,
                *times,
                time_column,
                digest.digest(),
                is_snapshots,
            )

    def _match(self, surveyed: list[tuple[_Source, Survey]]) -> None:
        """Settle how each is read, so that all have the same signals and the same period."""
        # At a shorter period than its own, a recording's outputs would only repeat.
        slowest, pace = max(surveyed, key=lambda pair: (pair[1].timed, pair[1].period))
        self._sources, self._surveys = [], [survey for _, survey in surveyed]
        for source, survey in surveyed:
            with source.named_in_errors():
                source = self._with_same_signals(source.warning(_ignore), survey, *surveyed[0])
                if pace.timed and not (survey.timed or source.signals.sample_period):
                    raise SignalError(
                        f"no time is known, unlike in {slowest.path}; name its time column with "
                        "--time, or give its rows' spacing with --sample-period"
                    )
            if survey.period < (1 - SAME_PERIOD) * pace.period:
                source = self._slowed(source, survey, pace.period, slowest.path)
            self._sources.append(source)

    def _slowed(self, source: _Source, survey: Survey, period: int, like: Path) -> _Source:
        self._warn(
            f"{source.path} has a sample every {survey.period / SECOND:g} s, and is read "
            f"every {period / SECOND:g} s, like {like}"
        )
        source = source.with_signals(sample_period=period / SECOND)
        # A time column that was only guessed would give way to the period.
        column = survey.time_column or source.reading.time_column
        return replace(source, reading=replace(source.reading, time_column=column))

    def _drop_snapshots_timings(self) -> None:
        """The rows between a finer log's samples would make its commands seem to come earlier."""
        self._sources = [
            replace(source, keeps_timings=not survey.is_snapshots)
            for source, survey in zip(self._sources, self._surveys, strict=True)
        ]

    def _with_same_signals(
        self, source: _Source, own: Survey, first: _Source, wanted: Survey
    ) -> _Source:
        """A signal such as position[:] may stand for other joints in each, or in another order."""
        names, wanted_names = own.inputs + own.outputs, wanted.inputs + wanted.outputs
        if names == wanted_names:
            return source
        if set(wanted_names) <= set(names):
            return source.with_signals(inputs=(*wanted.inputs,), outputs=(*wanted.outputs,))
        text = f"its signals are {', '.join(names)}, and not {', '.join(wanted_names)}"
        if (len(own.inputs), len(own.outputs)) != (len(wanted.inputs), len(wanted.outputs)):
            raise SignalError(f"{text} as in {first.path}")
        self._warn(source.about(f"{text} as in {first.path}; they are matched in this order"))
        return source

    def _joined(self, sources: list[_Source], places: list[Place]) -> Stream:
        """Only one is open at a time. `places` is filled as they are reached."""
        first, period = self._surveys[0], max(survey.period for survey in self._surveys)
        interval = max(survey.output_interval for survey in self._surveys)
        counters: list[Callable[[], dict[str, int]]] = []

        def samples() -> Generator[Sample, None, None]:
            count = time = 0
            for source in sources:
                with source.named_in_errors(), self._opened(source) as (stream, _):
                    places.append(Place(str(source.path), count, time, stream.start))
                    counters.append(stream.counts)
                    for sample in stream.samples:
                        if count == places[-1].samples:
                            sample = replace(sample, missed=None)
                        if not source.keeps_timings:
                            sample = replace(sample, timings=[])
                        count, time = count + 1, time + 1 + (sample.missed or 0)
                        yield sample
                    # A copy lets go of the source, which may be large.
                    counters[-1] = stream.counts().copy

        def counts() -> dict[str, int]:
            total: Counter[str] = Counter()
            for counter in counters:
                total.update(counter())
            return dict(total)

        return Stream(
            input_names=first.inputs,
            output_names=first.outputs,
            measured_period=lambda: period,
            samples=self._stack.enter_context(closing(samples())),
            counts=counts,
            start=first.start,
            output_interval=lambda: interval,
            timed=any(survey.timed for survey in self._surveys),
        )


def _ignore(_: str) -> None:
    pass
