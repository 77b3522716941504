"""An identifier's whole state as a versioned npz file, without pickle."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, TypeVar

import numpy as np

from great_ros.atomic import atomic_path
from great_ros.core.learners.base import PlantLearner
from great_ros.core.settings import Settings
from great_ros.core.state import checkpoint, health, migration, old_entries, schema
from great_ros.errors import FileError

FORMAT, VERSION = "great_ros state", 4
# Our own files are not compressed at all.
MOST_GROWTH = 64 * 2**20
# Sample periods within this share of each other are two measurements of one rate.
SAME_PERIOD = 0.04
# The keys that `describe_signals` can give.
SIGNAL_KEYS = ("inputs", "outputs", "sample_period")
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, TokenError, SyntaxError, ValueError, KeyError, TypeError,
    EOFError, RuntimeError, MemoryError, AttributeError, IndexError,
)  # fmt: skip

Restored = TypeVar("Restored")


@dataclass(frozen=True)
class Snapshot:
    """A copy of the state, which another thread may write."""

    identity: dict[str, Any]
    entries: schema.Entries
    version: int = VERSION


def describe_signals(inputs: list[str], outputs: list[str], period: int) -> dict[str, Any]:
    """What a file records of its signals. The period is in nanoseconds, or 0 if unknown."""
    return {"inputs": inputs, "outputs": outputs} | (
        {"sample_period": period / 1e9} if period else {}
    )


def identity_of(identifier: Any, signals: dict[str, Any] | None = None) -> dict[str, Any]:
    """What must be the same for a file to serve another identifier."""
    sizes = {"n_inputs": identifier.n_inputs, "n_outputs": identifier.n_outputs}
    return {**identifier.signals, **(signals or {}), **sizes, **asdict(identifier.settings)}


def snapshot(identifier: Any, signals: dict[str, Any] | None = None) -> Snapshot:
    return Snapshot(identity_of(identifier, signals), _capture(identifier))


def _capture(identifier: Any) -> schema.Entries:
    identifier.work_ahead()
    learner, entries = identifier._learner, {"learning": np.array(identifier.learning)}
    if identifier.settings.independent:
        entries["counts.non_finite"] = np.array(learner.non_finite)
    for prefix, plant in _plants(identifier).items():
        own = schema.capture(plant) | checkpoint.capture(plant)
        entries |= schema.with_prefix(prefix, own)
    return entries | (health.capture(identifier.monitor) if identifier.monitor else {})


def _restore(identifier: Any, stored: Snapshot) -> None:
    identifier.signals = {
        key: stored.identity[key] for key in SIGNAL_KEYS if key in stored.identity
    }
    identifier.learning = bool(stored.entries["learning"])
    if identifier.settings.independent:
        identifier._learner.non_finite = int(stored.entries["counts.non_finite"])
    for prefix, plant in _plants(identifier).items():
        own = schema.under_prefix(prefix, stored.entries)
        data = own if stored.version == VERSION else old_entries.data(own, stored.version, plant)
        if checkpoint.restore(plant, own):
            schema.restore(plant, data)
            plant.predictor.recall()
        else:
            migration.learn_anew(plant, data)
        if stored.version in old_entries.WITHOUT_CHECKPOINT:
            old_entries.carry_over(own, stored.version, plant)
    identifier.monitor = health.restore(stored.entries, identifier.n_inputs, identifier.n_outputs)


def _plants(identifier: Any) -> dict[str, PlantLearner]:
    """By the prefix of their entries."""
    plants = identifier._learner.plants
    if not identifier.settings.independent:
        return {"": plants[0]}
    return {f"joint{number}.": plant for number, plant in enumerate(plants, 1)}


def _agrees(name: str, stored: Any, wanted: Any) -> bool:
    if name == "sample_period" and isinstance(stored, float):
        return math.isclose(stored, wanted, rel_tol=SAME_PERIOD)
    return bool(stored == wanted)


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
        header = {"format": FORMAT, "version": VERSION, "identity": state.identity}
        entries: dict[str, Any] = state.entries
        # In memory first, since numpy 1.21 leaves its archive open when the disk is full.
        archive = io.BytesIO()
        np.savez(archive, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **entries)
        path.write_bytes(archive.getbuffer())

    def read(self) -> Snapshot:
        try:
            with self.path.open("rb") as file:
                if file.read(2) != b"PK":
                    raise FileError(f"{self.path} is damaged or not a great_ros state file")
                file.seek(0)
                with np.load(file, allow_pickle=False) as stored:
                    self._check_size(sum(each.file_size for each in stored.zip.infolist()))
                    arrays = {key: stored[key] for key in stored.files}
            header = json.loads(arrays.pop("header").tobytes())
            version = header["version"]
            if header["format"] != FORMAT or version not in range(1, VERSION + 1):
                found = f"{header['format']} version {version}"
                raise FileError(
                    f"{self.path} is {found}; this release reads versions 1 to {VERSION}"
                )
            if version == 1:
                arrays |= {name: np.array(value) for name, value in header["scalars"].items()}
            # Versions 1 and 2 had no such setting.
            return Snapshot({"independent": False, **header["identity"]}, arrays, version)
        except OSError as error:
            raise FileError(f"cannot read {self.path}: {error.strerror or error}") from error
        except _DAMAGE as error:
            raise self._damaged(error) from error

    def check(self, stored: Snapshot, wanted: dict[str, Any]) -> None:
        """Refuse a file for other signals or settings. What it does not record cannot differ."""
        differences = [
            f"{name} is {stored.identity[name]!r} there and {value!r} here"
            for name, value in wanted.items()
            if not _agrees(name, stored.identity.get(name, value), value)
        ]
        if differences:
            raise FileError(
                f"{self.path} is for other signals or settings: {'; '.join(differences)}"
            )

    def restore(self, stored: Snapshot, make: Callable[[int, int, Settings], Restored]) -> Restored:
        """Make an identifier with the stored settings, and bring it to the stored state."""
        try:
            identity = stored.identity
            identifier = make(identity["n_inputs"], identity["n_outputs"], Settings.pick(identity))
            _restore(identifier, stored)
        except _DAMAGE as error:
            raise self._damaged(error) from error
        return identifier

    def _check_size(self, unpacked: int) -> None:
        if unpacked > self.path.stat().st_size + MOST_GROWTH:
            raise FileError(
                f"{self.path} unpacks to {unpacked >> 20} MiB; "
                f"the limit is {MOST_GROWTH >> 20} MiB more than its own size"
            )

    def _damaged(self, error: Exception) -> FileError:
        return FileError(f"{self.path} is damaged: {type(error).__name__}: {error}")
