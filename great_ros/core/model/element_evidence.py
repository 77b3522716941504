"""Whether a nonlinear element improves a fit.

An element must not win by standing in for dynamics that the structure lacks. After a single step,
for one, a rate limit looks like a second lag. Nor must it stand in for a plant that drifts: if each
level of the input comes at another time, a changing gain looks like a curve. So an element
is judged by the errors that are left when the linear dynamics are free (`Leftover`): after a
regression on the fit's sensitivities, on delayed copies of its response, and on steady drifts of
that response.

There are three tests, and each includes the one before:

    is_better         to add an element for now
    is_significant    for a curve to take the place of named elements, or a value to be shared
    is_clear          to keep an element in the end
"""

import math
from collections.abc import Iterator

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve
from great_ros.core.model.transfer import Shape, delayed
from great_ros.core.model.uncertainty import is_vague

# An element is beyond chance if it takes this off the deviance, and Akaike's price per value.
SIGNIFICANT, PER_VALUE = 20, 2
# It must also move the free run by this share of the output.
VISIBLE = 0.015
# Where the evidence is weaker, it must move the free run by this share.
LARGE = 0.03
# An element is clear if it removes this share of the squared prediction errors,
CLEAR = 0.15
# and this share of the free run's squared errors.
LEAST_IN_FREE_RUN = 0.05
# Or else it must remove this share of the free run's. On a real robot, sensor noise makes up most
# of the prediction errors, whatever the model.
CLEAR_IN_FREE_RUN = 0.3
# The copies of the response are up to so many time constants early or late, in so many steps.
REACH, COPIES = 3, 12
# The gain, the times and the offset may each drift.
DRIFTS = 3
# A trial is judged by moving at least this share of the way to it. One that would help only a
# little way along is too far off to start from.
LEAST_WAY = 0.6
# Trials are judged in batches of about so many values, which bounds their memory.
MOST_VALUES = 500_000


class Leftover:
    """The errors of a fit of one input that no linear dynamics explain, under a noise model."""

    def __init__(self, fit: Fit, index: int, noise: Noise) -> None:
        self._noise, self._transients = noise, fit.transients(noise)
        delays = _other_dead_times(fit, index)
        freedoms = len(delays) + DRIFTS
        # The freedoms come first. They are filled in row by row, as this is a fit's largest array.
        self._regressors = np.pad(self._whitened(fit.sensitivities()), ((freedoms, 0), (0, 0)))
        for row, signal in enumerate(_freedoms(fit, index, delays)):
            self._regressors[row] = self._whitened(fit.problem.observed(signal[np.newaxis]))[0]
        self._gram = self._regressors @ self._regressors.T
        self._errors = self._beyond_linear(fit.disturbance[np.newaxis])[0]
        floor = len(self._errors) * fit.problem.floor * (noise.filter @ noise.filter)
        self.squares = float(self._errors @ self._errors + floor)
        # What those freedoms have taken off the deviance, beyond the 1 that each takes by chance.
        before = np.square(noise.weighed(fit.disturbance)).sum() + floor
        self.linear_saving = len(self._errors) * math.log(before / self.squares) - freedoms

    def shares_removed(self, changes: Array) -> Array:
        """Per row of changes to the simulated output, the share of `squares` that it removes."""
        changes = self._beyond_linear(changes)
        products, energies = changes @ self._errors, np.einsum("ij,ij->i", changes, changes)
        way = np.maximum(products / (energies + 1e-9 * self.squares), LEAST_WAY)
        # ‖e‖² - ‖e - way · change‖²
        return (2 * way * products - way**2 * energies) / self.squares

    def _whitened(self, signals: Array) -> Array:
        return self._transients.remove(self._noise.weighed(signals))

    def _beyond_linear(self, signals: Array) -> Array:
        white = self._whitened(signals)
        white -= solve(self._gram, self._regressors @ white.T).T @ self._regressors
        return white


