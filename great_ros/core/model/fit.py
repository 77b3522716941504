"""From data to a model. docs/methods/fitting.md describes the method."""

from functools import partial
from typing import cast

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.model import dynamics
from great_ros.core.model.analysis import Analysis, Progress, latest_plant
from great_ros.core.model.arx import fit_arx
from great_ros.core.model.cleaning import without_glitches, without_long_rests
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.dynamics import Dynamics, OperatingPoint, Regression
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.model import Model
from great_ros.core.model.operating_point import about_steady_state, means
from great_ros.core.model.readings import as_applied
from great_ros.core.model.response import INDEPENDENT, ROUGH, Response, unknown
from great_ros.core.model.simulation import Disturbance, Simulation, fit_simulation
from great_ros.core.model.stops import without_stops

# An output keeps its paths if the regression has more than this times their error.
CLEARLY_WORSE = 1.1


def fit_model(
    *plants: Dataset, linear: bool = False, progress: Progress = lambda _: None
) -> Model | None:
    """From one dataset, or from one for each independent joint. None if there are too few samples.

    Several recordings of a robot are runs of one dataset. If `linear`, the model has no elements.
    """
    if len(plants) == 1:
        return _fit_plant(plants[0], linear, progress)

    def of_joint(number: int, work: str) -> None:
        progress(f"joint {number} of {len(plants)}, {work}")

    joints = [_fit_plant(data, linear, partial(of_joint, n)) for n, data in enumerate(plants, 1)]
    return _of_joints([joint or _held() for joint in joints]) if any(joints) else None


def _fit_plant(data: Dataset, linear: bool, progress: Progress) -> Model | None:
    if data.usable.sum() >= FEWEST_SAMPLES:
        data = without_long_rests(without_glitches(data))
    if data.usable.sum() < FEWEST_SAMPLES:
        return None
    analysis = latest_plant(data if linear else without_stops(data), progress, linear=linear)
    progress("the simulation")
    data, paths = as_applied(analysis.data, analysis.responses), analysis.paths
    simulations, errors = {}, np.zeros(data.n_outputs)
    for output, gains in enumerate(analysis.recording_gains):
        own = [path for path in paths if path.output == output]
        simulations[output], errors[output] = fit_simulation(data, output, own, gains)
    regression = _better_regression(analysis, data, errors)
    for output in regression.outputs if regression else []:
        del simulations[output]

    found = about_steady_state(Dynamics(means(data), simulations, regression), data)
    times = data.times[data.usable].tolist()
    return Model(paths, analysis.responses, found, len(times), span=(times[0], times[-1]))


def _better_regression(analysis: Analysis, data: Dataset, errors: Array) -> Regression | None:
    """An ARX model of the outputs whose figures are rough or unknown, if it lowers their errors.

    `errors` are the paths', by output. The ARX model predicts each output from the past of all of
    them, so an output is left out only if the ARX model is clearly worse on it.
    """
    # An output with only unknown figures has a fit of 0.
    fits = analysis.free_run_fits()
    outputs = [
        output
        for output in range(data.n_outputs)
        if fits[output] < ROUGH
        and any(row[output].kind != "no effect" for row in analysis.responses)
    ]
    if not outputs:
        return None
    point = means(data)
    inputs, signals = data.inputs - point.inputs, data.outputs - point.outputs
    # In closed loop, a link within one sample is the controller's, unless a path has one too.
    # Such a path has a negative dead time.
    at_once = any(path.function.shape.dead_time < 0 for path in analysis.paths)
    while outputs:
        centred = data.with_signals(inputs, signals[:, outputs])
        arx, own_errors = fit_arx(centred, feedthrough=at_once or not analysis.closed_loop)
        ratios = (own_errors + TINY) / (errors[outputs] + TINY)
        if ratios.max() <= CLEARLY_WORSE:
            return Regression(outputs, arx) if ratios.mean() < 1 else None
        outputs = np.array(outputs)[ratios <= CLEARLY_WORSE].tolist()
    return None


def _held() -> Model:
    """For a joint with too few samples, as when its sensor is dead: the output stays as it is."""
    staying = Simulation([], Disturbance(0.0, np.array([1.0, -1.0]), 0.0))
    held = Dynamics(OperatingPoint(np.zeros(1), np.zeros(1)), {0: staying}, None)
    return Model([], [[unknown("the joint has too few samples")]], held, 0)


def _of_joints(joints: list[Model]) -> Model:
    paths, responses = [], []
    for index, joint in enumerate(joints):
        paths += dynamics.at_joint(joint.paths, index)
        responses.append([Response("no effect", reason=INDEPENDENT)] * len(joints))
        responses[index][index] = joint.response(0, 0)
    times = [time for joint in joints for time in joint.span or ()]
    whole = dynamics.of_joints([cast(Dynamics, joint.dynamics) for joint in joints])
    samples = max(joint.samples for joint in joints)
    return Model(paths, responses, whole, samples, span=(min(times), max(times)))
