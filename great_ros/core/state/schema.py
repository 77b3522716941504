"""The data in a state file, of one plant. docs/state-file.md says what each entry means.

The names on the left are the format, and never change. Those on the right are where a
`PlantLearner` keeps each value today.
"""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from great_ros.core.learners.base import PlantLearner

Entries = dict[str, np.ndarray]

HISTORY_COLUMNS = ("values", "times", "joined", "unbroken", "spare")
WINDOW = (
    "samples", "weights", "times", "serials", "tags", "mean", "scatter", "total", "energy",
    "added", "slot", "skips",
)  # fmt: skip
_ATTRIBUTES = {
    "time": "time",
    "history.length": "history.length",
    "history.pending": "gate.pending",
    "counts.samples": "gate.samples",
    "counts.outliers": "gate.outliers",
    "counts.non_finite": "gate.non_finite",
    "counts.changes": "changes",
    **{f"window.{name}": f"subspace.window.{name}" for name in WINDOW},
    "subspace.basis": "subspace.basis",
    "subspace.scale": "subspace.scale",
    "subspace.noise": "subspace.noise",
    "subspace.order": "subspace.order",
    "subspace.votes": "subspace.votes",
    "tube.radius": "certifier.tube",
    "tube.time": "certifier.tube_time",
    "tube.failure": "certifier.tube_failure",
    "tube.lost_at": "certifier.lost_at",
}
# These start with an empty axis, which may have any length.
_GROWING = {"history.pending": 0, "subspace.basis": 1}


def with_prefix(prefix: str, entries: Mapping[str, np.ndarray]) -> Entries:
    return {prefix + name: array for name, array in entries.items()}


def under_prefix(prefix: str, entries: Mapping[str, np.ndarray]) -> Entries:
    """Those that have it, by the rest of their names."""
    return {name.removeprefix(prefix): entries[name] for name in entries if name.startswith(prefix)}


def capture(plant: PlantLearner) -> Entries:
    history = plant.history
    entries = {
        f"history.{name}": getattr(history, name)[: history.count].copy()
        for name in HISTORY_COLUMNS
    }
    entries |= with_prefix("recording.", plant.recording.stored())
    for name, owner, attribute in _attributes(plant):
        # The order in memory is kept, since it decides the last digit of a product.
        entries[name] = np.array(getattr(owner, attribute), order="K")
    return entries


def restore(plant: PlantLearner, entries: Mapping[str, np.ndarray]) -> None:
    """Put the entries into a learner with the same settings. Raise if they do not fit."""
    for group, names in (("history", HISTORY_COLUMNS), ("recording", plant.recording.COLUMNS)):
        rows = getattr(plant, group)
        rows.count = len(entries[f"{group}.values"])
        for name in names:
            column = getattr(rows, name)[: rows.count]
            column[:] = _checked(f"{group}.{name}", entries, like=column)
    for name, owner, attribute in _attributes(plant):
        present = getattr(owner, attribute)
        if isinstance(present, np.ndarray):
            setattr(owner, attribute, _checked(name, entries, like=present))
        else:
            setattr(owner, attribute, type(present)(entries[name].item()))


def _attributes(plant: PlantLearner) -> Iterator[tuple[str, Any, str]]:
    for name, path in _ATTRIBUTES.items():
        owner, _, attribute = path.rpartition(".")
        yield name, attrgetter(owner)(plant) if owner else plant, attribute


def _checked(name: str, entries: Mapping[str, np.ndarray], like: np.ndarray) -> np.ndarray:
    value, shape = entries[name], list(like.shape)
    if name in _GROWING:
        shape[_GROWING[name]] = value.shape[_GROWING[name]]
    if value.dtype != like.dtype or list(value.shape) != shape:
        raise ValueError(f"{name} does not fit the settings")
    return value.copy(order="K")
