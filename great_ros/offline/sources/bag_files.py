"""The storage files of a bag, read without its metadata, which is often missing or stale."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2

from great_ros.errors import FileError
from great_ros.offline.sources import salvage
from great_ros.offline.sources.salvage import Record, Scan, TopicType, zstd
from great_ros.offline.sources.table_set import table_files

_MAGIC = {
    ".mcap": b"\x89MCAP",
    ".db3": b"SQLite format",
    ".bag": b"#ROSBAG",
    ".zstd": b"\x28\xb5\x2f\xfd",
}
_SUFFIXES = (*_MAGIC, ".active")
_RECOVERY = {
    ".mcap": "try 'mcap recover', then 'ros2 bag reindex'",
    ".db3": "try sqlite3's '.recover', then 'ros2 bag reindex'",
    ".bag": "try 'rosbag reindex'",
}


def _format_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    return next((suffix for suffix, magic in _MAGIC.items() if start.startswith(magic)), "")


def is_bag(path: Path) -> bool:
    """A folder is one unless it has tables and nothing of a bag."""
    if not path.is_dir():
        return path.suffix in _SUFFIXES or (path.is_file() and bool(_format_of(path)))
    tables = table_files(path)
    only_notes = all(file.suffix == ".txt" for file in tables)
    return (
        not tables
        or any(file.suffix in _SUFFIXES and file.is_file() for file in path.iterdir())
        or (only_notes and any(path.glob("*/metadata.yaml")))
    )


def storage_files(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """The parts of a split bag in their order, in which _10 comes after _9."""
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.is_file() and file.suffix in _SUFFIXES]
    files = [
        file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)
    ]
    if not files:
        inner = sorted(file.parent.name for file in path.glob("*/metadata.yaml"))
        hint = f"; name one of the bags in it: {', '.join(inner)}" if inner else ""
        raise FileError(f"{path} holds no .mcap, .db3 or .bag file and no table{hint}")
    with suppress(OSError):
        listed = re.findall(
            r"([^\s/]+\.(?:mcap|db3))", (path / "metadata.yaml").read_text(errors="replace")
        )
        absent = set(listed) - {file.name.removesuffix(".zstd") for file in files}
        if absent and len(set(listed)) > len(files):
            warn(f"{path} lacks {', '.join(sorted(absent))}; using the other parts")
    return sorted(
        files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name)
    )


def _is_indexed(mcap: Path, connections: list[Any]) -> bool:
    """rosbags passes over chunks without message indexes, and channels that the summary omits."""
    listed = {connection.id for connection in connections if connection.msgcount}
    chunks = salvage.mcap_indexed_channels(mcap)
    return bool(chunks) and all(channels and channels <= listed for channels in chunks)


class BagFile:
    """One storage file: through rosbags if it has an index, and otherwise as far as it goes."""

    def __init__(self, path: Path, stack: ExitStack, warn: Callable[[str], None]) -> None:
        self.path, self._stack, self._warn = path, stack, warn
        self.counts: Counter[TopicType] = Counter()
        self._reader: Any = None
        self._scan: Scan | None = None
        self._scratch = Path(stack.enter_context(TemporaryDirectory()))
        self._data = self._decompressed() if _format_of(path) == ".zstd" else path
        self._format = _format_of(self._data)
        if self._format not in _RECOVERY:
            cause = (
                "it is not a bag"
                if self._data.stat().st_size
                else "it is empty, so the recorder was killed before it wrote anything"
            )
            raise FileError(
                f"nothing can be read from {path}: {cause}; record it again or restore a copy"
            )

        if self._format == ".bag":
            # rosbags keeps the index of every ROS 1 message in memory, so scan where that will do.
            self._scan = Scan(self._records())
            if not self._scan.ordered and self._open(rosbag1.Reader):
                self._scan = None
        elif self._has_journal() or not self._open(rosbag2.Reader):
            self._scan = Scan(self._records(), sort=self._format == ".mcap")
        if self._scan is None:
            return
        self.counts = self._scan.counts
        # A database is scanned only when it was not closed, but an mcap may just lack an index.
        whole = self._scan.complete and self._format != ".db3"
        if not self.counts and not (whole and self._format == ".mcap"):
            raise FileError(
                f"{path} is truncated or damaged and no message can be read; "
                f"{_RECOVERY[self._format]}"
            )
        if not whole:
            warn(
                f"{path} is truncated or was not closed; using the {self.counts.total()} "
                "messages that can be read"
            )

    def messages(self, topics: set[str]) -> Iterator[Record]:
        for kind, time, data in (
            self._scan.messages(topics) if self._scan else self._indexed(topics)
        ):
            # No CDR message starts with zstd's magic number.
            if not kind.ros1 and data[:4] == _MAGIC[".zstd"]:
                with suppress(zstd.ZstdError):
                    data = zstd.decompress(data)
            yield kind, time, data

    def _indexed(self, topics: set[str]) -> Iterator[Record]:
        connections = self._reader.connections
        kinds = {connection.id: self._kind(connection) for connection in connections}
        wanted = [connection for connection in connections if connection.topic in topics]
        read = 0
        try:
            for connection, time, data in self._reader.messages(wanted) if wanted else ():
                read += 1
                yield kinds[connection.id], time, data
        except Exception as error:  # On damage, rosbags passes on whatever its decoders raise.
            self._warn(
                f"{self.path} is damaged after {read} messages ({error}); {_RECOVERY[self._format]}"
            )

    def _kind(self, connection: Any) -> TopicType:
        encoding = salvage.foreign_encoding(getattr(connection.ext, "serialization_format", ""))
        ros1 = self._format == ".bag"
        return TopicType(
            connection.topic, connection.msgtype, connection.msgdef.data, ros1, encoding
        )

    def _has_journal(self) -> bool:
        journals = (Path(f"{self._data}{suffix}") for suffix in ("-wal", "-journal"))
        return any(journal.exists() and journal.stat().st_size for journal in journals)

    def _open(self, reader: Callable[[Path], Any]) -> bool:
        # rosbags goes by the suffix, and puts the path in a URI without quoting it.
        link = self._scratch / f"bag{self._format}"
        link.symlink_to(self._data.resolve())
        try:
            self._reader = self._stack.enter_context(reader(link))
            if self._format == ".mcap" and not _is_indexed(self._data, self._reader.connections):
                return False
        except Exception:  # As above; the scan then says what is wrong.
            return False
        for connection in self._reader.connections:
            self.counts[self._kind(connection)] += connection.msgcount
        return True

    def _records(self) -> Callable[[], Iterator[Record]]:
        if self._format == ".db3":
            return partial(salvage.sqlite_records, self._data, self._scratch)
        return partial(
            salvage.mcap_records if self._format == ".mcap" else salvage.ros1_records, self._data
        )

    def _decompressed(self) -> Path:
        target = self._scratch / "decompressed"
        try:
            with (
                zstd.open(self.path) as source,
                target.open("wb") as file,
                suppress(EOFError, zstd.ZstdError),
            ):
                while piece := source.read1(2**16):
                    file.write(piece)
        except OSError as error:
            raise FileError(f"cannot decompress {self.path}: {error.strerror}") from error
        return target
