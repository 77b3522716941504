"""From a dataset to a model. docs/methods/fitting.md describes the method."""

import numpy as np

from great_ros.core.model.analysis import latest_plant
from great_ros.core.model.arx import Arx
from great_ros.core.model.cleaning import without_glitches, without_long_rests
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.dynamics import fit_dynamics
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.findings import unknown
from great_ros.core.model.model import Model, OperatingPoint, model_of_joints
from great_ros.core.model.realization import System


def fit_model(data: Dataset, linear: bool = False) -> Model | None:
    """None if there are too few samples to fit anything. If `linear`, it gets no elements."""
    if not (joints := data.joints()):
        return _fit_plant(data, linear=linear)
    models = [_fit_plant(joint, linear=linear) for joint in joints]
    if not any(models):
        return None
    return model_of_joints(
        [model or _held(joint) for model, joint in zip(models, joints, strict=True)]
    )


def _fit_plant(data: Dataset, *, linear: bool) -> Model | None:
    if data.usable.sum() >= FEWEST_SAMPLES:
        data = without_long_rests(without_glitches(data))
    if data.usable.sum() < FEWEST_SAMPLES:
        return None
    analysis = latest_plant(data, linear=linear)
    point, system, arx, nonlinear = fit_dynamics(analysis)
    times = analysis.data.times[analysis.data.usable].tolist()
    span = times[0], times[-1]
    return Model(point, len(times), system, arx, analysis.findings, span=span, _nonlinear=nonlinear)


def _held(joint: Dataset) -> Model:
    """For a joint with too few samples, as when its sensor is dead: the output stays as it is."""
    point = OperatingPoint(joint.inputs[-1].copy(), joint.outputs[-1].copy())
    arx = Arx(
        from_outputs=np.ones((1, 1, 1)), from_inputs=np.zeros((2, 1, 1)), constant=np.zeros(1)
    )
    no_effect = System(*np.zeros((4, 1, 1)))
    return Model(point, 0, no_effect, arx, [[unknown("the joint has too few samples")]])
