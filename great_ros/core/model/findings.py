"""From a selection to paths and their figures, or to the reason why there are none."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from great_ros.core.model.candidates import FIRST_ORDER
from great_ros.core.model.estimates import figures, hull
from great_ros.core.model.experiment import is_steady_sine
from great_ros.core.model.feedback import feedback
from great_ros.core.model.feedforward import feedforward
from great_ros.core.model.optimizer import Scan
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import (
    GAIN_VARIES,
    ROUGH,
    UNNAMED_ELEMENTS,
    Estimate,
    Response,
    unknown,
)
from great_ros.core.model.selection import Selection
from great_ros.core.model.transfer import Start, TransferFunction
from great_ros.core.model.uncertainty import Subsamples, covariance
from great_ros.core.model.window import Window

# An interval reaches so many standard errors each way: the 97.5% point of Student's t for BLOCKS.
QUANTILE = 2.1
# "no effect" rules out an effect of this share of the output's spread.
NEGLIGIBLE = 0.15
# Beside the input that a controller should use, any other has less than this share of its effect.
MINOR = 0.5


class Spreads(NamedTuple):
    """A pair's. They take a fit to the user's units."""

    input: float
    output: float


def path_of(fit: Fit, index: int, output: int, spreads: Spreads) -> Path:
    """The path of an input that acts in the fit."""
    fitted = fit.transfer_function(index)
    units = fitted.units(*spreads)
    function = replace(fitted, shape=fitted.shape.with_start(Start.SETTLED)).scaled(*spreads)
    knots = spreads.input * fit.problem.knots[index]
    return Path(index, output, function, knots, covariance(fit, index) * np.outer(units, units))


def response_of(path: Path, selection: Selection, spreads: Spreads) -> Response:
    """The path's figures and controller gains, in so far as the data has fixed them."""
    fit, index = selection.fit, path.input
    window = selection.windows[index]
    others = _of_rivals(path, fit, window, spreads) + _of_subsamples(path, fit, spreads)
    response = hull(figures(path.function, path.covariance, QUANTILE), others)
    if reason := _doubt(response, path, fit, window):
        return unknown(reason)
    response = replace(response, fit=fit.explained_share())
    if disputed := window.disputed(window.chosen):
        agreed = dict(response.nonlinearities)
        for element in disputed:
            agreed.pop(element.name, None)
        return replace(response, nonlinearities=agreed, reason=UNNAMED_ELEMENTS)
    has_gains = _suits_a_controller(response, fit, index)
    response = _with_slopes(response, path)
    if not has_gains:
        return response
    return replace(
        response,
        feedforward=feedforward(response, fit, index, spreads.input),
        feedback=feedback(response, path.function, spreads.input),
    )


def response_without_path(fit: Fit, index: int) -> Response:
    if _largest_hidden_effect(fit, index) > NEGLIGIBLE:
        return unknown("no effect shows, but the data could hide one")
    return Response("no effect", reason="the input moves, and the output does not answer")


def _of_rivals(path: Path, fit: Fit, window: Window, spreads: Spreads) -> list[Response]:
    """The nearer a rival is to the window's edge, the less its intervals reach."""
    problem, chosen, responses = fit.alone(path.input), window.chosen, []
    for rival, closeness in window.members:
        if rival is not chosen and rival.shape.structure.grows_like(chosen.shape.structure):
            own = Fit(problem, {path.input: rival.shape}, rival.noise(fit.noise))
            other = path_of(own, path.input, path.output, spreads)
            responses.append(figures(other.function, other.covariance, closeness * QUANTILE))
    return responses


def _of_subsamples(path: Path, fit: Fit, spreads: Spreads) -> list[Response]:
    subsamples = Subsamples(fit, path.input)
    halves = [
        figures(each.scaled(*spreads), path.covariance, QUANTILE) for each in subsamples.halves()
    ]
    # The slow motion counts without a test, so chance has already moved it.
    return [*halves, figures(subsamples.slow_motion().scaled(*spreads), path.covariance, reach=1)]


def _doubt(response: Response, path: Path, fit: Fit, window: Window) -> str:
    """Why the data does not fix this input's figures, or ""."""
    shape, problem = path.function.shape, fit.alone(path.input)
    length, longest, rows = len(problem.output), problem.longest_dead_time, problem.rows
    if shape.dead_time > longest - 1:
        return f"the output answers later than the {longest} samples that were searched"
    noise = 2 * fit.disturbance.var() + problem.floor
    if is_steady_sine(problem.inputs[path.input, rows], problem.output[rows], noise):
        return "the input does not vary enough: it has one frequency"
    if shape.outlasts(length) or not (response.gain and _is_fixed(response.gain, path.function)):
        return "the input does not vary enough, or for long enough, to fix the figures"
    # A pole that outlasts the data is no other kind, but only stands in for an integrator.
    rivals = [each.shape for each, _ in window.members if not each.shape.outlasts(length)]
    if not all(rival.structure.grows_like(shape.structure) for rival in rivals):
        return "the data does not show whether the output settles"
    return ""


def _is_fixed(gain: Estimate, function: TransferFunction) -> bool:
    """Whether the gain's interval is small enough to say which way the output moves."""
    shape = function.shape
    if not shape.structure.zeros:
        return gain.error < abs(gain.value)
    # Such a response may fade away again. Its gain is then near 0, and well known all the same.
    times = shape.dead_time + shape.time_scale * np.geomspace(0.1, 10)
    return bool(gain.error < np.abs(function.step(times)).max() / 2)


def _with_slopes(response: Response, path: Path) -> Response:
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


def _suits_a_controller(response: Response, fit: Fit, index: int) -> bool:
    """Whether the figures are good, and this input is the one that drives the output."""
    spreads = {each: fit.problem.observed(fit.effect(each)).std() for each in fit.shapes}
    is_main = all(spreads[other] < MINOR * spreads[index] for other in fit.without(index))
    is_good = (response.fit or 0) >= ROUGH and not response.vague_figures()
    return is_main and is_good and response.kind != "unstable"


def _largest_hidden_effect(fit: Fit, index: int) -> float:
    """The spread of the most that an input which is not in the fit explains of the free run."""
    problem = replace(fit.alone(index), feedthrough=True)
    saving = Scan(problem, index, problem.no_filter).best(FIRST_ORDER[::2]).saving
    # The saving is -N log (the share of the variance that is left).
    return math.sqrt(fit.disturbance.var() * (1 - math.exp(-max(saving, 0) / len(problem.rows))))
