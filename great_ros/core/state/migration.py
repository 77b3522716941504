"""Learns a plant's internals anew from its history, where a file has none that fit."""

from collections.abc import Mapping

import numpy as np

from great_ros.core.learners.base import PlantLearner
from great_ros.core.prediction.experts import LONG_MEMORY
from great_ros.core.state import schema

# Older rows have little weight left in any regression.
MOST_ROWS = 2 * LONG_MEMORY


def learn_anew(plant: PlantLearner, entries: Mapping[str, np.ndarray]) -> None:
    """Give a new learner the stored rows once more, and then all the stored data as it is."""
    values, times, joined, unbroken, spare = (
        entries[f"history.{name}"] for name in schema.HISTORY_COLUMNS
    )
    for row in np.flatnonzero(~spare)[-MOST_ROWS:]:
        plant.work_ahead()
        if joined[row] == 1 or times[row] != plant.time + 1:
            plant.restart(missed=int(times[row]) - plant.time - 1)
        # A row with an imputed value is imputed again.
        plant.update(values[row] if unbroken[row] else values[row] * np.nan, (), learning=True)
    plant.work_ahead()
    # This drops what was expected of the next row, since the stored rows may end elsewhere.
    plant.restart(missed=0)

    schema.restore(plant, entries)
    if plant.started:
        plant.predictor.resume()
