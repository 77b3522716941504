"""The state in one word and a reason, of one plant and of several joints."""

from collections.abc import Callable, Sequence

import numpy as np

from great_ros.core.learners.base import PlantLearner
from great_ros.core.results import State, Status
from great_ros.core.tracking.advice import advise
from great_ros.core.tracking.noise import input_richness

POOR_EXCITATION = 0.01
# A robot has the first of these states that one of its joints has.
BY_URGENCY = (
    State.PAUSED,
    State.WAITING,
    State.STALE,
    State.WARMING_UP,
    State.NO_EFFECT,
    State.CHANGED,
    State.POORLY_EXCITED,
    State.TRACKING,
)
# Each joint that is in one of these states is named, whatever the other joints do.
FAULTS = (State.STALE, State.NO_EFFECT, State.CHANGED)

# A state and its reason.
Verdict = tuple[State, str]


def status_of_plant(
    learner: PlantLearner,
    idle: list[int],
    *,
    learning: bool,
    alert: Callable[[], Verdict | None] = lambda: None,
) -> Status:
    """`idle` has each input's samples at rest. An `alert` goes before the excitation's verdict."""
    window, gate = learner.subspace.window, learner.gate
    # An input that has stood still for a whole window excites nothing.
    stillness = min(max(idle) / window.length, 1)
    richness = input_richness(window, learner.layout) if window.count > 1 else 0.0
    excitation = richness * (1 - stillness)
    state, reason = (
        _why_not_learning(learner, learning=learning)
        or alert()
        or _by_excitation(learner, excitation, idle)
    )

    errors = learner.predictor.recent_errors.root_mean_squares()
    linear = learner.predictor.uncorrected_errors.root_mean_squares()
    without = linear.output_only
    remaining = np.divide(linear.planned, without, out=np.ones_like(without), where=without > 0)
    if learner.settings.predictor != "blended":
        # The paper's predictor has no output-only model to compare with.
        remaining[:] = np.nan
    return Status(
        state=state,
        reason=reason,
        excitation=excitation,
        error=errors.planned,
        held_input_error=errors.held,
        hold_error=errors.hold,
        samples=gate.samples,
        outliers=gate.outliers,
        non_finite=gate.non_finite,
        changes=learner.changes,
        forecast_error=errors.forecast,
        influence=1 - remaining,
        radius_advice=advise(learner.subspace, np.array(idle)),
    )


def status_of_joints(joints: Sequence[Status], non_finite: int) -> Status:
    """`non_finite` counts the samples in which some joint had such a value."""
    return Status(
        state=_most_urgent(joints),
        reason=reason_of_joints(joints),
        excitation=min(joint.excitation for joint in joints),
        error=np.concatenate([joint.error for joint in joints]),
        held_input_error=np.concatenate([joint.held_input_error for joint in joints]),
        hold_error=np.concatenate([joint.hold_error for joint in joints]),
        samples=joints[0].samples,
        outliers=sum(joint.outliers for joint in joints),
        non_finite=non_finite,
        changes=sum(joint.changes for joint in joints),
        forecast_error=np.concatenate([joint.forecast_error for joint in joints]),
        influence=np.concatenate([joint.influence for joint in joints]),
        radius_advice=tuple(joint.radius_advice[0] for joint in joints),
        joints=tuple(joints),
    )


def reason_of_joints(joints: Sequence[Status], names: Sequence[str] = ()) -> str:
    """Name each joint that has a fault, or else the least excited one in the robot's state.

    Joints count from 1, and have their `names` in brackets.
    """
    labels = [f"joint {index + 1}" for index in range(len(joints))]
    if names:
        labels = [f"{label} ({name})" for label, name in zip(labels, names, strict=True)]
    labelled = list(zip(labels, joints, strict=True))
    named = [(label, joint) for label, joint in labelled if joint.state in FAULTS]
    state = _most_urgent(joints)
    if state not in FAULTS:
        alike = [(label, joint) for label, joint in labelled if joint.state is state]
        label, joint = min(alike, key=lambda pair: pair[1].excitation)
        if len(alike) == len(joints) and len({joint.reason for joint in joints}) == 1:
            return joint.reason
        named.insert(0, (label, joint))

    by_reason: dict[str, list[str]] = {}
    for label, joint in named:
        by_reason.setdefault(joint.reason, []).append(label)
    return "; ".join(f"{', '.join(labels)}: {reason}" for reason, labels in by_reason.items())


def _most_urgent(joints: Sequence[Status]) -> State:
    return min((joint.state for joint in joints), key=BY_URGENCY.index)


def _why_not_learning(learner: PlantLearner, *, learning: bool) -> Verdict | None:
    layout, gate, subspace = learner.layout, learner.gate, learner.subspace
    is_dead = gate.missing >= layout.span
    # The other joints' predictions go on with learning off, so the dead one must still be named.
    if not learning and not (is_dead and learner.settings.independent):
        return State.PAUSED, "learning is off"
    if not gate.samples:
        return State.WAITING, "no sample yet"
    if is_dead:
        return State.STALE, f"the last {gate.missing} samples were not finite"
    if not subspace.started:
        return State.WARMING_UP, f"{subspace.window.added} of {subspace.warm_up} samples"
    if not learner.ready:
        return State.WARMING_UP, f"{learner.history.length} of {layout.past} samples after a gap"
    return None


def _by_excitation(learner: PlantLearner, excitation: float, idle: list[int]) -> Verdict:
    if excitation >= POOR_EXCITATION:
        details = f"order {learner.subspace.order}, excitation {excitation:.2g}"
        return State.TRACKING, f"the inputs vary enough ({details})"
    if (longest := max(idle)) >= learner.layout.span:
        number = idle.index(longest) + 1
        which = f"input {number}" if not learner.settings.independent else "the input"
        return State.POORLY_EXCITED, f"{which} has not moved for {longest} samples"
    return State.POORLY_EXCITED, "the inputs are too smooth or move together"
