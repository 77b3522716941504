"""A path's figures, with intervals that span all that the data cannot rule out."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from great_ros.core.model.dataset import LONGEST_DEAD_TIME
from great_ros.core.model.dead_time import with_reading
from great_ros.core.model.estimates import figures
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.readings import Messages
from great_ros.core.model.response import GAIN_VARIES, Estimate, Response
from great_ros.core.model.transfer import DEAD_TIME, Reading, Start, TransferFunction
from great_ros.core.model.uncertainty import QUANTILE, Subsamples, covariance
from great_ros.core.model.window import Window

# A limit on the rate counts as reached by a move of this share of it.
REACHED = 0.99


class Spreads(NamedTuple):
    """The standard deviations of a pair's signals. They take a fit to the user's units."""

    input: float
    output: float
    other_inputs: list[float]


def path_of(fit: Fit, index: int, output: int, spreads: Spreads) -> Path:
    """The path of an input that acts in the fit."""
    fitted = fit.transfer_function(index)
    units = fitted.units(*spreads)
    # How the messages were read is no part of the plant.
    timeout = [fitted.shape.size - 1] * fitted.shape.structure.expires
    kept = np.delete(np.arange(len(units)), timeout)
    own = (covariance(fit, index) * np.outer(units, units))[np.ix_(kept, kept)]
    knots = spreads.input * fit.problem.knots[index]
    return Path(index, output, _of_plant(fitted, fit.problem.messages[index], spreads), knots, own)


def _of_plant(fitted: TransferFunction, messages: Messages, spreads: Spreads) -> TransferFunction:
    """In the user's units, and with the dead time counted from the messages' own times."""
    shape = fitted.shape
    dead_time = shape.dead_time - messages.phase_of(shape.structure.reading)
    shape = shape.with_dead_time(min(max(dead_time, -1), LONGEST_DEAD_TIME))
    shape = shape.with_start(Start.SETTLED).with_reading(Reading.HELD)
    return replace(fitted, shape=shape).scaled(*spreads)


def spanning(path: Path, fit: Fit, window: Window, spreads: Spreads) -> Response:
    """The path's own intervals, widened to those of its rivals and of parts of the data."""
    problem, chosen, others = fit.alone(path.input), window.chosen, []
    messages, shape = problem.messages[path.input], fit.shapes[path.input]
    figures_of = partial(figures, phase=messages.phase_of(shape.structure.reading))
    for rival, closeness in window.members:
        if rival is not chosen and rival.shape.structure.grows_like(chosen.shape.structure):
            own = Fit(problem, {path.input: rival.shape}, rival.noise(fit.noise))
            other = path_of(own, path.input, path.output, spreads)
            others.append(figures_of(other.function, other.covariance, closeness * QUANTILE))

    subsamples = Subsamples(fit, path.input)
    for half in subsamples.halves():
        others.append(figures_of(_of_plant(half, messages, spreads), path.covariance, QUANTILE))
    # The slow motion's gain counts even if it differs only by chance, so it gets less reach.
    slow = _of_plant(subsamples.slow_motion(), messages, spreads)
    others.append(figures_of(slow, path.covariance, 1))
    # A recording with a gain of its own is a part of the data too. It gets the same errors.
    for gain in set(problem.recording_gains.values()) - {1}:
        odd = replace(path.function, numerator=gain * path.function.numerator)
        others.append(figures_of(odd, path.covariance, QUANTILE))
    response = _hull(figures_of(path.function, path.covariance, QUANTILE), others)
    return with_reading(response, fit, path.input, problem.bounds(shape)[0, DEAD_TIME])


def _hull(own: Response, others: list[Response]) -> Response:
    """Those of its figures that all the others have too, with intervals that span theirs."""
    spanned: dict[str, Estimate | None] = dict.fromkeys(own.figures())
    for name, estimate in own.figures().items():
        theirs = [each.figures()[name] for each in others if name in each.figures()]
        if len(theirs) == len(others):
            ends = [end for each in theirs for end in (each.low, each.high)]
            spanned[name] = estimate.covering(*ends)
    if (damping := spanned.get("damping")) and damping.high >= 1:
        # The data allows an output that does not swing at all.
        spanned["frequency"] = spanned["damping"] = None
    # A rival with two similar elements has vast intervals for both, so only its values count.
    elements = {
        name: estimate.covering(*(each.nonlinearities.get(name, estimate).value for each in others))
        for name, estimate in own.nonlinearities.items()
    }
    return replace(own, nonlinearities=elements, **spanned)  # type: ignore[arg-type]


def within_reach(response: Response, fit: Fit, index: int, input_spread: float) -> Response:
    """A limit on the rate that was never reached could be anything from the quickest move on."""
    elements = dict(response.nonlinearities)
    for name, quickest in _quickest_moves(fit, index).items():
        reach = float(input_spread * quickest)
        if REACHED * elements[name].value > reach:
            elements[name] = Estimate(reach, reach / 2, reach)
    return replace(response, nonlinearities=elements)


def _quickest_moves(fit: Fit, index: int) -> dict[str, float]:
    """By the name of each limit on the rate, the largest move per sample that it has let pass."""
    problem, shape = fit.problem, fit.shapes[index]
    chain, inputs = shape.chain(problem.knots[index]), problem.true_input(index)
    rest = np.zeros(1 if shape.structure.start is Start.REST else 0)
    for count, (element, _) in enumerate(chain.links, 1):
        if element.limits_rate:
            limiter = replace(chain, links=chain.links[:count])
            runs = [
                limiter.before(np.r_[rest, inputs[run.first : run.stop]]) for run in problem.runs
            ]
            levels, moves = np.hstack([(each[:-1], np.diff(each)) for each in runs])
            # Without a braking limit, the rate limit bounds all moves.
            brakes = (levels * moves < 0) & bool(element.second_name)
            sizes = (float(np.abs(moves[side]).max(initial=0)) for side in (~brakes, brakes))
            return dict(zip(element.names, sizes, strict=False))
    return {}


def with_slopes(response: Response, path: Path) -> Response:
    """If the path has a curve, let the gain's interval span its slopes."""
    gain, slopes = response.gain, path.chain.slopes()
    if not (gain and slopes):
        return response
    lowest, highest = sorted([gain.value * min(slopes), gain.value * max(slopes)])
    of_gain = path.function.shape.size
    error = QUANTILE * math.sqrt(abs(path.covariance[of_gain, of_gain]))
    return replace(
        response, gain=gain.covering(lowest - error, highest + error), reason=GAIN_VARIES
    )
