"""Files that appear whole or not at all."""

import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from great_ros.errors import FileError

# In bytes. A file's name may have 255, and a hidden name beside it adds some.
LONG_NAME = 200


def real_path(path: Path) -> Path:
    """Unlike `Path.resolve`, this leaves it to the file's first use to report a symlink loop."""
    return Path(os.path.realpath(path))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in any error of the system's."""
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error


def check_target(path: Path, force: bool) -> None:
    """Fail before the work, not after it, if the result could not be written."""
    with writing(path):
        if not path.parent.is_dir():
            raise FileError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.exists() and not force:
            raise FileError(f"{path} exists; give --force to replace it")
        with scratch_for(path) as trial:
            trial.write_bytes(b"\0")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which takes the place of `path` on success."""
    with writing(path), scratch_for(path) as scratch:
        yield scratch
        put_in_place(scratch, path)


@contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """Yield a path of the same name in a hidden folder beside `path`, which goes afterwards."""
    with suppress(FileNotFoundError):
        if stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise FileError(f"cannot write {path}: it is not a regular file")
    prefix = hidden_beside(path, "partial-")
    with tempfile.TemporaryDirectory(prefix=prefix.name, dir=prefix.parent) as folder:
        yield Path(folder) / real_path(path).name


def put_in_place(scratch: Path, path: Path) -> None:
    path = real_path(path)
    if scratch.is_file():
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
    if scratch.is_file() or not path.exists():
        scratch.replace(path)
        return
    # A folder cannot be renamed over anything, so the old one moves into the scratch folder.
    old = Path(tempfile.mkdtemp(dir=scratch.parent)) / path.name
    try:
        path.rename(old)
        scratch.rename(path)
    finally:
        if not path.exists():
            old.rename(path)


def remove_scratch(path: Path) -> None:
    """Remove what a killed writer of `path` left behind."""
    prefix = hidden_beside(path, "partial-")
    for entry in prefix.parent.glob(".*.partial-*"):
        if entry.name.startswith(prefix.name):
            shutil.rmtree(entry, ignore_errors=True)


def hidden_beside(path: Path, ending: str) -> Path:
    """`.NAME.ending` in the folder where `path` really is."""
    path = real_path(path)
    encoded = os.fsencode(path.name)
    name = path.name if len(encoded) < LONG_NAME else hashlib.sha256(encoded).hexdigest()
    return path.parent / f".{name}.{ending}"
