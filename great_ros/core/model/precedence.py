"""Whether an output moves before its input, as when the input was logged late.

No path can do that, so the search would make do with an unstable one, or with too short a lag.
"""

import math
from dataclasses import replace

import numpy as np

from great_ros.core.model.inputs import ONE_LAG
from great_ros.core.model.optimizer import Scan, refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.response import ROUGH
from great_ros.core.model.score import effective_samples, is_clear
from great_ros.core.model.transfer import Reading, Shape, Start

# In samples. Down to -1, the output answers in the input's own sample, as it does in many a table.
EARLIEST = -1.25
# The input is moved so many samples further than the scan says, to leave the fit room.
ROOM = 3


def output_moves_first(fit: Fit, index: int) -> bool:
    """Whether a negative dead time gives a good free run, and a clearly better one than the fit."""
    problem, grids, sign = replace(fit.alone(index), correction=None), [ONE_LAG], 0.0
    if own := fit.shapes.get(index):
        # An input follows the output under a controller too, but that opposes the plant.
        sign = np.sign(fit.transfer_function(index).gain())
        if not own.stabilizer:
            grids.append([own.with_reading(Reading.HELD).with_start(Start.UNKNOWN)])
    scan = Scan(problem, index, problem.no_filter, earliest=-problem.longest_dead_time)
    shapes = (scan.best(grid, sign).shape for grid in grids)
    return any(_wins(each, problem, index, fit) for each in shapes if each.dead_time <= 0)


def _wins(shape: Shape, problem: Problem, index: int, rival: Fit) -> bool:
    """The shape has a negative dead time, so it is fitted on an input that is moved earlier."""
    lead = ROOM - round(shape.dead_time)
    problem, shape = problem.with_earlier_inputs(lead), shape.with_dead_time(shape.dead_time + lead)
    early = refine(Fit(problem, {index: shape}, problem.no_filter))
    if early.shapes[index].dead_time - lead >= EARLIEST or early.explained_share() < ROUGH:
        return False
    rivals, own = (each.disturbance.var() + problem.floor for each in (rival, early))
    return is_clear(math.log(rivals / own), effective_samples(early))
