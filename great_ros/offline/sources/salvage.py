"""Front-to-back readers for bags without a usable index, as a killed recorder leaves them."""

import bz2
import heapq
import math
import os
import shutil
import sqlite3
import struct
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from enum import IntEnum
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Recorders write nearly in order of time; this many nanoseconds of disorder are put right.
DISORDER = 1_000_000_000
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}
_ROS_SCHEMAS = (b"ros2msg", b"ros2idl", b"omgidl", b"ros1msg")
# A message starts with its channel, a counter, and when it was logged and published.
_MCAP_MESSAGE = struct.Struct("<HIQQ")
_DAMAGE = (
    struct.error,
    zstd.ZstdError,
    sqlite3.Error,
    RuntimeError,
    OSError,
    ValueError,
    KeyError,
    EOFError,
)


class Mcap(IntEnum):
    """The opcodes of an MCAP file's records."""

    FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, CHUNK_INDEX = 2, 3, 4, 5, 6, 8


@dataclass(frozen=True)
class TopicType:
    """A topic with its type, whose definition is empty if the bag has none."""

    topic: str
    name: str
    definition: str
    ros1: bool = False
    # How its messages are serialized, if not as ROS does it.
    foreign_encoding: str = ""


Record = tuple[TopicType, int, bytes]


def foreign_encoding(encoding: str) -> str:
    return "" if encoding.lower() in ("cdr", "ros1") else encoding


class Scan:
    """The messages up to the first damage. A first pass counts them."""

    def __init__(self, records: Callable[[], Iterator[Record]], sort: bool = False) -> None:
        self._records, self._sort = records, sort
        self.counts: Counter[TopicType] = Counter()
        self.complete = self.ordered = True
        newest = 0
        for kind, time, _ in self._until_damage():
            self.counts[kind] += 1
            newest = max(newest, time)
            self.ordered &= time >= newest - DISORDER

    def messages(self, topics: set[str]) -> Iterator[Record]:
        # A whole file is put fully in order, as its index would, at a cost in memory.
        disorder = math.inf if self.complete and self._sort and not self.ordered else DISORDER
        waiting: list[tuple[int, int, Record]] = []
        for index, record in enumerate(self._until_damage()):
            if record[0].topic in topics:
                heapq.heappush(waiting, (record[1], index, record))
                while waiting[0][0] < record[1] - disorder:
                    yield heapq.heappop(waiting)[2]
        yield from (record for _, _, record in sorted(waiting))

    def _until_damage(self) -> Iterator[Record]:
        try:
            yield from self._records()
        except _DAMAGE:
            self.complete = False


def _take(file: BinaryIO, size: int) -> bytes:
    """Read up to `size` bytes in pieces, since a damaged length may be vast."""
    pieces = []
    while size > 0 and (piece := file.read(min(size, 2**24))):
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)


