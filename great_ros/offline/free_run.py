"""A model's simulation of the data that it was fitted on, from the inputs alone."""

from collections.abc import Iterator

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.cleaning import without_glitches
from great_ros.core.model.dataset import SHORTEST_RUN, Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.pem import SHORT_RUN
from great_ros.core.model.readings import as_applied
from great_ros.core.model.response import Response
from great_ros.core.model.transfer import Shape

# The most samples of one free run of an output that settles.
LONG_RUN = 3000


def fitted_data(model: Model, plants: list[Dataset]) -> list[Dataset]:
    """For each plant, what the model rests on, as `simulate` takes it."""
    m, p = map(len, model.operating_point)
    responses = [model.responses]
    if len(plants) > 1:
        responses = [[[model.response(joint, joint)]] for joint in range(m)]
    parts = (_fitted_part(model, *pair) for pair in zip(plants, responses, strict=True))
    # An independent joint has only its own signals, which then stand in for the others too.
    return [
        data.with_signals(
            data.inputs.repeat(m // data.n_inputs, 1), data.outputs.repeat(p // data.n_outputs, 1)
        )
        for data in parts
    ]


def _fitted_part(model: Model, data: Dataset, responses: list[list[Response]]) -> Dataset:
    part = data.between(*model.span or (0, np.inf))
    return as_applied(without_glitches(part) if part.runs else part, responses)


def shapes_into(model: Model, output: int) -> list[Shape]:
    return [path.function.shape for path in model.paths if path.output == output]


def settles(model: Model, output: int) -> bool:
    return all(shape.structure.settles for shape in shapes_into(model, output))


def free_runs(
    model: Model, data: Dataset, output: int, first: int = 0
) -> Iterator[tuple[slice, Array]]:
    """Rows from the `first` on, and their simulated output.

    `simulate` starts with each run, and anew now and then. That is often if it never settles.
    """
    length = LONG_RUN if settles(model, output) else SHORT_RUN
    for start, span in zip(data.starts, data.spans, strict=True):
        for now in range(max(start + SHORTEST_RUN, first), span.stop, length):
            ahead = slice(now, min(now + length, span.stop))
            past = data.inputs[span.start : now], data.outputs[start:now]
            yield ahead, model.simulate(*past, data.inputs[ahead])[:, output]
