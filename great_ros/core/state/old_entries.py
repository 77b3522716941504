"""What state files of versions 1 to 3 hold, under today's names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.history import History
from great_ros.core.layout import Layout
from great_ros.core.learners.base import PlantLearner
from great_ros.core.prediction.error_bars import MEMORY
from great_ros.core.prediction.pseudoinverse import BATCH, Gains, PseudoinversePredictor
from great_ros.core.state import schema

Stored = Mapping[str, np.ndarray]

# Version 1 had three windows under the default predictor. The first was behind the basis, and the
# last was the longest.
_FIRST, _LONGEST = "learner.subspaces.trackers.0.", "learner.subspaces.trackers.2."
_NAMES_IN_1 = {
    "time": "time",
    **{f"counts.{name}": f"gate.{name}" for name in ("samples", "outliers", "non_finite")},
    "counts.changes": "detector.changes",
    **{f"window.{name}": f"{_FIRST}window.{name}" for name in schema.WINDOW},
    **{f"subspace.{name}": _FIRST + name for name in ("basis", "scale")},
    **{f"subspace.{name}": f"learner.subspaces.{name}" for name in ("noise", "order", "votes")},
    "tube.radius": "learner.certifier.tube",
    "tube.time": "learner.certifier.tube_time",
    "tube.failure": "learner.certifier.tube_failure",
    "tube.lost_at": "learner.certifier.lost_at",
}
WITHOUT_CHECKPOINT = (1, 2)
# By version, the rows of the old error bars for each `Mode`, and those of the old recent errors for
# each field of `Errors`. Version 1 had no forecast, which starts from the errors of held inputs.
_BAR_ROWS = {1: [1, 3, 3, 3], 2: [1, 3, 5, 5]}
_RECENT_ROWS = {1: [0, 1, 1, 2, 2], 2: [0, 1, 2, 3, 3]}


def data(stored: Stored, version: int, plant: PlantLearner) -> schema.Entries:
    """The entries of schema.py. The recording has the rows that the old model was fitted on."""
    entries = dict(stored) if version == 3 else _of_version_3(stored, version, plant.layout)
    values, times, joined, unbroken, spare = (
        entries[f"history.{name}"] for name in schema.HISTORY_COLUMNS
    )
    kept = ~spare & (unbroken > 0)
    # A gap that the times do not show was of unknown length.
    ends_run = np.append((joined[1:] == 1) & (np.diff(times) == 1), entries["history.length"] == 0)
    return entries | {
        "recording.values": values[kept],
        "recording.times": times[kept] - 1,
        "recording.timings": np.zeros((kept.sum(), *plant.recording.timings.shape[1:]), np.float32),
        "recording.ends_run": ends_run[: len(times)][kept],
        "recording.spare": spare[kept],
    }


def _of_version_3(stored: Stored, version: int, layout: Layout) -> schema.Entries:
    if version == 2:
        pending = stored["gate.doubted"].astype(float).reshape(-1, layout.channels)
        return {**stored, "history.pending": pending}
    history = _history_of_version_1(stored, layout)
    entries = {name: stored[old] for name, old in _NAMES_IN_1.items()}
    for name in schema.HISTORY_COLUMNS:
        entries[f"history.{name}"] = getattr(history, name)[: history.count]
    entries["history.length"] = np.array(history.length)
    entries["history.pending"] = stored["gate.doubted"][: stored["gate.waiting"]]
    return entries


def carry_over(stored: Stored, version: int, plant: PlantLearner) -> None:
    """What a migrated learner still needs in order to give the numbers of the old release."""
    if isinstance(plant.predictor, PseudoinversePredictor):
        if plant.started:
            _carry_pseudoinverse(stored, version, plant.predictor)
    elif version == 1 and stored["learner.untracked"]:
        _track_last_sample(stored, plant)


def _history_of_version_1(stored: Stored, layout: Layout) -> History:
    """It kept no history, so take the rows of its longest window, and then those of its gate."""
    history, span, now = History(layout.channels), layout.span, int(stored["time"])
    for time, values, after_gap in _rows_of_window(stored, layout):
        if after_gap:
            history.cut()
        history.append(values, time, real=True)

    count = min(int(stored["gate.length"]), span)
    overlap = int((history.times[: history.count] > now - count).sum())
    history.take_back(overlap)
    if stored["gate.length"] <= span or not overlap:
        history.cut()
    for age in reversed(range(count)):
        is_real = stored["gate.waiting"] <= age < stored["gate.unbroken"]
        history.append(stored["gate.history"][-1 - age], now - age, real=bool(is_real))
    return history


def _rows_of_window(stored: Stored, layout: Layout) -> Iterator[tuple[int, Array, bool]]:
    """Unstack its trajectories: each row's time and values, and whether a gap came before."""
    window = (_LONGEST if f"{_LONGEST}window.added" in stored else _FIRST) + "window."
    added = stored[window + "added"]
    times, samples = stored[window + "times"][:added], stored[window + "samples"][:added]
    previous = -layout.span
    for index in np.argsort(times):
        time = int(times[index])
        block = samples[index][np.argsort(layout.cell)].reshape(layout.span, -1)
        for age in reversed(range(min(time - previous, layout.span))):
            yield time - age, block[-1 - age], age == layout.span - 1
        previous = time


