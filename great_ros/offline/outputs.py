"""The files that a replay writes. Each appears whole or not at all, and fails on its own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from great_ros.atomic import put_in_place, scratch_for, writing
from great_ros.core.results import Status
from great_ros.errors import FileError, GreatError
from great_ros.offline.bag_output import BagOutput
from great_ros.offline.csv_output import CsvOutput
from great_ros.offline.replay import Step

MakeWriter = Callable[[Path], CsvOutput | BagOutput]


class Outputs:
    """Keeps count of what has failed, so that the other files can still be written."""

    def __init__(self) -> None:
        self.failures: dict[Path, GreatError] = {}

    @contextmanager
    def attempt(self, path: Path) -> Iterator[None]:
        """A failure within this is noted as that of `path`, and goes no further."""
        try:
            with writing(path):
                yield
        except GreatError as error:
            self.failures[path] = error

    def raise_failures(self) -> None:
        errors = list(self.failures.values())
        if errors:
            raise errors[0] if len(errors) == 1 else FileError("; ".join(map(str, errors)))


class StreamedOutput:
    """A file that is written sample by sample. Unless `finish` is called, `close` discards it."""

    def __init__(self, outputs: Outputs, path: Path, make_writer: MakeWriter) -> None:
        self._outputs, self._path, self._cleanup = outputs, path, ExitStack()
        self._writer: CsvOutput | BagOutput | None = None
        with outputs.attempt(path), ExitStack() as stack:
            self._scratch = stack.enter_context(scratch_for(path))
            self._writer = make_writer(self._scratch)
            self._cleanup = stack.pop_all()

    def record(self, step: Step, status: Status | None) -> None:
        if self._writer:
            with self._outputs.attempt(self._path):
                self._writer.record(step, status)
            if self._path in self._outputs.failures:
                # At once, since the others may need the room on the disk.
                self.close()

    def finish(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with self._outputs.attempt(self._path), self._cleanup:
                writer.close()
                put_in_place(self._scratch, self._path)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        with self._cleanup, suppress(OSError):
            if writer:
                writer.close()
