"""The identifier's state, in one word and a reason."""

import numpy as np

from great_ros.core.learner import Learner
from great_ros.core.results import State, Status
from great_ros.core.screening.change import ChangeDetector
from great_ros.core.screening.gate import Gate
from great_ros.core.tracking.structure import input_richness

POOR_EXCITATION = 0.01


def describe(gate: Gate, learner: Learner, detector: ChangeDetector, learning: bool) -> Status:
    layout, window = learner.layout, learner.track().main.window
    stillness = min(int(learner.activity.idle.max()) / window.length, 1)
    excitation = input_richness(window, layout) * (1 - stillness) if window.count > 1 else 0.0
    state, reason = (
        _state(gate, learner, detector, excitation)
        if learning
        else (State.PAUSED, "learning is off")
    )
    errors = np.sqrt(learner.calibration.recent.reshape(3, layout.horizon, -1).mean(axis=1))
    counts = gate.samples, gate.outliers, gate.non_finite, detector.changes
    return Status(state, reason, excitation, errors[0], errors[1], errors[2], *counts)


def _state(
    gate: Gate, learner: Learner, detector: ChangeDetector, excitation: float
) -> tuple[State, str]:
    layout, subspaces, idle = learner.layout, learner.subspaces, learner.activity.idle
    if not gate.samples:
        return State.WAITING, "no sample yet"
    if gate.missing >= layout.span:
        return State.STALE, f"the last {gate.missing} samples were not finite"
    if not learner.modelled:
        return State.WARMING_UP, f"{subspaces.learned} of {subspaces.warm_up} samples"
    if gate.length < layout.past:
        return State.WARMING_UP, f"{gate.length} of {layout.past} samples after a gap"
    if detector.remaining:
        return (
            State.CHANGED,
            f"the errors jumped {detector.duration - detector.remaining} samples ago",
        )
    if subspaces.is_resting(subspaces.main, learner.activity):
        return State.POORLY_EXCITED, f"no input has moved for {idle.min()} samples; model kept"
    if excitation >= POOR_EXCITATION:
        return State.TRACKING, f"order {subspaces.order}, excitation {excitation:.2g}"
    if idle.max() >= layout.span:
        return (
            State.POORLY_EXCITED,
            f"input {idle.argmax() + 1} has not moved for {idle.max()} samples",
        )
    return State.POORLY_EXCITED, "the inputs are too smooth or move together"
