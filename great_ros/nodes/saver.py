"""The node's state file, written beside the loop."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from great_ros.atomic import check_target, remove_scratch
from great_ros.core.identifier import Identifier
from great_ros.core.state.file import Snapshot, StateFile, identity_of, snapshot
from great_ros.errors import FileError


class Saver:
    """Loads at start and saves in a thread. A file that it has refused is never written."""

    def __init__(self, path: str) -> None:
        self.file = StateFile(Path(path).expanduser())
        self.stored: Snapshot | None = None
        self.refusal = ""
        self.failure = ""
        self.saves = 0
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[str] | None = None
        try:
            remove_scratch(self.file.path)
            if self.file.exists:
                self.stored = self.file.read()
            else:
                check_target(self.file.path, force=True)
        except (FileError, OSError) as error:
            self.refusal = str(error)

    def check(self, wanted: dict[str, Any]) -> Snapshot | None:
        """Return the stored state if it agrees with all that is known so far."""
        if self.stored is not None:
            try:
                self.file.check(self.stored, wanted)
            except FileError as error:
                self.stored, self.refusal = None, str(error)
        return self.stored

    def load(self, fresh: Identifier, signals: dict[str, Any]) -> Identifier | None:
        """Return the stored identifier if it can stand in for the fresh one."""
        stored, self.stored = self.check(identity_of(fresh, signals)), None
        if stored is None:
            return None
        try:
            return self.file.restore(stored, Identifier)
        except FileError as error:
            self.refusal = str(error)
            return None

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def remark(self) -> str:
        return (
            f"state file refused, running without it: {self.refusal}"
            if self.refusal
            else self.failure
        )

    def save(self, identifier: Identifier, signals: dict[str, Any]) -> "Future[str]":
        """Copy the state now and write it later. The result is an error message, or empty."""
        self._writing = self._writer.submit(self._write, snapshot(identifier, signals))
        return self._writing

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, state: Snapshot) -> str:
        if self.refusal:
            return self.remark
        try:
            self.file.save(state)
        except (FileError, OSError) as error:
            self.failure = f"saving failed: {error}"
        else:
            self.failure, self.saves = "", self.saves + 1
        return self.failure
