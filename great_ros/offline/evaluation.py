"""Replay a stream through GREAT and the baselines, and sum it up."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from great_ros.baselines import Grouse, N4sid, Past, RlsArx
from great_ros.baselines.base import Baseline
from great_ros.baselines.joints import PerJoint
from great_ros.core.arrays import Array
from great_ros.core.identifier import Identifier
from great_ros.core.learners.status import POOR_EXCITATION
from great_ros.core.model import fit
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.pace import LONGER_PERIOD, period_advice
from great_ros.core.recording import KEPT
from great_ros.core.results import Status
from great_ros.core.settings import Settings
from great_ros.core.timing import Standing
from great_ros.errors import GreatError
from great_ros.offline.health_log import HealthLog
from great_ros.offline.input_advice import input_advice
from great_ros.offline.levels import levelled
from great_ros.offline.own_fits import OwnFit, disagreement, open_question, own_fits
from great_ros.offline.pooling import Pool
from great_ros.offline.progress import steps_of
from great_ros.offline.recordings import Place, Recordings
from great_ros.offline.replay import Step, feed, replay
from great_ros.offline.result import Fitted, Result
from great_ros.offline.scores import Influence, Scores
from great_ros.offline.sources import Stream
from great_ros.signals.figures import Pair, TimeUnit, pairs, reading_line
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND
from great_ros.signals.wire import radius_advice

COMPARABLE = ("grouse", "past", "n4sid")
STATUS_EVERY = 10
# The model is fitted on about so many of the last values, so that its memory and time are bounded.
MOST_VALUES = 2_000_000
# Of several recordings, one is named if a smaller share of its samples is in the model. So is a
# joint of which a smaller share is scored.
NEARLY_ALL = 0.9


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


@dataclass(frozen=True)
class Options:
    """How to replay, beyond the identifier's own settings."""

    compare: Sequence[str]
    unplanned_inputs: str
    time_unit: TimeUnit
    # None leaves it to the data.
    interpolate_inputs: bool | None
    warn: Callable[[str], None]


