"""From fits to figures with intervals, or to the reason why there are none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.fitting import Fit
from great_ros.core.model.forms import LONGEST_DEAD_TIME, Form, Term
from great_ros.core.model.scan import matches, whiten
from great_ros.core.model.stretch import Stretch, lagged, unexplained

FEWEST_SAMPLES = 80
# The data is cut into so many blocks, each left out in turn.
BLOCKS = 20
# The 97.5% point of Student's t for those.
QUANTILE = 2.1
# A form fits if a free response would add no more than this share to its effect's energy.
MISFIT = 0.2
KINDS = {Form.FIRST: "first order", Form.INTEGRATING: "integrating"}


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, factor * self.low, factor * self.high)


@dataclass(frozen=True)
class Response:
    """How one output answers one input. Times are in samples, and frequencies per sample.

    `kind` is "first order", "second order", "integrating", "no effect" or "unknown"; the last two
    have a `reason` and no figures. For an integrator, the figures describe the output's rate.
    """

    kind: str
    gain: Estimate | None = None
    time_constant: Estimate | None = None
    dead_time: Estimate | None = None
    frequency: Estimate | None = None
    damping: Estimate | None = None
    reason: str = ""

    def figures(self) -> dict[str, Estimate | None]:
        return {each.name: getattr(self, each.name) for each in fields(self)[1:-1]}

    def in_seconds(self, period: float) -> "Response":
        """The same in seconds and hertz; an integrator's gain is then per second."""
        rate = 1 / period if self.kind == "integrating" else 1
        factors = zip(self.figures().items(), (rate, period, period, 1 / period, 1), strict=True)
        changes = {name: each and each.times(factor) for (name, each), factor in factors}
        return Response(self.kind, **changes, reason=self.reason)


@dataclass(frozen=True)
class Finding:
    """A response, with the term behind it in the user's units and its parameters' covariance."""

    response: Response
    term: Term | None = None
    covariance: Array | None = None


def find_responses(stretch: Stretch, fits: list[Fit], units: Array) -> list[list[Finding]]:
    """By input, then by output. `units` take each pair's gain to the user's."""
    obstacles = [_obstacle(stretch, index) for index in range(len(units))]
    return [
        [
            _unknown(obstacle) if obstacle else _judge(fit, index, stretch, unit)
            for fit, unit in zip(fits, units[index], strict=True)
        ]
        for index, obstacle in enumerate(obstacles)
    ]


def _unknown(reason: str) -> Finding:
    return Finding(Response("unknown", reason=reason))