def _sized(file: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", file.read(4))
    if len(data := _take(file, size)) < size:
        raise EOFError
    return data


def _inflate(compression: bytes, data: bytes) -> BinaryIO:
    """Decompress as much of a chunk as there is."""
    plain = compression in (b"", b"none")
    return BytesIO(data if plain else _DECOMPRESSORS[compression]().decompress(data))


def _mcap_topic(topic: str, serialization: str, name: str, definition: str) -> TopicType:
    ros1 = serialization == "ros1"
    if ros1 and name.count("/") == 1:
        name = name.replace("/", "/msg/")
    return TopicType(topic, name, definition, ros1, foreign_encoding(serialization))


def _mcap_walk(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each record's opcode and content. Of a chunk that is cut off, as much as there is."""
    while head := file.read(9):
        opcode, size = struct.unpack("<BQ", head)
        data = _take(file, size)
        if len(data) == size or opcode == Mcap.CHUNK:
            yield opcode, data
        if len(data) < size or opcode == 0:
            raise EOFError


def mcap_records(path: Path) -> Iterator[Record]:
    """The mcap library's stream reader would lose all of a chunk that is cut off."""
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, TopicType] = {}

    def messages(opcode: int, data: bytes) -> Iterator[Record]:
        body = BytesIO(data)
        if opcode == Mcap.MESSAGE:
            key, _, time, _ = _MCAP_MESSAGE.unpack_from(data)
            yield channels[key], time, data[_MCAP_MESSAGE.size :]
        elif opcode == Mcap.CHUNK:
            # Two times, a size and a checksum come first, and a size before the records.
            body.seek(28)
            for inner in _mcap_walk(_inflate(_sized(body), body.read()[8:])):
                yield from messages(*inner)
        elif opcode == Mcap.SCHEMA:
            (key,) = struct.unpack("<H", body.read(2))
            name, encoding, definition = (_sized(body) for _ in range(3))
            known = encoding in _ROS_SCHEMAS
            schemas[key] = name.decode(), definition.decode(errors="replace") if known else ""
        elif opcode == Mcap.CHANNEL:
            key, schema = struct.unpack("<HH", body.read(4))
            topic, serialization = (_sized(body).decode() for _ in range(2))
            channels[key] = _mcap_topic(topic, serialization, *schemas.get(schema, ("", "")))

    with path.open("rb") as file:
        file.seek(8)
        for opcode, data in _mcap_walk(file):
            if opcode == Mcap.FOOTER:
                return
            yield from messages(opcode, data)
    raise EOFError


def mcap_indexed_channels(path: Path) -> list[set[int]]:
    """For each chunk in a whole file's summary, the channels whose messages have an index."""
    with path.open("rb") as file:
        # The footer ends in two offsets, a checksum and the magic bytes.
        file.seek(-28, os.SEEK_END)
        if not (summary_start := int.from_bytes(file.read(8), "little")):
            return []
        file.seek(summary_start)
        summary = takewhile(lambda record: record[0] != Mcap.FOOTER, _mcap_walk(file))
        # Two times, an offset and a length come before the map from channels to offsets.
        maps = [
            _sized(BytesIO(data[32:])) for opcode, data in summary if opcode == Mcap.CHUNK_INDEX
        ]
    return [{channel for channel, _ in struct.iter_unpack("<HQ", pairs)} for pairs in maps]


def ros1_records(path: Path) -> Iterator[Record]:
    connections: dict[bytes, TopicType] = {}

    def fields(data: bytes) -> dict[bytes, bytes]:
        file, found = BytesIO(data), {}
        while file.tell() < len(data):
            key, _, value = _sized(file).partition(b"=")
            found[key] = value
        return found

    def walk(file: BinaryIO) -> Iterator[Record]:
        indexed = True
        while file.read(1):
            file.seek(-1, 1)
            header = fields(_sized(file))
            if header[b"op"] == b"\x05":
                # A chunk that was still open has no length yet, and runs to the end.
                (size,) = struct.unpack("<I", file.read(4))
                yield from walk(
                    _inflate(header[b"compression"], data := _take(file, size or 2**32))
                )
                if len(data) != size:
                    raise EOFError
                continue
            data = _sized(file)
            if header[b"op"] == b"\x03":
                indexed = 0 < int.from_bytes(header[b"index_pos"], "little") <= path.stat().st_size
            elif header[b"op"] == b"\x07":
                details = fields(data)
                name, definition = (
                    details[b"type"].decode(),
                    details[b"message_definition"].decode(),
                )
                topic = header[b"topic"].decode()
                connections[header[b"conn"]] = TopicType(
                    topic, name.replace("/", "/msg/"), definition, True
                )
            elif header[b"op"] == b"\x02":
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data
        if not indexed:
            raise EOFError

    with path.open("rb") as file:
        file.readline(20)
        yield from walk(file)


def sqlite_records(path: Path, scratch: Path) -> Iterator[Record]:
    # SQLite writes to a database while it recovers it, so it gets a copy.
    copy = scratch / f"recovered-{path.name}"
    if not copy.exists():
        for suffix in ("", "-wal", "-journal"):
            if Path(f"{path}{suffix}").exists():
                shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    with closing(sqlite3.connect(copy)) as database:
        # This also lifts the check of the file's length.
        database.execute("PRAGMA writable_schema = ON")
        definitions = {}
        if database.execute("PRAGMA table_info(message_definitions)").fetchall():
            definitions = dict(
                database.execute(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        topics = {
            key: TopicType(topic, name, definitions.get(name, ""))
            for key, topic, name in database.execute("SELECT id, name, type FROM topics")
        }
        for key, time, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        ):
            yield topics[key], time, data