def new_identifier(stream: Stream, settings: Settings) -> Identifier:
    """As the node's, but with room for a long recording."""
    sizes = len(stream.input_names), len(stream.output_names)
    return Identifier(*sizes, settings, kept_samples=max(MOST_VALUES // (2 + sum(sizes)), KEPT))


class _Tally:
    """What a replay notes of its steps, beside the scores."""

    def __init__(self, stream: Stream, identifier: Identifier) -> None:
        self._stream, self._identifier = stream, identifier
        self.states: Counter[str] = Counter()
        self.radius_advice: Counter[str] = Counter()
        self.samples = self.excited = 0
        self.low, self.high = np.full((2, identifier.n_inputs), np.nan)
        self.influence = Influence(identifier.n_outputs)
        # The paper's predictor does not measure the inputs' influence, so the default one does.
        is_default = identifier.settings.predictor == "blended"
        self._witness = None if is_default else _default_like(identifier)

    def add(self, sample: Sample) -> Status | None:
        """Every few samples, this returns the identifier's status."""
        if self._witness:
            feed(self._witness, sample)
        self.low, self.high = np.fmin(self.low, sample.inputs), np.fmax(self.high, sample.inputs)
        status = self._identifier.status if self.samples % STATUS_EVERY == 0 else None
        self.samples += 1
        if status and self._identifier.ready:
            self.states[str(status.state)] += 1
            self.radius_advice[radius_advice(status, self._stream.input_names)] += 1
            self.excited += status.excitation >= POOR_EXCITATION
            self.influence.add(self._witness.status if self._witness else status)
        return status


def evaluate(
    recordings: Recordings,
    stream: Stream,
    identifier: Identifier,
    options: Options,
    recorders: Sequence[Recorder],
    health: HealthLog | None = None,
) -> Result:
    settings = identifier.settings
    methods = baselines(options.compare, identifier.n_inputs, identifier.n_outputs, settings)
    scores = Scores(list(methods), settings.horizon, identifier.n_outputs)
    tally = _Tally(stream, identifier)
    pool = Pool(identifier) if len(recordings.paths) > 1 else None
    for place, steps in recordings.split(replay(stream.samples, identifier, methods)):
        for step in pool.taking(place, steps) if pool else steps:
            scores.add(step)
            status = tally.add(step.sample)
            if health:
                health.follow()
            for recorder in recorders:
                recorder.record(step, status)

    _warn_of_dead_joints(scores, stream, options)
    fitted, advice, failure = None, "", ""
    try:
        fitted, advice = _fit(stream, identifier, pool, recordings.places, options)
    except Exception as error:  # The predictions' result must outlast any fault in the fit.
        options.warn(failure := f"fitting the model failed: {type(error).__name__}: {error}")
    found = fitted.pairs if fitted else []
    _warn_of_figures(found, options)
    if fitted and pool:
        _warn_of_recordings(fitted.recordings, recordings.places, tally.samples, options)
    better_inputs = None
    try:
        if scores.count:
            better_inputs = input_advice(stream.input_names, found, settings, recordings.reread)
    except GreatError as error:
        options.warn(f"the inputs could not be tried with the model's elements: {error}")

    status, checks = identifier.status, max(tally.states.total(), 1)
    has_moved = dict(zip(stream.input_names, tally.low < tally.high, strict=True))
    return Result(
        samples=tally.samples,
        scored=scores.count,
        sample_period=stream.period / SECOND,
        time_unit=options.time_unit,
        inputs=stream.input_names,
        outputs=stream.output_names,
        unplanned_inputs=options.unplanned_inputs,
        interpolated_inputs=options.interpolate_inputs or any(p.reading == "smooth" for p in found),
        methods=scores.by_method(),
        influence=tally.influence.by_output(),
        no_effect_share=tally.influence.without_effect / checks,
        model=fitted,
        model_failure=failure,
        advice=advice,
        input_advice=better_inputs,
        order=identifier.order,
        radius=identifier.radius,
        radius_advice=max(tally.radius_advice, key=tally.radius_advice.__getitem__, default=""),
        certified_radius=identifier.certified_radius,
        certificate=identifier.certificate.reason,
        states={state: count / checks for state, count in tally.states.most_common()},
        excited_share=tally.excited / checks,
        constant_inputs=[name for name in stream.input_names if not has_moved[name]],
        events={"outliers": status.outliers, "changes": status.changes} | stream.counts(),
        health=health.findings() if health else None,
        basis_distance=identifier.basis_distance,
        settings=settings,
    )


def _fit(
    stream: Stream, identifier: Identifier, pool: Pool | None, places: list[Place], options: Options
) -> tuple[Fitted | None, str]:
    """The model, and any advice on the sample period."""

    def read(data: Dataset) -> Dataset:
        standing = Standing.SAMPLED if options.interpolate_inputs else Standing.KNOWN
        return data if options.interpolate_inputs is None else data.with_standing(standing)

    period = stream.period / SECOND
    with steps_of("fitting the model") as name_step:
        plants = pool.plants(read, name_step) if pool else list(map(read, identifier.stretch()))
        model = fit.fit_model(*plants, progress=name_step)
        if model and pool:
            model, plants, levels = levelled(model, plants, name_step)
            _warn_of_offsets(levels, plants, places, stream, options)
        periods, cure = (
            (period, stream.output_interval() / SECOND),
            _cure(stream, options.time_unit),
        )
        advice = period_advice(plants, model, identifier.settings.horizon, *periods, cure)
        if model is None:
            return None, advice
        own = own_fits(model, plants, places, stream, options.time_unit) if pool else []
    start, end = ((stream.start + count * stream.period) / SECOND for count in model.span or (0, 0))
    found = pairs(model, stream.input_names, stream.output_names, period)
    return Fitted(model, plants, start, end, found, own), advice


def _warn_of_dead_joints(scores: Scores, stream: Stream, options: Options) -> None:
    for name, count in zip(stream.output_names, scores.counts.tolist(), strict=True):
        if count < NEARLY_ALL * scores.count:
            options.warn(
                f"{name} was scored at only {count} of {scores.count} samples, as its joint's "
                "signals were missing or not finite"
            )


def _warn_of_figures(found: list[Pair], options: Options) -> None:
    for pair in found:
        if pair.is_not_linear:
            options.warn(f"{pair.input} to {pair.output} is {pair.reason}")
        if pair.timeout:
            options.warn(f"{pair.input} to {pair.output}: {reading_line(pair, options.time_unit)}")


def _warn_of_offsets(
    offsets: dict[int, Array],
    plants: list[Dataset],
    places: list[Place],
    stream: Stream,
    options: Options,
) -> None:
    for output, own in offsets.items():
        found = zip(plants[output % len(plants)].by_recording(), own, strict=True)
        listed = ", ".join(f"{value:.3g} in {places[n].name}" for n, value in found if value)
        name = stream.output_names[output]
        options.warn(
            f"{name} has another zero in some recordings, so the model's fit takes off {listed}"
        )


def _warn_of_recordings(
    fits: list[OwnFit], places: list[Place], samples: int, options: Options
) -> None:
    counts = np.diff([place.samples for place in places], append=samples)
    for own, count in zip(fits, counts.tolist(), strict=True):
        if own.samples < NEARLY_ALL * count:
            options.warn(f"{own.source}: the model rests on {own.samples} of its {count} samples")
    if text := disagreement(fits) or open_question(fits):
        options.warn(text)


def _cure(stream: Stream, time_unit: TimeUnit) -> str:
    """Without times, each row is a sample, and a longer period alone would only relabel them."""
    if stream.timed:
        return LONGER_PERIOD
    fewer_rows = "keep only one row in {factor}"
    return fewer_rows if time_unit is TimeUnit.SAMPLES else f"{fewer_rows} and {LONGER_PERIOD}"


def _default_like(identifier: Identifier) -> Identifier:
    given = identifier.settings
    settings = Settings(past=given.past, horizon=given.horizon, independent=given.independent)
    return Identifier(identifier.n_inputs, identifier.n_outputs, settings)
