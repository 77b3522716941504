"""What no candidate has, and what could therefore pass for an element.

Some candidates are also scored as if they had one of these, which is called a *credit*. If that
wins, the element is left out, and the intervals span the difference (`uncertainty.Subsamples`).
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from great_ros.core.arrays import Array
from great_ros.core.model.elements import BRAKED_LIMIT
from great_ros.core.model.optimizer import refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve
from great_ros.core.model.score import Candidate, Credit, effective_count
from great_ros.core.model.transfer import DEAD_TIME, LOG_TIME_SCALE, Shape

# The log of a recording's own gain is first tried at ± this, and then searched up to ± that.
FIRST_TRY, FARTHEST = 0.2, 1.5
# That gain and the shape are fitted in turn so many times.
ROUNDS = 2


def credits_of_leader(shape: Shape) -> list[Credit]:
    """A braking limit must hold its own without the credit that looks like it."""
    is_braked = BRAKED_LIMIT in shape.structure.elements
    return [drifting_gain] if is_braked else [drifting_gain, times_by_direction]


def drifting_gain(own: Candidate, fit: Fit, index: int) -> Candidate:
    """As with a fading battery. It looks like a curve if each level comes at another time."""
    function = fit.transfer_function(index)
    level = function.gain() * fit.problem.settled_input(index, function.shape)
    effect = fit.effect(index) + level
    drift = fit.problem.observed(effect * np.linspace(-1, 1, len(effect)))
    return _after_one_step(own, fit, fit.sensitivities(), drift[np.newaxis])


def times_by_direction(own: Candidate, fit: Fit, index: int) -> Candidate:
    """As with a rotor that speeds up quicker than it slows down. It looks like a braking limit."""
    slopes, is_rising = fit.sensitivities(), np.gradient(fit.levels(index)) > 0
    return _after_one_step(own, fit, slopes, slopes[[DEAD_TIME, LOG_TIME_SCALE]] * is_rising)


def gain_of_one_recording(own: Candidate, fit: Fit, index: int) -> Candidate:
    """As with another day's battery. It looks like a curve if that day had levels of its own.

    An element can imitate that exactly, so one Gauss-Newton step would be no match for it.
    """
    best = fit

    def scaled(log_gain: float, recording: int) -> Fit:
        return Fit(fit.problem.with_gain(recording, math.exp(log_gain)), best.shapes, best.noise)

    def squared_errors(log_gain: float, recording: int) -> float:
        return scaled(log_gain, recording).squared_errors

    tries = product((-FIRST_TRY, FIRST_TRY), fit.problem.recordings)
    _, odd = min(tries, key=lambda each: squared_errors(*each))
    for _ in range(ROUNDS):
        found = minimize_scalar(
            squared_errors,
            args=(odd,),
            bounds=(-FARTHEST, FARTHEST),
            method="bounded",
            options={"xatol": 1e-3},
        )
        best = refine(scaled(found.x, odd), finely=True)
    new = Candidate.of(best, index)
    return replace(
        own, log_variance=new.log_variance, samples=new.samples, parameters=own.parameters + 1
    )


def _after_one_step(own: Candidate, fit: Fit, slopes: Array, further: Array) -> Candidate:
    """By Gauss-Newton, from the fit's `sensitivities` and those of the further parameters."""
    white = fit.transients(fit.noise).remove(fit.noise.weighed(np.vstack([slopes, further])))
    errors = fit.noise.weighed(fit.disturbance)
    left = errors - solve(white @ white.T, white @ errors) @ white
    floor = len(errors) * fit.problem.floor * (fit.noise.filter @ fit.noise.filter)
    share_left = (left @ left + floor) / (errors @ errors + floor)
    return replace(
        own,
        log_variance=own.log_variance + math.log(share_left),
        samples=max(effective_count(left, fit.problem.floor), own.samples),
        parameters=own.parameters + len(further),
    )
