"""An identifier's whole state as a versioned npz file, without pickle.

Each stateful class lists its attributes in SAVED. Those names are the stored format: to change
one, raise VERSION and translate the older names in `StateFile.read`.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from great_ros.atomic import atomic_path
from great_ros.core.identifier import Identifier
from great_ros.core.settings import Settings
from great_ros.errors import FileError

FORMAT, VERSION = "great_ros state", 1
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, TokenError, SyntaxError, ValueError, KeyError, TypeError,
    EOFError, RuntimeError, MemoryError, AttributeError,
)  # fmt: skip


@dataclass(frozen=True)
class Snapshot:
    """A copy of the state, which another thread may write."""

    identity: dict[str, Any]
    scalars: dict[str, Any]
    arrays: dict[str, Any]


def _leaves(owner: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Yield the key, owner and attribute name of every stored value."""
    for name in owner.SAVED:
        value, key = getattr(owner, name), prefix + name.lstrip("_")
        if isinstance(value, list):
            for index, item in enumerate(value):
                yield from _leaves(item, f"{key}.{index}.")
        elif hasattr(value, "SAVED"):
            yield from _leaves(value, f"{key}.")
        else:
            yield key, owner, name


def describe_signals(inputs: list[str], outputs: list[str], period: int) -> dict[str, Any]:
    """What a file records of its signals. The period is in nanoseconds, or 0 if unknown."""
    return {"inputs": inputs, "outputs": outputs} | (
        {"sample_period": period / 1e9} if period else {}
    )


def identity_of(identifier: Identifier, signals: dict[str, Any] | None = None) -> dict[str, Any]:
    """What must be the same for a file to serve another identifier."""
    sizes = {"n_inputs": identifier.n_inputs, "n_outputs": identifier.n_outputs}
    return {**(signals or {}), **sizes, **asdict(identifier.settings)}


def snapshot(identifier: Identifier, signals: dict[str, Any] | None = None) -> Snapshot:
    scalars, arrays = {}, {}
    for key, owner, name in _leaves(identifier):
        value = getattr(owner, name)
        if isinstance(value, np.ndarray):
            arrays[key] = value.copy(order="K")
        else:
            scalars[key] = value.item() if isinstance(value, np.generic) else value
    return Snapshot(identity_of(identifier, signals), scalars, arrays)


class StateFile:
    """A path that holds one identifier. Any other content is refused and left alone."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    @property
    def exists(self) -> bool:
        return self.path.exists() and self.path.stat().st_size > 0

    def save(self, state: Snapshot) -> None:
        if self.exists:
            self.check(self.read(), state.identity)
        with atomic_path(self.path) as scratch:
            self.write(scratch, state)

    @staticmethod
    def write(path: Path, state: Snapshot) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "identity": state.identity,
            "scalars": state.scalars,
        }
        with path.open("wb") as file:
            np.savez(
                file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **state.arrays
            )

    def read(self) -> Snapshot:
        try:
            with self.path.open("rb") as file:
                if file.read(2) != b"PK":
                    raise FileError(f"{self.path} is damaged or not a great_ros state file")
                file.seek(0)
                with np.load(file, allow_pickle=False) as stored:
                    arrays = {key: stored[key] for key in stored.files}
            header = json.loads(arrays.pop("header").tobytes())
            if (header["format"], header["version"]) != (FORMAT, VERSION):
                found = f"{header['format']} version {header['version']}"
                raise FileError(f"{self.path} is {found}; this release reads version {VERSION}")
            return Snapshot(dict(header["identity"]), dict(header["scalars"]), arrays)
        except OSError as error:
            raise FileError(f"cannot read {self.path}: {error.strerror or error}") from error
        except _DAMAGE as error:
            raise self._damaged(error) from error

    def check(self, stored: Snapshot, wanted: dict[str, Any]) -> None:
        """Refuse a file for other signals or settings. What it does not record cannot differ."""
        differences = [
            f"{name} is {stored.identity[name]!r} there and {value!r} here"
            for name, value in wanted.items()
            if stored.identity.get(name, value) != value
        ]
        if differences:
            raise FileError(
                f"{self.path} is for other signals or settings: {'; '.join(differences)}"
            )

    def restore(self, stored: Snapshot) -> Identifier:
        try:
            identity = stored.identity
            identifier = Identifier(
                identity["n_inputs"], identity["n_outputs"], Settings.pick(identity)
            )
            for key, owner, name in _leaves(identifier):
                fresh = getattr(owner, name)
                value = stored.arrays[key] if isinstance(fresh, np.ndarray) else stored.scalars[key]
                value = tuple(value) if isinstance(fresh, tuple) else value
                if not _fits(fresh, value):
                    raise ValueError(f"{key} does not fit the settings")
                setattr(owner, name, value)
        except _DAMAGE as error:
            raise self._damaged(error) from error
        return identifier

    def _damaged(self, error: Exception) -> FileError:
        return FileError(f"{self.path} is damaged: {type(error).__name__}: {error}")


def _fits(fresh: Any, value: Any) -> bool:
    if isinstance(fresh, tuple):
        return all(isinstance(item, int) for item in value)
    if not isinstance(fresh, np.ndarray):
        return isinstance(value, str) == isinstance(fresh, str) and isinstance(
            value, str | int | float
        )
    # A basis has no columns until the order is known.
    sizes = zip(fresh.shape, value.shape, strict=True)
    return value.dtype == fresh.dtype and all(size in (0, found) for size, found in sizes)
