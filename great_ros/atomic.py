"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from great_ros.errors import FileError


def check_target(path: Path, force: bool) -> None:
    """Fail before the work, not after it, if the result could not be written."""
    if not path.parent.is_dir():
        raise FileError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not force:
        raise FileError(f"{path} exists; give --force to replace it")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which takes the place of `path` on success."""
    try:
        path = path.resolve()
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise FileError(f"cannot write {path}: it is not a regular file")
        with tempfile.TemporaryDirectory(prefix=scratch_prefix(path), dir=path.parent) as folder:
            scratch = Path(folder) / path.name
            yield scratch
            if scratch.is_file():
                with scratch.open("rb+") as file:
                    os.fsync(file.fileno())
            elif path.exists():
                # A folder cannot be renamed over anything; the old one goes with the scratch.
                path.rename(Path(folder) / f"{path.name}.old")
            os.replace(scratch, path)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error


def scratch_prefix(path: Path) -> str:
    return f".{path.name}.partial-"


def remove_scratch(path: Path) -> None:
    """Remove what a killed writer of `path` left behind."""
    path = path.resolve()
    for entry in path.parent.glob(".*.partial-*"):
        if entry.name.startswith(scratch_prefix(path)):
            shutil.rmtree(entry, ignore_errors=True)
