"""Whether an output moves before its input, as when the input was logged late.

No path can do that, so the search would make do with an unstable one, or with too short a lag.
"""

from dataclasses import replace

import numpy as np

from great_ros.core.model.inputs import ONE_LAG
from great_ros.core.model.optimizer import Scan, refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import ROUGH
from great_ros.core.model.score import LEAST_SHARE
from great_ros.core.model.transfer import Reading, Start

# In samples. Down to -1, the output answers in the input's own sample, as it does in many a table.
EARLIEST = -1.25
# The input is moved so many samples further than the scan says, to leave the fit room.
ROOM = 3


def output_moves_first(fit: Fit, index: int) -> bool:
    """Whether a negative dead time gives a good free run, and a clearly better one than the fit."""
    problem, shapes, sign = replace(fit.alone(index), correction=None), ONE_LAG, 0.0
    if own := fit.shapes.get(index):
        # An input follows the output under a controller too, but that opposes the plant.
        sign = np.sign(fit.transfer_function(index).gain())
        if not own.stabilizer:
            shapes = [*shapes, own.with_reading(Reading.HELD).with_start(Start.UNKNOWN)]
    earliest = -problem.longest_dead_time
    shape = Scan(problem, index, problem.no_filter, earliest).best(shapes, sign).shape
    if shape.dead_time > 0:
        return False
    lead = ROOM - round(shape.dead_time)
    problem = problem.with_earlier_inputs(lead)
    early = refine(Fit(problem, {index: shape.with_dead_time(ROOM + 0.1)}, problem.no_filter))
    return bool(
        early.shapes[index].dead_time - lead < EARLIEST
        and early.explained_share() >= ROUGH
        and early.disturbance.var() < (1 - LEAST_SHARE) * fit.disturbance.var()
    )
