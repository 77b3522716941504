"""The way from a version 1 state file to today's identifier.

The subspace, the screening and the counters carry over as they are, and so does the paper's
predictor. The default predictor is learned anew, from the rows that the file's windows hold.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.prediction.pseudoinverse import BATCH
from great_ros.core.state.schema import restore

Stored = Mapping[str, np.ndarray]

_MAIN = "learner.subspaces.trackers.0."
_WINDOW = "samples weights times serials tags mean scatter total energy added slot skips"
_RENAMED = {
    "learning": "learning",
    "time": "time",
    **{f"counts.{name}": f"gate.{name}" for name in ("samples", "outliers", "non_finite")},
    "counts.changes": "detector.changes",
    **{f"gate.{name}": f"gate.{name}" for name in ("variance", "errors", "blind", "missing")},
    **{f"activity.{n}": f"learner.activity.{n}" for n in ("usual", "moves", "idle", "rest")},
    **{f"change.{name}": f"detector.{name}" for name in ("usual", "evidence", "remaining")},
    **{f"window.{name}": f"{_MAIN}window.{name}" for name in _WINDOW.split()},
    **{f"subspace.{name}": _MAIN + name for name in ("basis", "scale")},
    **{f"subspace.{name}": f"learner.subspaces.{name}" for name in ("noise", "order", "votes")},
    "tube.radius": "learner.certifier.tube",
    "tube.time": "learner.certifier.tube_time",
    "tube.failure": "learner.certifier.tube_failure",
    "tube.lost_at": "learner.certifier.lost_at",
}


def migrate(identifier: Any, stored: Stored) -> None:
    """Bring a fresh identifier to the stored state."""
    blended = identifier.settings.predictor == "blended"
    history, gate = identifier._history, identifier._gate
    for time, row, after_gap in _rows(identifier._layout, stored, 2 if blended else 0):
        if after_gap:
            gate.restart()
        if blended:
            identifier._time = time - 1
            identifier.update(row[: identifier.n_inputs], row[identifier.n_inputs :])
        else:
            history.append(row, time, real=True)
    identifier.work_ahead()
    _append_latest(identifier, stored)

    entries = {name: stored[old] for name, old in _RENAMED.items()}
    entries["gate.doubted"] = stored["gate.doubted"][: stored["gate.waiting"]]
    gate.range = gate.former_range = None
    if stored["gate.primed"]:
        entries["gate.range"] = np.array([stored["gate.low"], stored["gate.high"]])
    if stored["gate.displaced"]:
        entries["gate.former_range"] = stored["gate.former"]
    identifier._subspace.basis = np.zeros((identifier._layout.rows, 0))
    restore(identifier, entries, partly=True)
    if blended:
        _finish_tracking(identifier, stored)
    elif identifier._subspace.started:
        _carry_pseudoinverse(identifier, stored)


def _rows(layout: Layout, stored: Stored, longest: int) -> Iterator[tuple[int, Array, bool]]:
    """Unstack a window's samples: each row's time and values, and whether a gap came before."""
    window = f"learner.subspaces.trackers.{longest}.window."
    times, samples = (
        stored[window + name][: stored[window + "added"]] for name in ("times", "samples")
    )
    previous = -layout.span
    for index in np.argsort(times)[-4000:]:
        time = int(times[index])
        block = samples[index][np.argsort(layout.cell)].reshape(layout.span, -1)
        new = min(time - previous, layout.span)
        for age in reversed(range(new)):
            yield time - age, block[-1 - age], age == layout.span - 1
        previous = time


def _append_latest(identifier: Any, stored: Stored) -> None:
    """End the history with the rows that the stored gate held, stand-ins included."""
    history, span, now = identifier._history, identifier._layout.span, int(stored["time"])
    count = min(int(stored["gate.length"]), span)
    overlap = int((history.times[: history.count] > now - count).sum())
    history.take_back(overlap)
    if stored["gate.length"] <= span or not overlap:
        history.cut()
    for age in reversed(range(count)):
        real = stored["gate.waiting"] <= age < stored["gate.unbroken"]
        history.append(stored["gate.history"][-1 - age], now - age, bool(real))


def _finish_tracking(identifier: Any, stored: Stored) -> None:
    """Version 1 could hold a sample that its subspace had yet to follow."""
    subspace, activity, keeps = (
        identifier._subspace,
        identifier._activity,
        identifier.settings.keep_model,
    )
    length = subspace.window.length
    if stored["learner.untracked"] and not (keeps and activity.has_filled(length)):
        time, tag = int(stored["learner.time"]), int(stored["learner.tag"])
        keep = activity.idle_tag(length // 4) if keeps else 0
        # That release had no prior, and the file must open with the basis that it would have given.
        prior, subspace.prior = subspace.prior, np.zeros_like(subspace.prior)
        subspace.learn(stored["learner.sample"], time, tag, keep, float(stored["learner.weight"]))
        subspace.prior = prior
    if subspace.started and not identifier._predictor.fitted:
        identifier._predictor.start()


def _carry_pseudoinverse(identifier: Any, stored: Stored) -> None:
    """Forecasts had no errors of their own yet, so they start from those of held inputs."""
    predictor = identifier._predictor
    predictor.refit(forecast=True)
    predictor.earlier[:] = predictor.model
    predictor.earlier["gain"] = stored["learner.predictor.old_gains"]
    predictor.earlier["bias"] = stored["learner.predictor.old_biases"]
    moving = stored["learner.scoring.moving"]
    entries = {
        f"bars.{name}": stored[f"learner.calibration.{name}"][[0, 1, 2, 3, 2, 3]]
        for name in ("variance", "factor", "counts", "bands")
    } | {
        "bars.recent": stored["learner.calibration.recent"][[0, 1, 1, 2, 2]],
        "bars.batches": stored["learner.calibration.batches"],
        "batch.samples": stored["learner.scoring.samples"],
        "batch.cases": np.r_[moving[:BATCH], 2 + moving[BATCH:], 4 + moving[BATCH:]],
        "batch.collected": stored["learner.scoring.collected"],
    }
    restore(identifier, entries, partly=True)
