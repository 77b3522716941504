"""The identifier's state, in one word and a reason."""

import numpy as np

from great_ros.core.prediction.calibration import Calibration
from great_ros.core.results import State, Status
from great_ros.core.screening.activity import Activity
from great_ros.core.screening.change import ChangeDetector
from great_ros.core.screening.gate import Gate
from great_ros.core.screening.influence import Effect
from great_ros.core.screening.late_effect import late_effect
from great_ros.core.tracking.advice import advise
from great_ros.core.tracking.noise import input_richness
from great_ros.core.tracking.subspace import Subspace

POOR_EXCITATION = 0.01


def describe(
    gate: Gate,
    activity: Activity,
    detector: ChangeDetector,
    effect: Effect,
    subspace: Subspace,
    calibration: Calibration,
    learning: bool,
) -> Status:
    layout, window, idle = gate.layout, subspace.window, activity.idle
    stillness = min(int(idle.max()) / window.length, 1)
    excitation = input_richness(window, layout) * (1 - stillness) if window.count > 1 else 0.0
    resting = activity.has_filled(window.length) and subspace.settings.keep_model
    if not learning:
        state = State.PAUSED, "learning is off"
    elif not gate.samples:
        state = State.WAITING, "no sample yet"
    elif gate.missing >= layout.span:
        state = State.STALE, f"the last {gate.missing} samples were not finite"
    elif not subspace.started:
        state = State.WARMING_UP, f"{window.added} of {subspace.warm_up} samples"
    elif gate.history.length < layout.past:
        state = State.WARMING_UP, f"{gate.history.length} of {layout.past} samples after a gap"
    elif effect == Effect.ABSENT and (delay := late_effect(gate.history, layout.n_inputs)):
        reason = f"the outputs answer after {delay} samples, which the predictions do not use"
        state = State.TRACKING, reason
    elif effect >= Effect.ABSENT and not resting:
        kept = "; model kept" * (effect == Effect.LOST and subspace.settings.keep_model)
        state = State.NO_EFFECT, f"the inputs move, but the outputs do not answer{kept}"
    elif detector.remaining:
        age = detector.duration - detector.remaining
        state = State.CHANGED, f"the errors jumped {age} samples ago"
    elif resting:
        state = State.POORLY_EXCITED, f"no input has moved for {idle.min()} samples; model kept"
    elif excitation >= POOR_EXCITATION:
        state = State.TRACKING, f"order {subspace.order}, excitation {excitation:.2g}"
    elif idle.max() >= layout.span:
        state = (
            State.POORLY_EXCITED,
            f"input {idle.argmax() + 1} has not moved for {idle.max()} samples",
        )
    else:
        state = State.POORLY_EXCITED, "the inputs are too smooth or move together"

    errors = np.sqrt(calibration.recent.reshape(5, layout.horizon, -1).mean(axis=1))
    planned, held, forecast, hold, blind = errors
    influence = 1 - np.divide(planned, blind, out=np.ones_like(blind), where=blind > 0)
    if subspace.settings.predictor != "blended":
        influence[:] = np.nan
    counts = gate.samples, gate.outliers, gate.non_finite, detector.changes
    advice = advise(subspace, idle)
    return Status(*state, excitation, planned, held, hold, *counts, forecast, influence, advice)
