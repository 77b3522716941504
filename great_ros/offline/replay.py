"""Run methods over a stream as the node would, and pair each prediction with what followed."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from great_ros.baselines import Predictor
from great_ros.core.arrays import Array, all_usable
from great_ros.core.results import Prediction
from great_ros.signals.aligner import Sample

MODES = ("recorded_inputs", "held_inputs")


@dataclass(frozen=True)
class Step:
    """A sample, the outputs that followed if all are known, and each method's two predictions."""

    sample: Sample
    future: Array | None
    predictions: dict[str, tuple[Prediction | None, Prediction | None]]


def replay(
    samples: Iterable[Sample], methods: Mapping[str, Predictor], horizon: int
) -> Iterator[Step]:
    """When a step is yielded, the methods have seen its sample and no later output."""
    for sample, following in _with_following(samples, horizon):
        plan = future = None
        if len(following) == horizon and all(each.missed == 0 for each in following):
            plan = np.array([each.inputs for each in following])
            future = np.array([each.outputs for each in following])
            plan = plan if all_usable(plan.ravel()) else None
            future = future if plan is not None and all_usable(future.ravel()) else None
        predictions = {}
        for name, method in methods.items():
            if sample.missed != 0:
                method.restart_history(sample.missed)
            with np.errstate(all="ignore"):  # A baseline may diverge.
                method.update(sample.inputs, sample.outputs)
                predictions[name] = None if plan is None else method.predict(plan), method.predict()
        yield Step(sample, future, predictions)


def _with_following(
    samples: Iterable[Sample], count: int
) -> Iterator[tuple[Sample, deque[Sample]]]:
    ahead: deque[Sample] = deque()
    for sample in samples:
        ahead.append(sample)
        if len(ahead) > count:
            yield ahead.popleft(), ahead
    while ahead:
        yield ahead.popleft(), ahead
