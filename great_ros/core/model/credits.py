"""What no candidate has, and what could therefore pass for an element.

Each leader of the search is also scored as if it had one of these, which is called a *credit*.
If that wins, the element is left out, and the intervals span the difference
(`uncertainty.Subsamples`).
"""

from collections.abc import Callable

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.elements import BRAKED_LIMIT
from great_ros.core.model.pem import Fit
from great_ros.core.model.transfer import DEAD_TIME, LOG_TIME_SCALE

# From a fit of one input and its `sensitivities`, the rows of those for the further parameters.
Credit = Callable[[Fit, int, Array], Array]


def drifting_gain(fit: Fit, index: int, _: Array) -> Array:
    """As with a fading battery. It looks like a curve if each level comes at another time."""
    function = fit.transfer_function(index)
    level = function.gain() * fit.problem.settled_input(index, function.shape)
    effect = fit.effect(index) + level
    return fit.problem.observed(effect * np.linspace(-1, 1, len(effect)))[np.newaxis]


def times_by_direction(fit: Fit, index: int, slopes: Array) -> Array:
    """As with a rotor that speeds up quicker than it slows down.

    That looks like a braking limit, which must therefore hold its own without this.
    """
    if BRAKED_LIMIT in fit.shapes[index].structure.elements:
        return slopes[:0]
    rising: Array = slopes[[DEAD_TIME, LOG_TIME_SCALE]] * (np.gradient(fit.levels(index)) > 0)
    return rising


CREDITS = (drifting_gain, times_by_direction)
