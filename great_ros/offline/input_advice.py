"""Input signals that put the model's elements before the predictor, and how well it then does."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from great_ros.core.identifier import Identifier
from great_ros.core.model.elements import ON_INPUT, Unit
from great_ros.core.model.response import Estimate
from great_ros.core.settings import Settings
from great_ros.offline.replay import MODES, OURS, replay
from great_ros.offline.scores import Scores
from great_ros.offline.sources import Stream
from great_ros.signals.figures import Pair

# Gives the same recording once more, with these inputs.
Rereading = Callable[[list[str]], Stream]


@dataclass(frozen=True)
class InputAdvice:
    inputs: list[str]
    # By mode, as a share of the error of repeating the last measurement.
    error_to_hold: dict[str, float]


def input_advice(
    inputs: list[str], pairs: list[Pair], settings: Settings, reread: Rereading
) -> InputAdvice | None:
    """None if no input has elements."""
    signals = [_with_elements(name, pairs) for name in inputs]
    if signals == inputs:
        return None
    stream = reread(signals)
    identifier = Identifier(len(stream.input_names), len(stream.output_names), settings)
    scores = Scores([], settings.horizon, identifier.n_outputs)
    for step in replay(stream.samples, identifier, {}):
        scores.add(step)
    errors = scores.to_hold(OURS).mean(axis=1).tolist()
    return InputAdvice(signals, dict(zip(MODES, errors, strict=True)))


def _with_elements(signal: str, pairs: list[Pair]) -> str:
    """The input inside the functions of those elements that its best pair has."""
    own = [pair for pair in pairs if pair.input == signal and ON_INPUT.keys() & pair.nonlinearities]
    if not own:
        return signal
    pair = max(own, key=lambda pair: pair.fit or 0)
    for name in filter(ON_INPUT.__contains__, pair.nonlinearities):
        element = ON_INPUT[name]
        # The figure is a gain, and the function takes its ratio to the other one.
        scale = pair.gain.value if pair.gain and element.unit is Unit.GAIN else 1
        estimates = filter(None, map(pair.nonlinearities.get, element.names))
        numbers = ", ".join(_rounded(each.times(1 / scale)) for each in estimates)
        signal = f"{name}({signal}, {numbers})"
    return signal


def _rounded(estimate: Estimate) -> str:
    digits = 1 - math.floor(math.log10(estimate.error))
    return f"{round(estimate.value, digits) or estimate.value:.15g}"
