"""Outputs whose zero differs between recordings, as when a sensor was zeroed anew for each.

A model has one offset per output. So where a quick fit with an offset per recording is clearly
better than the model, the recordings are moved to one level, and the model is fitted again.
"""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model import fit
from great_ros.core.model.analysis import Progress
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.model import Model
from great_ros.core.model.parts import BETTER, Part
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import ROUGH
from great_ros.offline.free_run import settles


def levelled(
    model: Model, plants: list[Dataset], progress: Progress
) -> tuple[Model, list[Dataset], dict[int, Array]]:
    """The model and its data, and by output what was taken off each recording that has runs."""
    found, moved = {}, []
    for joint, data in enumerate(plants):
        outputs = data.outputs.copy()
        for column, levels in _levels(model, data, joint).items():
            found[joint + column] = levels
            outputs[:, column] -= _by_row(data, levels)
        moved.append(data.with_signals(data.inputs, outputs))
    again = fit.fit_model(*moved, progress=progress) if found else None
    if again and any(_fit_of(again, output) for output in found):
        # Behind an integrator each run has its own level anyway, so that is not worth a word.
        return again, moved, {output: found[output] for output in found if settles(again, output)}
    return model, plants, {}


def _levels(model: Model, data: Dataset, first_output: int) -> dict[int, Array]:
    """level = mean output - gains · mean inputs + mean error, by a fit without those means."""
    parts = list(data.by_recording().values())
    if len(parts) < 2 or data.usable.sum() < FEWEST_SAMPLES:
        return {}
    u = np.array([part.inputs[part.usable].mean(axis=0) for part in parts])
    y = np.array([part.outputs[part.usable].mean(axis=0) for part in parts])
    centred = data.with_signals(data.inputs - _by_row(data, u), data.outputs - _by_row(data, y))
    (input_spreads, spreads), found = centred.spreads(), {}
    edges = np.cumsum([part.usable.sum() for part in parts[:-1]])
    for output, quick in enumerate(Part.quickly(centred).fits):
        share, errors = quick.explained_share(), np.split(quick.free_run_error(), edges)
        model_error = (1 - _fit_of(model, first_output + output)) * data.spreads()[1][output]
        if not settles(model, first_output + output) and _fit_of(model, first_output + output):
            continue
        if share >= ROUGH and (1 - share) * spreads[output] < BETTER * model_error:
            rest = [each.mean() for each in errors] - u / input_spreads @ _gains(quick)
            levels = y[:, output] + spreads[output] * rest
            # Where the model is poor for another reason, they hardly differ.
            if levels.std() > (1 - share) * spreads[output]:
                found[output] = levels - np.sort(levels)[(len(levels) - 1) // 2]
    return found


def _gains(quick: Fit) -> Array:
    inputs = range(len(quick.problem.inputs))
    return np.array([quick.transfer_function(i).gain() if i in quick.shapes else 0 for i in inputs])


def _fit_of(model: Model, output: int) -> float:
    """0 if it has no figures."""
    return max(row[output].fit or 0.0 for row in model.responses)


def _by_row(data: Dataset, by_recording: Array) -> Array:
    return by_recording.repeat(list(map(len, data.by_recording().values())), axis=0)
