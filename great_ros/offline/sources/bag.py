"""A ROS 1 or ROS 2 bag as a source."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError

from great_ros.errors import FileError, SignalError, suggest
from great_ros.offline.progress import progress
from great_ros.offline.sources.bag_files import BagFile, storage_files
from great_ros.offline.sources.message_types import Decoder, decoder
from great_ros.offline.sources.salvage import Record, TopicType
from great_ros.offline.sources.stream import ReadOptions, Stream
from great_ros.signals.sample import Sample
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SignalSettings

# rclpy leaves spare bytes after a message that it serializes, which rosbags refuses.
MOST_PADDING = 32


class Bag:
    """Streams its messages, and decodes only those that are asked for."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self._decoders: dict[TopicType, Decoder] = {}
        self._undecodable: set[TopicType] = set()
        # What gave each topic its times, once a stream has ended.
        self.clocks: dict[str, str] = {}
        # When the last message that a stream has taken was received.
        self._received = 0
        self._files: list[BagFile] = []
        failures = []
        with ExitStack() as stack:
            for file in storage_files(path, options.warn):
                try:
                    self._files.append(BagFile(file, stack, options.warn))
                except FileError as error:
                    failures.append(error)
            if not self._files:
                raise failures[0]
            self._stack = stack.pop_all()
        for failure in failures:
            options.warn(str(failure))
        self.counts: Counter[TopicType] = Counter()
        for bag_file in self._files:
            self.counts.update(bag_file.counts)

    def close(self) -> None:
        self._stack.close()

    def records(self, topics: set[str]) -> Iterator[Record]:
        total = sum(count for kind, count in self.counts.items() if kind.topic in topics)
        records = chain.from_iterable(file.messages(topics) for file in self._files)
        yield from progress(records, "reading", total)

    def decode(self, kind: TopicType, data: bytes) -> Any:
        """The message, or None if the bytes do not fit its type."""
        if kind not in self._decoders:
            self._decoders[kind] = decoder(kind, self.options)
        for padding in range(0, 1 if kind.ros1 else MOST_PADDING + 1, 4):
            with suppress(SerdeError, ValueError, IndexError):
                return self._decoders[kind](data[: len(data) - padding])
        if kind not in self._undecodable:
            self._undecodable.add(kind)
            self.options.warn(
                f"skipping messages on {kind.topic} that do not decode as {kind.name}"
            )
        return None

    def stream(self, settings: SignalSettings) -> Stream:
        sampler, began = Sampler(settings, self.options.warn), self._first_message_time()
        samples = self._samples(sampler)
        first = next(samples, None)
        if first is None or sampler.aligner is None:
            raise SignalError(f"no sample can be made from {self.path}: {_cause(sampler)}")
        names = sampler.input_names, sampler.output_names
        aligner = sampler.aligner
        # The samples may be on another clock, so go back from the newest message by their age.
        age = max(output.newest or first.time for output in aligner.outputs) - first.time
        start = max(self._received - age - began, 0)
        samples = chain([first], samples)
        return Stream(
            *names,
            lambda: aligner.period,
            samples,
            sampler.event_counts,
            start,
            aligner.output_interval,
        )

    def _first_message_time(self) -> int:
        topics = {kind.topic for kind in self.counts}
        return next((time for _, time, _ in self._files[0].messages(topics)), 0)

    def _find(self, topic: str) -> str:
        """The bag's name for a topic, which may be given relative to a namespace."""
        names = sorted({kind.topic for kind in self.counts})
        relative = topic.lstrip("~/")
        found = [name for name in names if name.lstrip("/") == relative]
        if not found and not topic.startswith("/"):
            found = [name for name in names if name.endswith(f"/{relative}")]
        if len(found) != 1:
            cause = "several topics match" if found else "no topic"
            raise SignalError(f"{cause} '{topic}' in {self.path}; {suggest(topic, found or names)}")
        return found[0]

    def _samples(self, sampler: Sampler) -> Iterator[Sample]:
        aliases: dict[str, list[str]] = {}
        for topic in sampler.topics:
            aliases.setdefault(self._find(topic), []).append(topic)
        clock_problem = ""
        for kind, time, data in self.records(set(aliases)):
            if (message := self.decode(kind, data)) is None:
                continue
            for topic in aliases[kind.topic]:
                # Another topic's message says nothing of the outputs' age.
                if topic in sampler.output_topics:
                    self._received = time
                samples = sampler.push(topic, message, time)
                sampler.raise_lasting_problem()
                clock_problem = sampler.clocks.problem or clock_problem
                yield from samples
            if sampler.aligner and sampler.aligner.grid.refusal:
                raise SignalError(sampler.aligner.grid.refusal)
        yield from sampler.finish()
        self.clocks = sampler.clock_names()
        if sampler.aligner and sampler.aligner.counts["samples"]:
            for text in filter(None, [clock_problem, *sampler.remarks(), *sampler.advice()]):
                self.options.warn(text)


def _cause(sampler: Sampler) -> str:
    """Why there is no sample."""
    if (flag := sampler.flag) and not flag.has_been_on:
        return "; ".join([flag.reason(), *map(str, sampler.problems.values())])
    during = f" while {sampler.settings.engaged} is true" if flag else ""
    return sampler.obstacle() or f"the inputs and the outputs do not overlap in time{during}"
