"""Outputs whose zero differs between recordings, which a model's one offset cannot follow.

A sensor may have been zeroed anew for each. Where quick fits show that, the recordings are moved to
one level, and the model is fitted again.
"""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model import fit
from great_ros.core.model.analysis import Progress
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.inputs import rough_fits
from great_ros.core.model.model import Model
from great_ros.core.model.parts import BETTER
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import ROUGH
from great_ros.offline.free_run import settles


def levelled(
    model: Model, plants: list[Dataset], progress: Progress
) -> tuple[Model, list[Dataset], dict[int, Array]]:
    """The model and its data, and by output the offset of each recording that has runs.

    There is one plant, or one for each output.
    """
    offsets: dict[int, Array] = {}
    moved = []
    for joint, data in enumerate(plants):
        outputs = data.outputs.copy()
        if len(data.by_recording()) > 1 and data.usable.sum() >= FEWEST_SAMPLES:
            for column, levels in _offsets(data, model, joint).items():
                outputs[:, column] -= _by_row(data, levels)
                offsets[joint + column] = levels
        moved.append(data.with_signals(data.inputs, outputs))
    again = fit.fit_model(*moved, progress=progress) if offsets else None
    if again and all(_fit_of(again, output) and settles(again, output) for output in offsets):
        return again, moved, offsets
    return model, plants, {}


def _offsets(data: Dataset, model: Model, first_output: int) -> dict[int, Array]:
    """By output, where one lag with an offset per recording is clearly better than the model."""
    parts = list(data.by_recording().values())
    u = np.array([part.inputs[part.usable].mean(axis=0) for part in parts])
    y = np.array([part.outputs[part.usable].mean(axis=0) for part in parts])
    centred = data.with_signals(data.inputs - _by_row(data, u), data.outputs - _by_row(data, y))
    (input_spreads, spreads), found = centred.spreads(), {}
    edges = np.cumsum([part.usable.sum() for part in parts[:-1]])
    for output, quick in enumerate(rough_fits(centred)):
        share = quick.explained_share()
        if share < ROUGH or not all(shape.structure.settles for shape in quick.shapes.values()):
            continue
        # offset = mean output - gains · mean inputs + mean error
        errors = [each.mean() for each in np.split(quick.free_run_error(), edges)]
        offsets = y[:, output] + spreads[output] * (errors - u / input_spreads @ _gains(quick))
        model_error = (1 - _fit_of(model, first_output + output)) * data.spreads()[1][output]
        # Where the model is poor for another reason, the offsets hardly differ.
        if (1 - share) * spreads[output] < min(BETTER * model_error, offsets.std()):
            found[output] = offsets - np.sort(offsets)[(len(parts) - 1) // 2]
    return found


def _gains(quick: Fit) -> Array:
    inputs = range(len(quick.problem.inputs))
    return np.array([quick.transfer_function(i).gain() if i in quick.shapes else 0 for i in inputs])


def _fit_of(model: Model, output: int) -> float:
    """0 if it has no figures."""
    return max(row[output].fit or 0.0 for row in model.responses)


def _by_row(data: Dataset, by_recording: Array) -> Array:
    return by_recording.repeat(list(map(len, data.by_recording().values())), axis=0)
