"""Run methods over a stream as the node would, and pair each prediction with what followed."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from great_ros.baselines import RlsArx
from great_ros.baselines.base import Baseline
from great_ros.baselines.joints import PerJoint
from great_ros.core.arrays import Array, Mask, all_usable
from great_ros.core.identifier import Identifier
from great_ros.core.learners.joints import can_use, usable_columns
from great_ros.core.results import Prediction
from great_ros.core.screening.outliers import GROSS_PATIENCE
from great_ros.core.settings import Settings
from great_ros.signals.plan import spline_plan
from great_ros.signals.sample import Sample

OURS = "great"
MODES = ("recorded_inputs", "held_inputs", "forecast_inputs")
# The index in MODES of what a node without a plan does, by its `unplanned_inputs`.
UNPLANNED = {"hold": 1, "forecast": 2}

Predictions = tuple[Prediction | None, Prediction | None, Prediction | None]


@dataclass(frozen=True)
class Step:
    """A sample, the outputs that followed if all are known, and each method's predictions.

    Independent joints are known each by itself, and `future` has NaN for those that are not.
    """

    sample: Sample
    future: Array | None
    predictions: dict[str, Predictions]
    # Per output, whether GREAT's predictions can be compared with `future`, and with hold.
    is_scorable: Mask


def feed(identifier: Identifier, sample: Sample) -> None:
    if sample.missed != 0:
        identifier.restart_history(sample.missed, ends_run=sample.left_out > 0)
    identifier.update(sample.inputs, sample.outputs, sample.timings)


def replay(
    samples: Iterable[Sample], identifier: Identifier, baselines: Mapping[str, Baseline]
) -> Iterator[Step]:
    """When a step is yielded, the methods have seen its sample and no later output."""
    settings, rivals = identifier.settings, _Rivals(identifier, baselines)
    for sample, following in _with_following(samples, settings.horizon):
        plan, future = _what_followed(following, settings)
        feed(identifier, sample)
        planned = None if plan is None else identifier.predict(plan)
        commanded = spline_plan(sample, settings)
        predictions: dict[str, Predictions]
        if commanded is None:
            predictions = {OURS: (planned, identifier.predict(), identifier.forecast())}
        else:
            followed = identifier.predict(commanded)
            predictions = {OURS: (planned, followed, followed)}
        if baselines:
            with np.errstate(all="ignore"):  # A baseline may diverge.
                predictions |= rivals.step(plan, commanded)
        is_scorable = _scorable(sample, future, predictions[OURS], settings)
        yield Step(sample, future, predictions, is_scorable)


def _what_followed(samples: deque[Sample], settings: Settings) -> tuple[Array | None, Array | None]:
    """The inputs and the outputs of the horizon. The outputs are of no use without the inputs."""
    if len(samples) < settings.horizon or any(later.missed != 0 for later in samples):
        return None, None
    plan = np.array([later.inputs for later in samples])
    future = np.array([later.outputs for later in samples])
    if not can_use(plan, independent=settings.independent):
        return None, None
    if settings.independent:
        future[:, ~(usable_columns(plan) & usable_columns(future))] = np.nan
    return plan, future if can_use(future, independent=settings.independent) else None


def _scorable(sample: Sample, future: Array | None, ours: Predictions, settings: Settings) -> Mask:
    planned, held, forecast = ours
    if future is None or not (planned and held and forecast):
        return np.zeros(len(sample.outputs), dtype=bool)
    if settings.independent:
        return usable_columns(np.vstack([sample.outputs, future])) & ~np.isnan(planned.stddev[0])
    return np.full(len(sample.outputs), all_usable(np.array(sample.outputs)))


class _Rivals:
    """Baselines on the identifier's screened data, with an autoregression to forecast inputs."""

    def __init__(self, identifier: Identifier, baselines: Mapping[str, Baseline]) -> None:
        self._identifier, self._baselines = identifier, baselines
        settings, channels = identifier.settings, identifier.n_inputs + identifier.n_outputs
        self._all_channels = (
            PerJoint([_autoregression(2, settings) for _ in range(identifier.n_inputs)])
            if settings.independent
            else _autoregression(channels, settings)
        )

    def step(self, plan: Array | None, commanded: Array | None) -> dict[str, Predictions]:
        rows, measured = self._identifier.screened(GROSS_PATIENCE + 1)
        for method in (self._all_channels, *self._baselines.values()):
            if len(rows) <= 1:
                method.restart_history()
            method.adopt(rows, measured, whole=len(rows) <= GROSS_PATIENCE)
        expected = self._all_channels.predict()
        inputs = expected.outputs[:, : self._identifier.n_inputs] if expected else None
        return {
            name: (
                None if plan is None else method.predict(plan),
                method.predict(commanded),
                method.predict(inputs if commanded is None else commanded),
            )
            for name, method in self._baselines.items()
        }


def _autoregression(channels: int, settings: Settings) -> Baseline:
    return RlsArx(0, channels, settings.horizon, output_lags=settings.past, input_lags=0)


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