class Screening:
    """A score test: what a change to a fit would bring, to first order and without fitting it."""

    def __init__(self, fit: Fit, index: int) -> None:
        self._fit, self._index = fit, index
        self._predicted = Leftover(fit, index, fit.noise)
        self._free_run = Leftover(fit, index, Noise.white(fit.disturbance, fit.problem.restarts))

    def promises(self, shapes: list[Shape]) -> Array:
        """Per shape, how much it would help. 1 is just clear."""
        size = max(MOST_VALUES // len(self._fit.disturbance), 1)
        batches = (shapes[first : first + size] for first in range(0, len(shapes), size))
        return np.concatenate([self._promises(batch) for batch in batches])

    def _promises(self, shapes: list[Shape]) -> Array:
        problem, index = self._fit.problem, self._index
        numerator = self._fit.transfer_function(index).numerator
        effect = self._fit.effect(index)
        changes = np.array(
            [
                problem.observed(numerator @ problem.responses(index, each) - effect)
                for each in shapes
            ]
        )
        shares = self._predicted.shares_removed(changes)
        promises = np.maximum(
            shares / CLEAR, self._free_run.shares_removed(changes) / CLEAR_IN_FREE_RUN
        )
        # A free run's errors are slow, so chance alone can remove a large share of them.
        return np.where(shares * len(problem.rows) > SIGNIFICANT / 3, promises, 0.0)


def is_better(new: Fit, old: Fit, index: int, visible: float = VISIBLE) -> bool:
    """Whether the new fit's elements are visibly better than the old one's, and pay their price."""
    rows, price = len(new.problem.rows), _price(new, old, index)
    return bool(
        old.noise.deviance - new.noise.deviance > price
        and _difference(new, old) > visible
        and -rows * math.log(_share_left(new, old, index, new.noise)) > price
        and not is_vague(new, index)
    )


def is_significant(new: Fit, old: Fit, index: int, visible: float = VISIBLE) -> bool:
    """Whether they are also beyond chance. Only errors that are fully whitened can show that."""
    saving = old.one_step_noise.deviance - new.one_step_noise.deviance
    return saving > _price(new, old, index) and is_better(new, old, index, visible)


def is_clear(new: Fit, old: Fit, index: int) -> bool:
    """Whether they are also much better. On real data, any element helps a little."""
    if not is_significant(new, old, index):
        return False
    of_predictions = 1 - _share_left(new, old, index, new.noise)
    of_free_run = 1 - _share_left(
        new, old, index, Noise.white(new.disturbance, new.problem.restarts)
    )
    if of_predictions > CLEAR:
        return of_free_run > LEAST_IN_FREE_RUN
    return of_free_run > CLEAR_IN_FREE_RUN and _difference(new, old) > LARGE


def _difference(new: Fit, old: Fit) -> float:
    """Between their free runs, as a share of the output."""
    return new.share_of_output(new.disturbance - old.disturbance)


def _price(new: Fit, old: Fit, index: int) -> float:
    further = new.shapes[index].size - old.shapes[index].size
    return SIGNIFICANT + PER_VALUE * further


def _share_left(new: Fit, old: Fit, index: int, noise: Noise) -> float:
    return Leftover(new, index, noise).squares / Leftover(old, index, noise).squares


def _other_dead_times(fit: Fit, index: int) -> Indices:
    """In whole samples. They are closest together near the fit's own."""
    function = fit.transfer_function(index)
    reach = min(REACH * (2 + function.time_constant()), len(fit.problem.output) / 4)
    shifts = np.geomspace(1, reach, COPIES)
    dead_times = function.shape.dead_time + np.concatenate([-shifts, shifts])
    return np.unique(dead_times.round().clip(0)).astype(int)


def _freedoms(fit: Fit, index: int, delays: Indices) -> Iterator[Array]:
    """The response y at these dead times, and then what a steady drift adds to it.

    To first order, that is t · y for the gain, t · dy/dt for the dead time and roughly for a lag,
    and t for the offset. t counts the dataset's rows, and so leaves out the time between runs.
    """
    prompt = fit.problem.responses(index, fit.shapes[index].with_dead_time(0))[0]
    yield from (delayed(prompt, delay) for delay in delays)
    y = fit.effect(index)
    t = np.linspace(-1, 1, len(y))
    yield from (t * y, t * np.gradient(y), t)