def _obstacle(stretch: Stretch, index: int) -> str:
    """What makes this input's effect impossible to tell, whatever the output."""
    rows, values = np.flatnonzero(stretch.usable), stretch.inputs[:, index]
    if len(rows) < FEWEST_SAMPLES:
        return "there are too few samples"
    if not len(stretch.active(20, index)):
        return "the input does not move"
    power = np.square(np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))))
    peak = int(power.argmax())
    width = max(peak // 10, 2)
    if peak > 3 and power[peak - width : peak + width + 1].sum() > 0.98 * power.sum():
        return "the input does not vary enough: it has one frequency"
    others = np.delete(stretch.inputs, index, axis=1)
    if unexplained(others[rows], values[rows]) < 0.003 * values[rows].var():
        return "the input moves together with other inputs"
    own = lagged(values, rows, range(1, 5))
    answers = lagged(stretch.outputs, rows, range(4)).reshape(len(rows), -1)
    news = unexplained(own, values[rows])
    if (
        news > 1e-9 * values.var()
        and unexplained(np.hstack([own, answers]), values[rows]) < 1e-3 * news
    ):
        return "the input follows from the outputs; add an independent signal to it"
    return ""


def _judge(fit: Fit, index: int, stretch: Stretch, unit: float) -> Finding:
    if index not in fit.terms:
        return _without_term(fit, index, stretch)
    term = fit.terms[index]
    covariance, gains = _leave_blocks_out(fit, index, stretch)
    certain = term.gain**2 > 15**2 * covariance[0, 0]
    if gains.sum() < 25 or not (certain or _steady(gains, term.dead_time)):
        if fit.effects[index].std() < 0.03 * fit.output.std():
            return _without_term(fit, index, stretch)
        return _unknown("its effect does not hold up on unseen data")
    if _misfits(fit, index):
        return _unknown("no simple form fits")

    if term.form is Form.ACTUATED:
        # To first order its zeros can stand in for any dead time, but in truth for little of it.
        row = covariance[1]
        covariance = covariance - np.outer(row, row) / (row[1] + (0.5 + term.time_scale / 8) ** 2)

    to_units = np.array([unit, 1, 1, 1, unit, unit, 1][: len(covariance)])
    term = replace(term, parameters=term.parameters * to_units)
    covariance = covariance * np.outer(to_units, to_units)
    response = _figures(term, covariance)
    if _is_vague(response, term):
        return _unknown("the input does not vary enough, or for long enough, to fix the figures")
    return Finding(response, term, covariance)


def _is_vague(response: Response, term: Term) -> bool:
    gain, lag, dead_time = (
        each.high - each.value if each else 0 for each in list(response.figures().values())[:3]
    )
    pace, frequency = term.time_constant(), response.frequency
    unsure = gain > abs(term.gain) / 2
    # A response that fades away again has a gain near 0, and is well known all the same.
    if term.form in (Form.LEADING, Form.ACTUATED):
        pace = max(pace, 2 * math.pi * term.time_scale)
        unsure = frequency.high > 1.5 * frequency.value if frequency else unsure
    return (
        unsure or lag > pace + 1 or dead_time > pace + 5 or term.dead_time > LONGEST_DEAD_TIME - 1
    )


def _steady(gains: Array, dead_time: float) -> bool:
    """Whether the blocks agree that there is a gain, so that it is no lucky event or two.

    Motion that repeats matches itself at some long delay, so a long one needs more agreement.
    """
    sizes = np.sign(gains) * np.sqrt(np.abs(gains))
    agreement = sizes.mean() / (sizes.std() + 1e-300) * math.sqrt(len(sizes))
    return bool(agreement > max(3.2, dead_time / 10))


def _without_term(fit: Fit, index: int, stretch: Stretch) -> Finding:
    white = (whiten(fit.noise, each) for each in (fit.inputs[:, index], fit.disturbance))
    candidates = matches(Form.FIRST, next(white), next(white), fit.weights)
    if fit.free_gain(index, fit.errors) > max(0.03 * fit.usable.sum(), 40) * fit.variance:
        return _unknown("no simple form fits")
    # The best match, and two standard errors more, is the most that the data could hide.
    hidden = max(
        term.run(fit.inputs[:, index]).std() * (1 + 2 * math.sqrt(fit.variance / (explained or 1)))
        for term, explained in candidates[:-3]
    )
    if hidden > 0.3 * (fit.output.std() or 1) or len(stretch.active(10, index)) < 50:
        return _unknown("no effect shows, but the data could hide one")
    return Finding(Response("no effect", reason="the input moves, and the output does not answer"))


def _misfits(fit: Fit, index: int) -> bool:
    effect, white = fit.effects[index], fit.free_gain(index, fit.errors)
    if white > MISFIT * np.square(whiten(fit.noise, effect) * fit.weights).sum():
        return True
    left = fit.disturbance[fit.usable]
    if (
        fit.terms[index].form is not Form.INTEGRATING
        and left.var() > 1.3 * (left + effect[fit.usable]).var()
    ):
        return True
    # The noise can pass for the modes that a form lacks, so look at what is left unfiltered too.
    allowed = MISFIT / 2 * effect[fit.usable].var() * fit.usable.sum()
    return fit.leaves_a_response(index) and fit.free_gain(index, fit.disturbance) > allowed


def _leave_blocks_out(fit: Fit, index: int, stretch: Stretch) -> tuple[Array, Array]:
    """The term's covariance, and what it adds to twice the log-likelihood of each unseen block.

    One Gauss-Newton step stands for each refit. The covariance is the jackknife's, which also
    holds for noise that is not as modelled, but no less than the curvature's.
    """
    free = [index, *(each for each in fit.terms if each != index)]
    jacobian, errors = fit.jacobian(free) * fit.weights[:, None], fit.errors * fit.weights
    scale = np.linalg.norm(jacobian, axis=0).clip(1e-12)
    jacobian = jacobian / scale
    rival = fit.with_terms({each: fit.terms[each] for each in free[1:]})
    without = rival.errors * rival.weights
    term = fit.terms[index]
    active = stretch.active(round(min(term.dead_time + 3 * term.time_scale + 5, 300)), index)
    blocks = np.split(np.arange(len(errors)), active[len(active) * np.arange(1, BLOCKS) // BLOCKS])
    gram = jacobian.T @ jacobian + 1e-12 * np.eye(len(scale))
    shifts, gains = [], []
    for rows in blocks:
        part = jacobian[rows]
        shifts.append(np.linalg.solve(gram - part.T @ part, part.T @ errors[rows]))
        unseen = errors[rows] + part @ shifts[-1]
        gains.append((without[rows] @ without[rows] - unseen @ unseen) / fit.variance)
    own = slice(len(term.parameters))
    curvature = fit.variance * np.linalg.inv(gram)[own, own]
    jackknife = np.var(shifts, axis=0)[own] * (BLOCKS - 1)
    widening = np.sqrt(np.maximum(jackknife / curvature.diagonal(), 1)) / scale[own]
    return curvature * np.outer(widening, widening), np.array(gains)


def _figures(term: Term, covariance: Array) -> Response:
    def estimate(figure: Callable[[Term], float], least: float = 0.0, low: float = 0.0) -> Estimate:
        value = figure(term)
        nudges = 1e-5 * np.diag(np.maximum(np.abs(term.parameters), 1e-3 * abs(term.gain) + 1e-30))
        slope = np.array(
            [
                (figure(replace(term, parameters=term.parameters + each)) - value) / each.sum()
                for each in nudges
            ]
        )
        error = math.hypot(
            QUANTILE * math.sqrt(max(slope @ covariance @ slope, 0)), least, 1e-4 * value
        )
        value = max(float(value), low)
        return Estimate(value, max(value - error, low), value + error)

    # From sampled positions, the moment of a rate is known to half a sample only.
    blur = 0.55 if term.form is Form.INTEGRATING else 0.05
    response = Response(
        KINDS.get(term.form, "second order"),
        estimate(lambda each: each.gain, low=-math.inf),
        estimate(Term.time_constant, blur / 5),
        estimate(lambda each: each.dead_time, blur),
    )
    if term.time_scale < 0.25:
        # Over within a sample, a lag cannot be told from a dead time.
        dead_time = math.ceil(term.dead_time + term.time_scale - 0.1) - 1.0
        whole = Estimate(max(dead_time + 1, 0), max(dead_time, 0), dead_time + 2)
        return replace(response, time_constant=Estimate(term.time_scale, 0.0, 0.5), dead_time=whole)
    if term.form in KINDS or (damping := estimate(lambda each: each.damping)).value >= 1:
        return response
    frequency = estimate(lambda each: 1 / (2 * math.pi * each.time_scale))
    return replace(response, frequency=frequency, damping=damping)
