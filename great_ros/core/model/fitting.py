"""Prediction-error fit of one output: a sum of terms, plus autoregressive noise.

Fitting the noise along with the terms is what keeps them unbiased in closed loop.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Mask
from great_ros.core.model.forms import Form, Term
from great_ros.core.model.scan import TIME_SCALES, best_match, whiten, whitening
from great_ros.core.model.stretch import Stretch, lagged, unexplained

NOISE_ORDER = 8
# What a term, and each further parameter, must add to twice the log-likelihood.
TERM_PRICE, PARAMETER_PRICE = 25.0, 9.0
# Errors beyond this many times the root mean square count for less.
OUTLYING = 4.0
# No fit counts as closer than this share of the output's spread.
FINEST = 1e-5
# Two forms are as good as each other if their responses differ by less than this share.
INDISTINGUISHABLE = 0.003
# Errors within so many rows, as from a late command, are no evidence that the plant has changed.
# The noise filter draws a disturbance out by NOISE_ORDER rows, so this covers one of about 20.
GLITCH = 31


@dataclass(frozen=True)
class Fit:
    """The inputs start at 0, and all signals have unit spread."""

    inputs: Array
    output: Array
    usable: Mask
    terms: dict[int, Term]
    noise: Array

    @cached_property
    def effects(self) -> dict[int, Array]:
        return {index: term.run(self.inputs[:, index]) for index, term in self.terms.items()}

    @cached_property
    def unknown_start(self) -> Array:
        """Columns for the offset, and each term's answer to an unknown input before the start."""
        ones = np.ones(len(self.output))
        return np.column_stack([ones, *(term.run(ones) for term in self.terms.values())])

    @cached_property
    def offsets(self) -> Array:
        """How much of each of those columns the output holds."""
        columns = np.column_stack([self.unknown_start, self.output - sum(self.effects.values())])
        white = lfilter(self.noise, 1, columns, axis=0)[self.usable]
        scale = np.linalg.norm(white[:, :-1], axis=0) + 1e-100
        gram = (white[:, :-1] / scale).T @ (white / np.r_[scale, 1])
        return np.linalg.solve(gram[:, :-1] + 1e-12 * np.eye(len(scale)), gram[:, -1]) / scale

    @cached_property
    def disturbance(self) -> Array:
        """What the terms leave of the output."""
        return self.output - sum(self.effects.values()) - self.unknown_start @ self.offsets

    @cached_property
    def errors(self) -> Array:
        return lfilter(self.noise, 1, self.disturbance) * self.usable

    @cached_property
    def weights(self) -> Array:
        usual = np.sqrt(np.mean(np.square(self.errors[self.usable]))) + FINEST
        return self.usable / np.maximum(np.abs(self.errors) / (OUTLYING * usual), 1)

    @cached_property
    def variance(self) -> float:
        return float(np.mean(np.square(self.errors * self.weights)[self.usable])) + FINEST**2

    @property
    def cost(self) -> float:
        """Minus twice the log-likelihood, plus the price of the parameters."""
        extra = [term.form.value[1] - 3 for term in self.terms.values()]
        # On real data a further parameter always helps a little, however many samples there are.
        each = max(PARAMETER_PRICE, 0.004 * self.usable.sum())
        return float(
            self.usable.sum() * np.log(self.variance) + TERM_PRICE * len(extra) + each * sum(extra)
        )

    def free_gain(self, index: int, errors: Array) -> float:
        """What any response of 40 samples would remove of the squared errors, beyond chance."""
        rows = np.flatnonzero(self.usable)
        first = max(math.floor(self.terms[index].dead_time) - 5, 1) if index in self.terms else 1
        lags = range(first, first + min(40, len(rows) // 8))
        causes = lagged(self.inputs[:, index], rows, lags) * self.weights[rows, None]
        errors = (errors * self.weights)[rows]
        removed = len(rows) * (errors.var() - unexplained(causes, errors))
        return removed - 2 * len(lags) * errors.var()

    def leaves_a_response(self, index: int) -> bool:
        """Whether this input plainly explains some of the errors, or most of the disturbance."""
        left = self.disturbance[self.usable]
        return (
            self.free_gain(index, self.errors) > 40 * self.variance
            or self.free_gain(index, self.disturbance) > 0.4 * len(left) * left.var()
        )

    def with_terms(self, terms: dict[int, Term]) -> "Fit":
        """The same with other terms, and the noise that suits them."""
        rough = replace(self, terms=terms)
        return replace(rough, noise=whitening(rough.disturbance, self.usable, NOISE_ORDER))

    def jacobian(self, free: list[int]) -> Array:
        """The errors' derivatives by those terms' parameters, and then by the noise's."""
        columns, offsets = [], dict(zip(self.terms, self.offsets[1:], strict=True))
        for index in free:
            term, inputs = self.terms[index], self.inputs[:, index] + offsets[index]
            effect = term.run(inputs)
            for nudge in 1e-6 * np.eye(len(term.parameters)):
                moved = replace(term, parameters=term.parameters + nudge)
                columns.append((effect - moved.run(inputs)) / 1e-6)
        white = lfilter(self.noise, 1, np.column_stack([self.unknown_start, *columns]), axis=0)
        white *= self.usable[:, None]
        start, by_terms = np.split(white, [self.unknown_start.shape[1]], axis=1)
        rows = np.arange(len(white))
        by_noise = lagged(self.disturbance, rows, range(1, len(self.noise))) * self.usable[:, None]
        whole = np.hstack([by_terms, by_noise])
        # The start is solved for anew at every step, so what it can take up is no change.
        start = start / (np.linalg.norm(start, axis=0) + 1e-300)
        gram = start.T @ start + 1e-12 * np.eye(start.shape[1])
        return whole - start @ np.linalg.solve(gram, start.T @ whole)

    def refined(self, free: list[int], steps: int) -> "Fit":
        """Move those terms and the noise to the least weighted squared error."""
        ends = np.cumsum([len(self.terms[index].parameters) for index in free])
        cache: dict[bytes, Fit] = {}

        def at(vector: Array) -> Fit:
            if vector.tobytes() not in cache:
                *parts, noise = np.split(vector.copy(), ends)
                moved = {
                    i: Term(self.terms[i].form, part) for i, part in zip(free, parts, strict=True)
                }
                cache.clear()
                cache[vector.tobytes()] = replace(
                    self, terms=self.terms | moved, noise=np.r_[1, noise]
                )
            return cache[vector.tobytes()]

        first = np.concatenate([*(self.terms[index].parameters for index in free), self.noise[1:]])
        solution = least_squares(
            lambda vector: np.nan_to_num(at(vector).errors * self.weights, nan=1e9).clip(-1e9, 1e9),
            first,
            lambda vector: at(vector).jacobian(free) * self.weights[:, None],
            # Recent scipy's "lm" differs from run to run where the Jacobian is nearly singular.
            method="trf",
            x_scale="jac",
            ftol=0.1 / len(self.output),
            max_nfev=steps,
        )
        return at(solution.x)


def fit_outputs(stretch: Stretch) -> list[Fit]:
    """One fit per output of a stretch whose signals have about unit spread."""
    return [_fit_output(_without_terms(stretch, each)) for each in stretch.outputs.T]


def hold_throughout(fits: list[Fit], part: Stretch, whole: Stretch) -> bool:
    """Whether the forms that explain the end of a stretch, refitted to all of it, still do."""
    for fit, output in zip(fits, whole.outputs.T, strict=True):
        if not fit.terms:
            # The end says nothing by itself, so it only has to agree with what the whole says.
            pooled = _fit_output(_without_terms(whole, output))
            squares = np.square(pooled.disturbance[pooled.usable])
            at_the_end = squares[-part.usable.sum() :]
            if not at_the_end[_outside_the_worst(at_the_end)].mean() / 2 < squares.mean() < 0.1:
                return False
            continue
        if fit.disturbance[fit.usable].var() > 0.3 * fit.output[fit.usable].var():
            return False
        pooled = _without_terms(whole, output).with_terms(fit.terms).refined(list(fit.terms), 25)
        count = sum(len(term.parameters) for term in fit.terms.values())
        # A likelihood-ratio test on the end, less the rows where a glitch would be.
        squares = np.square(fit.with_terms(pooled.terms).errors)
        calm = replace(fit, usable=fit.usable & _outside_the_worst(squares))
        ratio = calm.with_terms(pooled.terms).variance / calm.with_terms(fit.terms).variance
        if np.log(ratio) * calm.usable.sum() > 2 * count + 10:
            return False
    return True


def _outside_the_worst(squares: Array) -> Mask:
    """All rows, less the run of GLITCH rows that has the largest sum of these squared errors."""
    worst = np.convolve(squares, np.ones(GLITCH), "same").argmax()
    return np.abs(np.arange(len(squares)) - worst) > GLITCH // 2


def _without_terms(stretch: Stretch, output: Array) -> Fit:
    # The first rows answer inputs from before the start.
    usable = stretch.usable & (np.arange(len(stretch)) >= min(50, len(stretch) // 8))
    return Fit(stretch.inputs - stretch.inputs[0], output, usable, {}, np.ones(1)).with_terms({})


def _fit_output(fit: Fit) -> Fit:
    """Choose a form, or none, for one input after the other; then fit them together."""
    candidates = np.flatnonzero(np.ptp(fit.inputs, axis=0)).tolist()
    order = sorted(candidates, key=lambda index: -_starts(fit, index, Form.FIRST)[1])
    for _ in range(2):
        for index in order:
            fit = _reconsider(fit, index)
        if not fit.terms:
            break
        # With smooth inputs the noise can pass for a part of the response, so try without it too.
        free = list(fit.terms)
        plain = fit.with_terms(replace(fit, noise=np.ones(1)).refined(free, 15).terms)
        fit = min(fit, plain, key=lambda each: each.cost).refined(free, 25)
    return fit


def _starts(fit: Fit, index: int, form: Form) -> tuple[Term, float]:
    target = fit.disturbance + fit.effects.get(index, 0)
    white = (whiten(fit.noise, each) for each in (fit.inputs[:, index], target))
    return best_match(form, next(white), next(white), fit.weights)


def _reconsider(fit: Fit, index: int) -> Fit:
    """Try the promising forms for one input, and no term, while the others keep theirs."""
    others = {each: term for each, term in fit.terms.items() if each != index}
    options = [fit.with_terms(others), fit] if index in fit.terms else [fit]

    def attempt(term: Term) -> None:
        options.append(fit.with_terms(others | {index: term}).refined([index], 12))

    def cheapest() -> Fit:
        return min(options, key=lambda option: option.cost)

    for form in (Form.FIRST, Form.INTEGRATING, Form.SECOND):
        term, explained = _starts(fit, index, form)
        if explained > TERM_PRICE / 2 * fit.variance:
            attempt(term)
    # Whitening stresses the quick moves, and the slow ones may tell another story.
    plain = best_match(
        Form.FIRST, fit.inputs[:, index], fit.disturbance + fit.effects.get(index, 0), fit.weights
    )
    if len(options) > 1 and plain[1] > 0.2 * fit.usable.sum() * fit.disturbance[fit.usable].var():
        attempt(plain[0])
    second = [each.terms[index] for each in options[1:] if each.terms[index].form is Form.SECOND]
    if second:
        attempt(Term(Form.LEADING, np.r_[second[-1].parameters, 0]))
        attempt(_swinging_start(fit, others, index))
    best = cheapest()
    if index in best.terms and (simpler := best.terms[index].simpler(len(fit.output))):
        attempt(simpler)
    best = cheapest()
    if index in best.terms and (
        best.terms[index].form is Form.LEADING or best.leaves_a_response(index)
    ):
        attempt(_actuated_start(best, index))
    # A form with zeros starts from a finished fit, so it can win just by being refined once more.
    # A needless zero makes the dead time vague, so give the form without zeros that further round.
    best = cheapest()
    if index in best.terms and (bare := best.terms[index].without_zeros()):
        attempt(bare)
    return _simplest_like(cheapest(), options, index)


def _simplest_like(best: Fit, options: list[Fit], index: int) -> Fit:
    """On very clean data a further parameter can be significant, and yet make no difference.

    It would then only blur the figures, so take the simplest form that responds alike.
    """
    if index not in best.terms:
        return best
    allowed = INDISTINGUISHABLE * best.effects[index][best.usable].std()
    # Disturbances differ as the responses do, but with each fit's offset taken out.
    simpler = [
        option
        for option in options
        if index in option.terms
        and len(option.terms[index].parameters) < len(best.terms[index].parameters)
        and (option.disturbance - best.disturbance)[best.usable].std() < allowed
    ]
    return min(
        simpler, key=lambda option: (len(option.terms[index].parameters), option.cost), default=best
    )


def _actuated_start(fit: Fit, index: int) -> Term:
    """The best numerator for each of a few denominators, fitted without noise as well."""
    inputs, target = fit.inputs[:, index], (fit.disturbance + fit.effects[index])[fit.usable]
    dead_time, matches = max(fit.terms[index].dead_time - 0.5, 0), []
    linear = np.eye(7)[[0, 4, 5]]
    for scale, damping in product(TIME_SCALES[1:-2], np.log([0.3, 0.8])):
        fixed = np.array([0, dead_time, scale, damping, 0, 0, -1])
        parts = np.column_stack([Term(Form.ACTUATED, fixed + each).run(inputs) for each in linear])
        parts = parts[fit.usable] - parts[fit.usable].mean(axis=0)
        numerator = np.linalg.lstsq(parts, target, rcond=None)[0]
        matches.append((np.var(target - parts @ numerator), fixed + numerator @ linear))
    start = Term(Form.ACTUATED, min(matches, key=lambda match: match[0])[1])
    plain = replace(fit, terms=fit.terms | {index: start}, noise=np.ones(1))
    return plain.refined([index], 8).terms[index]


def _swinging_start(fit: Fit, others: dict[int, Term], index: int) -> Term:
    """An oscillator that answers the input's rate, fitted without noise to take its place."""
    rates = np.diff(fit.inputs[:, index], prepend=0)
    term = best_match(Form.SECOND, rates, fit.disturbance + fit.effects.get(index, 0), fit.weights)[
        0
    ]
    start = Term(Form.LEADING, np.r_[0, term.parameters[1:], term.gain / term.time_scale])
    return (
        replace(fit, terms=others | {index: start}, noise=np.ones(1))
        .refined([index], 8)
        .terms[index]
    )
