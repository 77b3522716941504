"""Replay a stream through GREAT and the baselines, and sum it up."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, Protocol

import numpy as np

from great_ros.baselines import Grouse, N4sid, Past, RlsArx
from great_ros.baselines.base import Baseline
from great_ros.baselines.joints import PerJoint
from great_ros.core.identifier import Identifier
from great_ros.core.learners.status import POOR_EXCITATION
from great_ros.core.model import fit
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.pace import LONGER_PERIOD, period_advice
from great_ros.core.results import Status
from great_ros.core.settings import Settings
from great_ros.errors import GreatError
from great_ros.offline.input_advice import Rereading, input_advice
from great_ros.offline.recording import Recording
from great_ros.offline.replay import Step, replay
from great_ros.offline.scores import Influence, Scores
from great_ros.offline.slow_inputs import slowness_warning
from great_ros.offline.sources import Stream
from great_ros.offline.verdict import as_text, verdict
from great_ros.signals.figures import TimeUnit, is_not_linear, pairs
from great_ros.signals.settings import SECOND
from great_ros.signals.wire import radius_advice

COMPARABLE = ("grouse", "past", "n4sid")
STATUS_EVERY = 10


class Recorder(Protocol):
    def record(self, step: Step, status: Status | None) -> None:
        """Take in a step. Every few steps come with the identifier's status."""


def baselines(
    names: Sequence[str], n_inputs: int, n_outputs: int, settings: Settings
) -> dict[str, Baseline]:
    if settings.independent:
        # A rival that had to learn the joints together would be easy to beat.
        of_joint = replace(settings, independent=False)
        joints = [baselines(names, 1, 1, of_joint) for _ in range(n_inputs)]
        return {name: PerJoint([joint[name] for joint in joints]) for name in joints[0]}
    sizes, past = (n_inputs, n_outputs, settings.horizon), settings.past
    order = settings.order or min(max(n_outputs, 3), past * n_outputs)
    methods: dict[str, Baseline] = {"rls": RlsArx(*sizes, output_lags=past, input_lags=past)}
    if "grouse" in names:
        methods["grouse"] = Grouse(*sizes, past=past, order=order)
    if "past" in names:
        methods["past"] = Past(*sizes, past=past, order=order)
    if "n4sid" in names:
        # A fit takes as long as dozens of our samples.
        methods["n4sid"] = N4sid(
            *sizes, order=order, block_rows=max(past, 2), window=300, refit_every=10
        )
    return methods