def _track_last_sample(stored: Stored, plant: PlantLearner) -> None:
    """Version 1 could hold a sample that its subspace had yet to follow, unless it was at rest."""
    subspace = plant.subspace
    if plant.settings.keep_model and stored["learner.activity.rest"] > subspace.window.length / 8:
        return
    # That release had no prior, and the file must open with the basis that it would have given.
    prior, subspace.prior = subspace.prior, np.zeros_like(subspace.prior)
    time, tag = int(stored["learner.time"]), int(stored["learner.tag"])
    subspace.learn(stored["learner.sample"], time, tag, weight=float(stored["learner.weight"]))
    subspace.prior = prior
    if plant.started:
        plant.predictor.resume()


def _carry_pseudoinverse(stored: Stored, version: int, predictor: PseudoinversePredictor) -> None:
    """The paper's predictor has not changed, so its gains and its error bars go on."""
    if version == 1:
        bars, batch = "learner.calibration.", "learner.scoring."
        gains, biases = (stored[f"learner.predictor.old_{name}"] for name in ("gains", "biases"))
        ring = [
            replace(predictor.gains, gain=g, bias=b) for g, b in zip(gains, biases, strict=True)
        ]
    else:
        bars, batch = "bars.", "batch."
        predictor.gains = _gains(stored["predictor.present"])
        ring = [_gains(record) for record in stored["predictor.earlier"]]
    predictor.batch[:] = stored[batch + "samples"]
    predictor.collected = int(stored[batch + "collected"])
    oldest = predictor.collected // BATCH % len(ring)
    predictor.earlier.extend(ring[oldest:] + ring[:oldest])

    rows, ours, recent = _BAR_ROWS[version], predictor.bars, predictor.recent_errors
    ours.variances, ours.mean_squares = (
        stored[bars + "bands"][rows],
        stored[bars + "variance"][rows],
    )
    ours.factors, ours.count = stored[bars + "factor"][rows], stored[bars + "counts"][rows]
    by_target = stored[bars + "recent"][_RECENT_ROWS[version]]
    by_step = by_target.reshape(len(by_target), -1, recent.mean_squares.shape[1])
    recent.mean_squares = by_step.mean(axis=1)
    recent.count = min(BATCH * int(stored[bars + "batches"]), MEMORY)


def _gains(record: np.ndarray) -> Gains:
    return Gains(*(record[name].copy() for name in ("gain", "bias", "forecast", "forecast_bias")))
