"""Version 2 of the state file. docs/state-file.md says what each entry means.

The names on the left are the format, and never change. Those on the right are where the code
keeps each value today.
"""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from great_ros.core.prediction.predictor import Lesson

Entries = dict[str, np.ndarray]

_COMMON = {
    "learning": "learning",
    "time": "_time",
    "pending": "_lesson",
    "history.values": "_history.values",
    "history.times": "_history.times",
    "history.joined": "_history.joined",
    "history.unbroken": "_history.unbroken",
    "history.spare": "_history.spare",
    "history.length": "_history.length",
    "counts.samples": "_gate.samples",
    "counts.outliers": "_gate.outliers",
    "counts.non_finite": "_gate.non_finite",
    "counts.changes": "_detector.changes",
    "gate.range": "_gate.range",
    "gate.former_range": "_gate.former_range",
    "gate.doubted": "_gate.doubted",
    "gate.variance": "_gate.variance",
    "gate.errors": "_gate.errors",
    "gate.blind": "_gate.blind",
    "gate.missing": "_gate.missing",
    "activity.usual": "_activity.usual",
    "activity.moves": "_activity.moves",
    "activity.idle": "_activity.idle",
    "activity.rest": "_activity.rest",
    "change.usual": "_detector.usual",
    "change.moves": "_detector.moves",
    "change.evidence": "_detector.evidence",
    "change.remaining": "_detector.remaining",
    "influence.effect": "_influence.effect",
    "influence.figures": "_influence.figures",
    "influence.confirmed_at": "_influence.confirmed_at",
    "window.samples": "_subspace.window.samples",
    "window.weights": "_subspace.window.weights",
    "window.times": "_subspace.window.times",
    "window.serials": "_subspace.window.serials",
    "window.tags": "_subspace.window.tags",
    "window.mean": "_subspace.window.mean",
    "window.scatter": "_subspace.window.scatter",
    "window.total": "_subspace.window.total",
    "window.energy": "_subspace.window.energy",
    "window.added": "_subspace.window.added",
    "window.slot": "_subspace.window.slot",
    "window.skips": "_subspace.window.skips",
    "subspace.basis": "_subspace.basis",
    "subspace.scale": "_subspace.scale",
    "subspace.noise": "_subspace.noise",
    "subspace.order": "_subspace.order",
    "subspace.votes": "_subspace.votes",
    "tube.radius": "_certifier.tube",
    "tube.time": "_certifier.tube_time",
    "tube.failure": "_certifier.tube_failure",
    "tube.lost_at": "_certifier.lost_at",
    "predictor.present": "_predictor.model",
    "predictor.earlier": "_predictor.earlier",
    "batch.samples": "_predictor.batch",
    "batch.cases": "_predictor.cases",
    "batch.collected": "_predictor.collected",
    "bars.variance": "_predictor.calibration.variance",
    "bars.factor": "_predictor.calibration.factor",
    "bars.counts": "_predictor.calibration.counts",
    "bars.bands": "_predictor.calibration.bands",
    "bars.recent": "_predictor.calibration.recent",
    "bars.batches": "_predictor.calibration.batches",
}
_BLENDED = {
    "blend.losses": "_predictor.scoring.losses",
    "blend.floor": "_predictor.scoring.floor",
    "blend.usual_error": "_predictor.scoring.usual_error",
    **{
        f"{memory}.{name}": f"_predictor.experts.{memory}.{attribute}"
        for memory in ("recent", "lasting")
        for name, attribute in (
            ("mean", "mean"),
            ("scatter", "scatter"),
            ("weight", "total"),
            ("lags", "lags"),
        )
    },
}


def capture(identifier: Any) -> Entries:
    """Copy the whole state. What is None is left out."""
    entries = {}
    for name, owner, attribute in _places(identifier):
        value = getattr(owner, attribute)
        if name.startswith("history.") and isinstance(value, np.ndarray):
            value = value[: owner.count]
        if value is not None:
            entries[name] = np.array(value, order="K")
    return entries


def restore(identifier: Any, entries: Mapping[str, np.ndarray], partly: bool = False) -> None:
    """Put the entries into an identifier with the same settings. Raise if they do not fit."""
    channels = identifier.n_inputs + identifier.n_outputs
    for name, owner, attribute in _places(identifier):
        fresh = getattr(owner, attribute)
        if name not in entries and (partly or fresh is None):
            continue
        value: Any = entries[name]
        if name == "pending":
            value = Lesson(int(value[0]), *map(bool, value[1:]))
        elif name in ("gate.range", "gate.former_range"):
            value = _checked(name, value, np.zeros((2, channels)))
        elif name == "gate.doubted":
            value = list(value.astype(float).reshape(-1, channels))
        elif not isinstance(fresh, np.ndarray):
            value = type(fresh)(value.item())
        elif name.startswith("history."):
            owner.count = len(entries["history.values"])
            fresh[: owner.count] = _checked(name, value, fresh[: owner.count])
            continue
        elif fresh.dtype.names:
            # The experts hold the same records.
            fresh[...] = _checked(name, value, fresh)
            continue
        else:
            value = _checked(name, value, fresh)
        setattr(owner, attribute, value)


def _places(identifier: Any) -> Iterator[tuple[str, Any, str]]:
    blended = identifier.settings.predictor == "blended"
    for name, path in (_COMMON | _BLENDED if blended else _COMMON).items():
        owner, _, attribute = path.rpartition(".")
        yield name, attrgetter(owner)(identifier) if owner else identifier, attribute


def _checked(name: str, value: np.ndarray, like: np.ndarray) -> np.ndarray:
    """An axis that starts empty, as the basis's columns do, may have any length."""
    sizes = zip(like.shape, value.shape, strict=True)
    if value.dtype != like.dtype or any(size not in (0, found) for size, found in sizes):
        raise ValueError(f"{name} does not fit the settings")
    return value.copy(order="K")
