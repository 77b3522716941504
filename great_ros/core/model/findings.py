"""From a selection to each pair's figures, or to the reason why there are none."""

import math
from dataclasses import replace

import numpy as np

from great_ros.core.model.candidates import FIRST_ORDER
from great_ros.core.model.experiment import is_steady_sine
from great_ros.core.model.feedback import feedback
from great_ros.core.model.feedforward import feedforward
from great_ros.core.model.intervals import Spreads, spanning, with_slopes, within_reach
from great_ros.core.model.optimizer import Scan
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.precedence import output_moves_first
from great_ros.core.model.response import (
    ROUGH,
    UNNAMED_ELEMENTS,
    Estimate,
    Response,
    unknown,
)
from great_ros.core.model.selection import Selection
from great_ros.core.model.transfer import Start, TransferFunction
from great_ros.core.model.window import Window

# "no effect" rules out an effect of this share of the output's spread.
NEGLIGIBLE = 0.15
# Beside the input that a controller should use, any other has less than this share of its effect.
MINOR = 0.5
MOVES_FIRST = (
    "the output moves before the input; check that the input is not recorded late or too seldom, "
    "and that no controller sets it"
)


def response_of(path: Path, selection: Selection, spreads: Spreads) -> Response:
    """The path's figures and controller gains, in so far as the data has fixed them."""
    fit, index = selection.fit, path.input
    window = selection.windows[index]
    response = spanning(path, fit, window, spreads)
    if reason := _doubt(response, path, fit, window):
        return unknown(reason)
    response = replace(within_reach(response, fit, index, spreads.input), fit=fit.explained_share())
    # A curve's slopes are no doubt about the gain, and the feedback is made to bear them all.
    has_gains = _suits_a_controller(response, fit, index)
    response = with_slopes(response, path)
    if disputed := window.disputed(window.chosen):
        agreed = {k: each for k, each in response.nonlinearities.items() if k not in disputed}
        return replace(response, nonlinearities=agreed, reason=UNNAMED_ELEMENTS)
    if not has_gains:
        return response
    return replace(
        response,
        feedforward=feedforward(response, path, fit, spreads.input),
        feedback=feedback(response, path.function, spreads.input),
    )


def response_without_path(fit: Fit, index: int) -> Response:
    if output_moves_first(fit, index):
        return unknown(MOVES_FIRST)
    if _largest_hidden_effect(fit, index) > NEGLIGIBLE:
        return unknown("no effect shows, but the data could hide one")
    return Response("no effect", reason="the input moves, and the output does not answer")


def _doubt(response: Response, path: Path, fit: Fit, window: Window) -> str:
    """Why the data does not fix this input's figures, or ""."""
    shape, problem = path.function.shape, fit.alone(path.input)
    length, longest, rows = len(problem.output), problem.longest_dead_time, problem.rows
    if output_moves_first(fit, path.input):
        return MOVES_FIRST
    if fit.shapes[path.input].dead_time > longest - 1:
        return f"the output answers later than the {longest} samples that were searched"
    noise = 2 * fit.disturbance.var() + problem.floor
    if is_steady_sine(problem.inputs[path.input, rows], problem.output[rows], noise):
        return "the input does not vary enough: it has one frequency"
    # An input that differs only between runs shows no answer, unless they are steps from rest.
    steps = any(np.ptp(problem.inputs[path.input, run.first : run.stop]) for run in problem.runs)
    is_shown = steps or fit.shapes[path.input].structure.start is Start.REST
    is_fixed = response.gain and _is_fixed(response.gain, path.function)
    if shape.outlasts(length) or not (is_shown and is_fixed):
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
