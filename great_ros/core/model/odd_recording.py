"""One of several recordings may have another gain than the rest, as on another day's battery.

A fit would take that for a nonlinear element or for a slow pole, above all if no other recording
covers the same range of the input. So its gain is taken out. The figures and the simulation are
then those of the rest, and intervals.py lets the gain's interval span both gains.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from scipy.optimize import minimize_scalar

from great_ros.core.model.candidates import suited
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit, Shapes
from great_ros.core.model.score import effective_samples, is_clear

# These three are logs of a recording's gain over that of the rest. Each recording is first tried
# with a gain that is about 20% lower and higher.
FIRST_TRY = 0.2
# The search reaches to a factor of 4.5 either way.
FARTHEST = 1.5
# A gain within about 12% of the rest's is too close to pass for an element, so it is left in.
SLIGHT = 0.12
# The recording's gain and the paths are fitted in turn so many times.
ROUNDS = 2


class OddGain(NamedTuple):
    recording: int
    # Over that of the rest.
    gain: float


def odd_gain(fit: Fit) -> OddGain | None:
    """None unless a recording's own gain is clearly better than the fit.

    Otherwise the fit stands, since the user has said that the recordings are of one robot.
    """
    problem = fit.problem
    if len(problem.recording_gains) < 2 or not fit.shapes:
        return None
    starts = (
        refine(Fit(problem, shapes, fit.noise)) for shapes in _with_fewer_elements(fit.shapes)
    )
    rival, odd = min(map(_with_own_gain, starts), key=lambda pair: pair[0].deviance)
    # The fall of log s², as in the score.
    saving = (fit.deviance - rival.deviance) / len(problem.rows)
    is_odd = abs(math.log(odd.gain)) > SLIGHT and is_clear(saving, effective_samples(rival))
    return odd if is_odd else None


def _with_fewer_elements(shapes: Shapes) -> Iterator[Shapes]:
    """As they are, and without each element, since any may be imitating the gain."""
    yield shapes
    for index, shape in shapes.items():
        for out in shape.links:
            kept = suited(shape, [link for link in shape.links if link is not out])
            yield shapes | {index: shape.with_links(kept)}


def _with_own_gain(fit: Fit) -> tuple[Fit, OddGain]:
    """For the recording that it helps the most. Of only two, either would fit alike."""
    problem, best = fit.problem, fit

    def scaled(log_gain: float, recording: int) -> Fit:
        return Fit(problem.with_gain(recording, math.exp(log_gain)), best.shapes, best.noise)

    def squared_errors(log_gain: float, recording: int) -> float:
        return scaled(log_gain, recording).squared_errors

    tries = product((-FIRST_TRY, FIRST_TRY), problem.recording_gains)
    _, odd = min(tries, key=lambda each: squared_errors(*each))
    reach = -FARTHEST, FARTHEST
    for _ in range(ROUNDS):
        log_gain = minimize_scalar(squared_errors, args=(odd,), bounds=reach, method="bounded").x
        best = refine(scaled(log_gain, odd))
    return best, OddGain(odd, math.exp(log_gain))
