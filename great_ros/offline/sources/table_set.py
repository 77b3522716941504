"""Several tables as one recording: a folder, a ULog or a MATLAB file."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

from great_ros.errors import FileError, GreatError, SignalError, suggest
from great_ros.offline.sources.formats import table_format
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.sources.table import Table, TableColumn
from great_ros.offline.sources.text_columns import TextColumns

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
Topic = tuple[str, Callable[[], Table]]


class TableSet:
    """A signal is a topic, a point and a column. A table is opened when it is first needed."""

    def __init__(self, path: Path, topics: Sequence[Topic], options: ReadOptions) -> None:
        self.path, self.options = path, options
        self._topics = [(name, cache(opener)) for name, opener in topics]

    def close(self) -> None:
        """The files were read whole."""

    def tables(self) -> Iterator[Table]:
        """Those that can be read. A folder may hold notes as well."""
        failures = []
        for _, opener in self._topics:
            try:
                yield opener()
            except GreatError as error:
                failures.append(error)
        if len(failures) == len(self._topics):
            raise failures[0]
        for failure in failures:
            self.options.warn(f"leaving out a table: {failure}")

    def find(self, signal: str) -> TableColumn:
        failures = []
        # A topic's name may have points in it too, so the longest goes first.
        for topic, opener in sorted(self._topics, key=lambda topic: -len(topic[0])):
            name = signal if not topic else signal.removeprefix("/")
            if topic and not name.startswith(f"{topic}."):
                continue
            table = opener()
            try:
                return table.find(name[len(topic) + 1 :] if topic else name)
            except SignalError as error:
                failures += [error] * bool(topic)
        if failures:
            raise failures[0]
        choices = [
            choice
            for topic, opener in self._topics
            for choice in ([f"{topic}.COLUMN"] if topic else opener().names)
        ]
        raise SignalError(f"no signal '{signal}' in {self.path}; {suggest(signal, choices)}")


def table_files(folder: Path) -> list[Path]:
    """The tables in a folder, without the hidden files that macOS and editors leave."""
    try:
        return sorted(
            file
            for file in folder.iterdir()
            if file.suffix.lower() in TABLE_SUFFIXES and file.is_file() and file.name[0] != "."
        )
    except OSError as error:
        raise FileError(f"cannot read {folder}: {error.strerror}") from error


def open_folder(folder: Path, options: ReadOptions) -> TableSet:
    def open_file(file: Path, topic: str) -> Table:
        if table_format(file) != "text":
            raise FileError(f"{file} is a recording of its own; name it in place of the folder")
        return Table(file, TextColumns(file, options), options, topic)

    files = table_files(folder)
    stems = [file.stem for file in files]
    topics = {file.stem if stems.count(file.stem) == 1 else file.name: file for file in files}
    openers = [(topic, partial(open_file, file, topic)) for topic, file in topics.items()]
    return TableSet(folder, openers, options)
