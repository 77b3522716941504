"""The value of an element whose result jumps with it, as a threshold's does.

The errors are a staircase in such a value, with a step at each level of the input. They have no
slope to follow, and no curvature to give an interval. So the value is found by a grid search, and
its interval from the profile of the errors.
"""

import math
from dataclasses import replace

import numpy as np

from great_ros.core.model.pem import Fit
from great_ros.core.model.transfer import Shape

# The grid has so many points, and reaches this factor each way. It is then laid again between the
# best point's neighbours.
POINTS, REACH, ZOOMS = 9, 1.8, 3
# An interval's ends are looked for within this factor, by so many bisections.
WIDEST, BISECTIONS = 20, 10


def places(shape: Shape) -> list[int]:
    """Where such values are among the shape's parameters."""
    return [shape.places_of(each).start for each in shape.structure.elements if each.jumps]


def placed(fit: Fit, index: int) -> Fit:
    """With each such value in the middle of the best step near it."""
    for place in places(fit.shapes[index]):
        reach = math.log(REACH)
        for _ in range(ZOOMS):
            logs = np.linspace(-reach, reach, POINTS)
            squares = np.array([_scaled(fit, index, place, each).squared_errors for each in logs])
            fit = _scaled(fit, index, place, np.median(logs[squares == squares.min()]))
            reach = logs[1] - logs[0]
    return fit


def error(fit: Fit, index: int, place: int, allowed: float) -> float:
    """How far the value can move before the squared errors have risen by `allowed`."""
    most, ends = _scaled(fit, index, place, 0).squared_errors + allowed, []
    for outside in (-math.log(WIDEST), math.log(WIDEST)):
        inside = 0.0
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            is_inside = _scaled(fit, index, place, middle).squared_errors < most
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        ends.append(abs(math.expm1(outside)))
    return fit.shapes[index].parameters.item(place) * max(ends)


def _scaled(fit: Fit, index: int, place: int, log_factor: float) -> Fit:
    parameters = fit.shapes[index].parameters.copy()
    parameters[place] *= math.exp(log_factor)
    shape = replace(fit.shapes[index], parameters=parameters)
    return Fit(fit.problem, fit.shapes | {index: shape}, fit.noise)
