"""From a dataset to a model. docs/fitting.md describes the method."""

from great_ros.core.model.analysis import latest_plant
from great_ros.core.model.cleaning import without_glitches, without_long_rests
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.dynamics import fit_dynamics
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.model import Model


def fit_model(data: Dataset) -> Model | None:
    """None if there are too few samples to fit anything."""
    if data.usable.sum() >= FEWEST_SAMPLES:
        data = without_long_rests(without_glitches(data))
    if data.usable.sum() < FEWEST_SAMPLES:
        return None
    analysis = latest_plant(data)
    point, system, arx = fit_dynamics(analysis)
    times = analysis.data.times[analysis.data.usable].tolist()
    return Model(point, len(times), system, arx, analysis.findings, span=(times[0], times[-1]))
