"""How one output's model is chosen.

1. A rough fit has one lag for each input that may act (`inputs.py`). If the output may be that of a
   joint under a load, such as gravity, the steps below are first tried from that (`loads.py`).
2. The selection decides whether the free run's errors count, or those behind a noise filter.
3. For each input, a best-first search (`search.py`) fits candidates (`candidates.py`), and one
   score ranks them (`score.py`).
4. An input that does not act beyond chance is left out (`inputs.py`).
5. The candidates near the best make up a window (`window.py`). The model is the best of them whose
   elements the others agree on, and its intervals span them all (`intervals.py`).
6. If one of several recordings clearly has another gain, that is taken out (`odd_recording.py`),
   and all steps are done again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from great_ros.core.model.inputs import acts, rough_fit, with_further_inputs, without_idle_inputs
from great_ros.core.model.loads import loaded_joint
from great_ros.core.model.odd_recording import odd_gain
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.score import Candidate, effective_samples, ranked
from great_ros.core.model.search import search
from great_ros.core.model.transfer import Start
from great_ros.core.model.window import Window, window

# A free run is of little use if its errors, once averaged, are still this share of the output.
DROWNED = 0.05


@dataclass(frozen=True)
class Selection:
    fit: Fit
    # By input. The fit has the candidate that each has chosen.
    windows: dict[int, Window]


def select(rough: Fit) -> Selection:
    """The rough fit has a noise filter."""
    selection = _select(rough)
    if odd := odd_gain(selection.fit):
        return _select(rough_fit(rough.problem.with_gain(*odd)))
    return selection


def _select(rough: Fit) -> Selection:
    return as_loaded_joint(rough.problem) or _select_without_loads(rough)


def as_loaded_joint(problem: Problem) -> Selection | None:
    """None unless the data may be that of a joint under a load, and that wins the search."""
    if not (joint := loaded_joint(problem)):
        return None
    selection = _choose_paths(with_further_inputs(joint))
    return selection if any(each.takes_loads for each in selection.fit.shapes.values()) else None


def _select_without_loads(rough: Fit) -> Selection:
    """Decide which errors count, and choose the paths by those.

    The free run is what users see, and it is the least misled by a structure that is only roughly
    right. But feedback biases it, and behind an integrator or a slow disturbance it shows little
    but drift. Those cases keep the filter.
    """
    if rough.problem.closed_loop:
        return _choose_paths(rough)
    free_run = None if _integrates(rough) else _choose_paths(_as_free_run(rough))
    if free_run and not _is_drowned(free_run.fit):
        return free_run
    filtered = _choose_paths(rough)
    if filtered.fit.shapes:
        return filtered
    # The filter can stand in for a slow response, and then leaves no input that acts.
    return free_run or _choose_paths(_as_free_run(rough))


def _choose_paths(fit: Fit) -> Selection:
    """Give each input in turn its best candidate, with the others' effects out of its way."""
    fit, found, windows = _with_one_start(fit), {}, {}
    for index in list(fit.shapes):
        found[index] = search(_alone(fit, index), index)
        fit = _with(fit, index, found[index][0])
    fit = without_idle_inputs(_with_one_start(fit))
    for index in list(fit.shapes):
        windows[index] = window(_alone(fit, index), index, found[index])
        fit = _with(fit, index, windows[index].chosen)
    return Selection(refine(fit, finely=True), windows)


def _as_free_run(fit: Fit) -> Fit:
    return refine(Fit(replace(fit.problem, correction=None), fit.shapes, fit.problem.no_filter))


def _integrates(fit: Fit) -> bool:
    length = len(fit.problem.output)
    return any(each.structure.integrators or each.outlasts(length) for each in fit.shapes.values())


def _is_drowned(fit: Fit) -> bool:
    """Whether the free run's errors are too large and too slow to average out."""
    missed = 1 - fit.explained_share()
    return bool(fit.shapes) and missed / math.sqrt(effective_samples(fit)) > DROWNED


def _with_one_start(fit: Fit) -> Fit:
    """Several inputs share a start, since the transients of one can mimic those of another."""
    if len(fit.shapes) < 2:
        return fit
    fits = {}
    for start in Start:
        shapes = {index: shape.with_start(start) for index, shape in fit.shapes.items()}
        trial = refine(Fit(fit.problem, shapes, fit.noise))
        fits[Candidate.of(trial, min(shapes))] = trial
    return fits[ranked(fits)[0]]


def _alone(fit: Fit, index: int) -> Fit:
    """The fit of one input, with the limits that the others set to its search."""
    problem, others = fit.alone(index), fit.without(index).values()
    problem = replace(
        problem,
        start=fit.shapes[index].structure.start if others else None,
        # Another input's stabilizer filters this one, and an element needs it as it is.
        linear=problem.linear or any(shape.stabilizer for shape in others),
        feedthrough=problem.feedthrough or _answers_at_once(fit, index),
    )
    return Fit(problem, {index: fit.shapes[index]}, fit.noise)


def _answers_at_once(fit: Fit, index: int) -> bool:
    """In closed loop, whether a link within one sample is the plant's and not the controller's.

    A controller opposes what the plant does later, so the data must show that first.
    """
    function = fit.transfer_function(index)
    if function.shape.dead_time < 0:
        return True
    moves = np.diff(fit.problem.inputs[index], prepend=0)[fit.problem.rows]
    later = function.step(np.array([function.shape.dead_time + function.shape.time_scale]))
    return bool(moves @ fit.errors * later.item() > 0) and acts(fit, index)


def _with(fit: Fit, index: int, candidate: Candidate) -> Fit:
    return Fit(fit.problem, fit.shapes | {index: candidate.shape}, candidate.noise(fit.noise))
