"""Choose the sample period, past, window and order by validation."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from great_ros.configuration import Configuration
from great_ros.core.arrays import Array
from great_ros.core.identifier import Identifier
from great_ros.core.recording import Recording
from great_ros.errors import UsageError
from great_ros.offline.evaluation import baselines
from great_ros.offline.progress import progress
from great_ros.offline.replay import MODES, OURS, UNPLANNED, replay
from great_ros.offline.scores import Scores
from great_ros.offline.sources import ReadOptions, open_source, stream_of
from great_ros.offline.verdict import FEWEST_SCORED
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# As shares of each recording. What comes before only warms the model up.
VALIDATION, HELD_OUT = (0.3, 0.7), (0.7, 1.0)
PERIOD_FACTORS = (1, 2, 4)
CANDIDATES = {"past": (2, 3, 5, 8, 12), "window": (60, 120, 240, 480), "order": (1, 2, 3, 4, 6, 8)}
# A candidate must win by this share, so that noise does not unseat the defaults.
MARGIN = 0.01


class Loaded(NamedTuple):
    """A source whose samples have been read. As arrays, they are cheap to send to a worker."""

    recording: Recording
    n_inputs: int
    period: int
    timed: bool

    @property
    def signals(self) -> list[Array]:
        """The inputs and the outputs."""
        return np.hsplit(self.recording.values[: self.recording.count], [self.n_inputs])

    def samples(self, count: int) -> Iterator[Sample]:
        (inputs, outputs), recording = self.signals, self.recording
        for row, missed in enumerate((np.diff(recording.times[:count], prepend=-1) - 1).tolist()):
            gap = None if row and recording.ends_run[row - 1] else missed
            yield Sample(row * self.period, inputs[row].tolist(), outputs[row].tolist(), gap)


def load(path: Path, signals: SignalSettings, options: ReadOptions) -> Loaded:
    with closing(open_source(path, options)) as source:
        stream = stream_of(source, signals)
        samples, time = list(stream.samples), -1
        recording = Recording(len(stream.input_names + stream.output_names), len(samples))
        for sample in samples:
            if sample.missed is None:
                recording.end_run()
            time += 1 + (sample.missed or 0)
            recording.append(np.append(sample.inputs, sample.outputs), time)
        return Loaded(recording, len(stream.input_names), stream.period, stream.timed)


def score(
    loaded: Loaded, values: dict[str, Any], part: tuple[float, float], with_rls: bool = False
) -> Scores | None:
    """Score one part of a recording; None if the settings do not suit it."""
    sizes = loaded.n_inputs, loaded.signals[1].shape[1]
    with suppress(UsageError):
        settings = Configuration.from_values(values).model
        identifier = Identifier(*sizes, settings)
        methods = baselines((), *sizes, settings) if with_rls else {}
        start, stop = (round(share * loaded.recording.count) for share in part)
        scores, possible = Scores(list(methods), settings.horizon, sizes[1]), 0
        for index, step in enumerate(replay(loaded.samples(stop), identifier, methods)):
            if index >= start:
                scores.add(step)
                possible += step.future is not None
        # A candidate that warms up late must not win by skipping the hard part.
        if scores.count >= max(FEWEST_SCORED, 0.8 * possible):
            return scores
    return None


def tune(
    paths: Sequence[Path], given: dict[str, Any], options: ReadOptions, jobs: int = -1
) -> dict[str, Any]:
    """Search one setting after the other, leaving those that are given. Return what was found."""
    configuration = Configuration.from_values(given)
    signals, horizon = configuration.signals, configuration.model.horizon
    modes = [0, UNPLANNED[configuration.preset.unplanned_inputs]]
    first = load(paths[0], signals, options)
    Identifier(first.n_inputs, first.signals[1].shape[1], configuration.model)
    # Where no time is known the period stays 0, so that the file claims none.
    base = first.period / SECOND if first.timed or signals.sample_period else 0.0
    free = first.timed and not signals.sample_period
    factors = [factor for factor in PERIOD_FACTORS if factor <= horizon] if free else [1]
    quiet = replace(options, warn=_ignore)

    def run(calls: list[Any], label: str) -> list[Any]:
        # The bar follows the hand-out of work, since not every backend can yield results early.
        return list(Parallel(jobs)(progress(calls, label, len(calls))))

    recordings = {
        factor * base: run(
            [
                delayed(load)(
                    path,
                    replace(signals, sample_period=factor * base),
                    options if index and factor == 1 else quiet,
                )
                for index, path in enumerate(paths)
            ],
            "reading",
        )
        for factor in factors
    }

    def validate(candidates: list[dict[str, Any]], name: str) -> list[float]:
        calls = [
            delayed(score)(recording, values, VALIDATION)
            for values in candidates
            for recording in recordings[values["sample_period"]]
        ]
        results, losses = iter(run(calls, f"trying {name}")), []
        for values in candidates:
            # Periods are compared at the same time ahead, and all else over the whole horizon.
            step = round(factors[-1] * base / values["sample_period"]) if free else 1
            steps = slice(step - 1, step) if name == "sample_period" else slice(None)
            parts = [next(results) for _ in paths]
            losses.append(
                float(
                    np.mean(
                        [
                            scores.to_hold(OURS, steps)[modes].mean() if scores else np.inf
                            for scores in parts
                        ]
                    )
                )
            )
        return losses

    start = best = given | {"sample_period": base}
    stages: dict[str, Sequence[Any]] = {"sample_period": list(recordings)}
    stages |= {name: values for name, values in CANDIDATES.items() if name not in given}
    trials = []
    for name, values in stages.items():
        current = best.get(name, getattr(configuration.model, name, None))
        candidates = [best | {name: value} for value in dict.fromkeys([current, *values])]
        losses = validate(candidates, name)
        trials += [
            {
                "setting": name,
                "value": candidate[name],
                "error_to_hold": loss if loss < np.inf else None,
            }
            for candidate, loss in zip(candidates, losses, strict=True)
        ]
        winner = int(np.argmin(losses))
        best = candidates[winner if losses[winner] < (1 - MARGIN) * losses[0] else 0]
    if all(trial["error_to_hold"] is None for trial in trials):
        shortest = min(loaded.recording.count for loaded in recordings[base])
        raise UsageError(
            f"too little to tune on: the shortest recording has {shortest} samples, and gaps "
            "cost more; record a few hundred"
        )

    calls = [
        delayed(score)(recording, values, HELD_OUT, True)
        for values in (best, start)
        for recording in recordings[values["sample_period"]]
    ]
    results = run(calls, "testing")
    tuned, untuned = results[: len(paths)], results[len(paths) :]
    held_out = {
        "tuned": _mean(tuned, OURS),
        "untuned": _mean(untuned, OURS),
        "rls": _mean(tuned, "rls"),
    }
    return {"parameters": best, "trials": trials, "held_out": held_out}


def _mean(parts: list[Scores | None], name: str) -> dict[str, float] | None:
    ratios = [scores.to_hold(name).mean(axis=1) for scores in parts if scores]
    return dict(zip(MODES, np.mean(ratios, axis=0).tolist(), strict=True)) if ratios else None


def _ignore(text: str) -> None:
    """A recording that is read again has nothing new to warn of."""
