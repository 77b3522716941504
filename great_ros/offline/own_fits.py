"""Each recording's own fit under a model from several, and what is said of that."""

from dataclasses import dataclass, replace

import numpy as np

from great_ros.core.model import fit
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.path import Path
from great_ros.core.model.response import ROUGH, unknown
from great_ros.offline.agreement import (
    Comparison,
    Difference,
    compare,
    differences,
    differences_of_figures,
    gains_by_range,
)
from great_ros.offline.free_run import fitted_data
from great_ros.offline.recordings import Place
from great_ros.offline.sources import Stream
from great_ros.signals.figures import TimeUnit, element_words, written_fit
from great_ros.signals.settings import SECOND


@dataclass(frozen=True)
class OwnFit:
    """The fields are the JSON's keys, which docs/command.md explains."""

    source: str
    # The part that the model rests on, in the recording's own time. None if there is none.
    samples: int
    start: float | None
    end: float | None
    # By the output's name. A fit is None if the output stands still, or has too few samples.
    fits: dict[str, float | None]
    disagrees: bool
    # How it disagrees, or "".
    difference: str
    # How it differs where that may as well be the robot's elements, or "".
    doubt: str


def own_fits(
    model: Model, plants: list[Dataset], places: list[Place], stream: Stream, unit: TimeUnit
) -> list[OwnFit]:
    names, period = stream.output_names, stream.period / SECOND
    found, apart = compared(model, plants, len(places))
    fitted = [data.by_recording() for data in plants]
    doubts, fits = doubted_gains(model, plants), []
    for number, place in enumerate(places):
        parts = [own[number] for own in fitted if number in own]
        times = max((data.times[data.usable] for data in parts), key=len, default=np.zeros(0))
        seconds = ((place.start + (times - place.time) * stream.period) / SECOND).tolist()
        start, end = (seconds[0], seconds[-1]) if seconds else (None, None)
        how = "; ".join(
            f"for {name}, {text}" if len(names) > 1 else text
            for name, row in zip(names, apart, strict=True)
            if (text := _in_words(row[number], period, unit))
        )
        by_output = {name: row[number].fit for name, row in zip(names, found, strict=True)}
        doubt = _doubt_in_words(*doubts[number], stream) if number in doubts else ""
        fits.append(OwnFit(place.name, len(times), start, end, by_output, bool(how), how, doubt))
    return fits


def doubted_gains(model: Model, plants: list[Dataset]) -> dict[int, tuple[Path, float]]:
    """By the recording's number, another gain that the model puts down to a path's elements."""
    doubted: dict[int, tuple[Path, float]] = {}
    for path in model.paths_with_figures:
        # An independent joint is a plant of its own, with one input.
        data, column = (plants[path.input], 0) if len(plants) > 1 else (plants[0], path.input)
        if len(parts := data.by_recording()) > 1:
            inputs = [part.inputs[part.usable, column] for part in parts.values()]
            ratios = zip(parts, gains_by_range(path, inputs), strict=True)
            doubted |= {number: (path, ratio) for number, ratio in ratios if ratio is not None}
    return doubted


def _doubt_in_words(path: Path, ratio: float, stream: Stream) -> str:
    name, outputs = stream.input_names[path.input], stream.output_names
    where = f"for {outputs[path.output]}, " if len(outputs) > 1 else ""
    return f"has other values of {name} than the rest, and {where}{_gain_words(ratio)}"


def compared(
    model: Model, plants: list[Dataset], count: int
) -> tuple[list[list[Comparison]], list[list[Difference]]]:
    """Each of so many recordings with the model, and with the others. Both are by output first."""
    found = _comparisons(model, plants, count)
    apart = [differences(model, output, row) for output, row in enumerate(found)]
    unexplained = [
        output
        for output, row in enumerate(found)
        if _is_poor(model, output, row) and not any(apart[output])
    ]
    if unexplained:
        alone = [_alone(plants, number) for number in range(count)]
        for output in unexplained:
            apart[output] = _differences_alone(alone, len(model.responses), output)
    return found, apart


def _is_poor(model: Model, output: int, found: list[Comparison]) -> bool:
    """Whether an output lacks figures, or has a rough fit in some recording."""
    if any(row[output].gain for row in model.responses):
        return any(each.fit is not None and each.fit < ROUGH for each in found)
    return True


def _alone(plants: list[Dataset], number: int) -> Model | None:
    return fit.fit_model(*(d.by_recording().get(number, replace(d, runs=[])) for d in plants))


def _differences_alone(models: list[Model | None], inputs: int, output: int) -> list[Difference]:
    """By the first input for which some recordings differ."""
    for index in range(inputs):
        responses = [each.response(index, output) if each else unknown("") for each in models]
        if any(found := differences_of_figures(responses)):
            break
    return found


def _comparisons(model: Model, plants: list[Dataset], count: int) -> list[list[Comparison]]:
    """By output, and then by recording. There is one plant, or one for each output."""
    fitted = [data.by_recording() for data in fitted_data(model, plants)]
    by_output = fitted if len(fitted) > 1 else fitted * len(model.responses[0])
    return [
        [compare(model, own[n], output) if n in own else Comparison() for n in range(count)]
        for output, own in enumerate(by_output)
    ]


def _in_words(difference: Difference, period: float, unit: TimeUnit) -> str:
    (gain, delay, element), phrases = difference, []
    if gain is not None:
        phrases.append(_gain_words(gain))
    if delay is not None:
        time = f"{abs(delay) * period:.2g} {unit.value}"
        phrases.append(f"it answers {time} {'later' if delay > 0 else 'earlier'}")
    if element:
        name, ratio = element
        way = "higher" if ratio > 1 else "lower"
        phrases.append(f"its {element_words(name)} is {abs(ratio - 1):.0%} {way}")
    return " and ".join(phrases)


def _gain_words(ratio: float) -> str:
    if ratio < -0.1:
        return "its gain has the other sign"
    if ratio < 0.1:
        return "it hardly answers"
    if ratio > 10:
        return "it answers far more strongly"
    return f"its gain is {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


def open_question(fits: list[OwnFit]) -> str:
    """What the recordings cannot tell from a change of the robot, or "". One example is enough."""
    if not (doubted := [each for each in fits if each.doubt]):
        return ""
    return (
        f"{doubted[-1].source} {doubted[-1].doubt}. The model takes that for a nonlinear robot, "
        "but the robot may have changed instead. One recording over the whole range would tell"
    )


def disagreement(fits: list[OwnFit]) -> str:
    """Which recordings disagree and how, or ""."""
    odd = [each for each in fits if each.disagrees]
    if len(odd) < max(sum(each.samples > 0 for each in fits) / 2, 1) or len(odd) == 1:
        return "; ".join(f"{one.source} disagrees with the rest: {one.difference}" for one in odd)
    # No majority says which is right.
    *others, last = odd
    names = f"{', '.join(each.source for each in others)} and {last.source}"
    told = odd if len(odd) > 2 else [last]
    how = "; ".join(f"in {each.source}, {each.difference}" for each in told)
    return f"{names} disagree with each other: {how}"


def table(fits: list[OwnFit], unit: TimeUnit) -> list[list[str]]:
    """Each recording's row, below one that names the columns."""
    rows = [["recording", "part used", "samples", *(f"fit of {name}" for name in fits[0].fits), ""]]
    for each in fits:
        part = " to ".join(unit.moment(t) for t in (each.start, each.end) if t is not None)
        own = [written_fit(share) or "-" for share in each.fits.values()]
        rows.append(
            [each.source, part or "none", str(each.samples), *own, "disagrees" * each.disagrees]
        )
    return rows