def evaluate(
    stream: Stream,
    identifier: Identifier,
    warn: Callable[[str], None],
    compare: Sequence[str] = (),
    recorders: Sequence[Recorder] = (),
    unplanned_inputs: str = "forecast",
    reread: Rereading | None = None,
    time_unit: TimeUnit = TimeUnit.SECONDS,
    interpolate_inputs: bool = False,
) -> tuple[dict[str, Any], Model | None, Dataset]:
    """Return what `great replay --json` prints, the model, and the samples that it was given."""
    settings = identifier.settings
    methods = baselines(compare, identifier.n_inputs, identifier.n_outputs, settings)
    scores = Scores(list(methods), settings.horizon, identifier.n_outputs)
    states: Counter[str] = Counter()
    advised: Counter[str] = Counter()
    low, high = np.full((2, identifier.n_inputs), np.nan)
    samples = excited = 0
    # The paper's predictor does not measure the inputs' influence, so the default one does.
    witness = identifier if settings.predictor == "blended" else _default_like(identifier)
    influence = Influence(identifier.n_outputs)
    recording = Recording(
        identifier.n_inputs, identifier.n_outputs, independent=settings.independent
    )
    for step in replay(stream.samples, identifier, methods):
        if witness is not identifier:
            if step.sample.missed != 0:
                witness.restart_history(step.sample.missed)
            witness.update(step.sample.inputs, step.sample.outputs)
        scores.add(step)
        recording.add(step.sample)
        low, high = np.fmin(low, step.sample.inputs), np.fmax(high, step.sample.inputs)
        status = identifier.status if samples % STATUS_EVERY == 0 else None
        samples += 1
        if status and identifier.ready:
            states[str(status.state)] += 1
            advised[radius_advice(status, stream.input_names)] += 1
            excited += status.excitation >= POOR_EXCITATION
            influence.add(status if witness is identifier else witness.status)
        for recorder in recorders:
            recorder.record(step, status)

    status, checks = identifier.status, max(states.total(), 1)
    certificate = identifier.certificate
    period = stream.period / SECOND
    messages = recording.input_messages(stream.period)
    data = recording.dataset(interpolating=messages if interpolate_inputs else ())
    model, advice, failure = None, "", ""
    try:
        model = fit.fit_model(data)
        periods = period, stream.output_interval() / SECOND
        advice = period_advice(data, model, settings.horizon, *periods, _cure(stream, time_unit))
    except Exception as error:  # The predictions' result must outlast any fault in the fit.
        warn(failure := f"fitting the model failed: {type(error).__name__}: {error}")
    described = model and _described(model, stream)
    responses = described["responses"] if described else []
    for pair in filter(is_not_linear, responses):
        warn(f"{pair['input']} to {pair['output']} is {pair['reason']}")
    for name, taken in zip(stream.input_names, messages, strict=True):
        if text := slowness_warning(name, taken, responses, period, interpolate_inputs):
            warn(text)
    better_inputs = None
    try:
        if reread and scores.count:
            better_inputs = input_advice(stream.input_names, responses, settings, reread)
    except GreatError as error:
        warn(f"the inputs could not be tried with the model's elements: {error}")
    result = {
        "samples": samples,
        "scored": scores.count,
        "sample_period": period,
        "time_unit": time_unit.value,
        "inputs": stream.input_names,
        "outputs": stream.output_names,
        "unplanned_inputs": unplanned_inputs,
        "interpolated_inputs": interpolate_inputs,
        "methods": scores.figures(),
        "influence": influence.by_output(),
        "no_effect_share": influence.without_effect / checks,
        "model": described,
        "model_failure": failure,
        "advice": advice,
        "input_advice": better_inputs,
        "order": identifier.order,
        "radius": identifier.radius,
        "radius_advice": max(advised, key=advised.__getitem__, default=""),
        "certified_radius": certificate.radius,
        "certificate": certificate.reason,
        "states": {state: count / checks for state, count in states.most_common()},
        "excited_share": excited / checks,
        "constant_inputs": [
            name for name, moved in zip(stream.input_names, low < high, strict=True) if not moved
        ],
        "events": {"outliers": status.outliers, "changes": status.changes} | stream.counts(),
        "settings": {
            name: None if value == np.inf else value for name, value in asdict(settings).items()
        },
    }
    return result | {"verdict": as_text(verdict(result))}, model, data


def _cure(stream: Stream, time_unit: TimeUnit) -> str:
    """Without times, each row is a sample, and a longer period alone would only relabel them."""
    if stream.timed:
        return LONGER_PERIOD
    fewer_rows = "keep only one row in {factor}"
    return fewer_rows if time_unit is TimeUnit.SAMPLES else f"{fewer_rows} and {LONGER_PERIOD}"


def _described(model: Model, stream: Stream) -> dict[str, Any]:
    start, end = ((stream.start + count * stream.period) / SECOND for count in model.span or (0, 0))
    return {
        "start": start,
        "end": end,
        "samples": model.samples,
        "states": len(model.state_space().A),
        "responses": pairs(model, stream.input_names, stream.output_names, stream.period / SECOND),
    }


def _default_like(identifier: Identifier) -> Identifier:
    given = identifier.settings
    settings = Settings(past=given.past, horizon=given.horizon, independent=given.independent)
    return Identifier(identifier.n_inputs, identifier.n_outputs, settings)
