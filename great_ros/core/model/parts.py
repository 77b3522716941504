"""Which part of the data stands for the plant as it is now.

`changes.py` proposes the parts. They are judged by quick fits, with no search for candidates.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import detrend

from great_ros.core.arrays import Array
from great_ros.core.model import changes
from great_ros.core.model.candidates import FIRST_ORDER
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.inputs import rough_fit, with_filter, without_idle_inputs
from great_ros.core.model.optimizer import Scan, refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.response import ROUGH
from great_ros.core.model.transfer import Start

# A part's own fit is better if it leaves less than this share of the error.
BETTER = 0.6


@dataclass(frozen=True)
class Part:
    """Some of the data, with a fit for each output."""

    data: Dataset
    fits: list[Fit]

    def explained_shares(self) -> Array:
        return np.array([fit.explained_share() for fit in self.fits])

    def errors_during(self, part: Dataset) -> Array:
        """Per output, the spread of the free run's error during that part, in the user's units."""
        during = np.isin(self.data.times[self.data.usable], part.times[part.usable])
        errors = [fit.free_run_error()[during] for fit in self.fits]
        return detrend(errors).std(axis=1) * self.data.spreads()[1]

    def is_most_of(self, whole: "Part") -> bool:
        return bool(self.data.usable.sum() > whole.data.usable.sum() / 2)

    def narrowed(self, data: Dataset) -> "Part":
        """Each output keeps its shapes, or gets one lag per input if that is better here."""
        scales, fits = self.data.spreads()[0] / data.spreads()[0], []
        for output, old in enumerate(self.fits):
            rough = rough_fit(Problem.of(data, output, old.problem.closed_loop))
            # The elements keep their values in the user's units, and a curve keeps its knots.
            knots = [each * scale for each, scale in zip(old.problem.knots, scales, strict=True)]
            problem = replace(rough.problem, knots=knots, correction=old.problem.correction)
            kept = {}
            for index in old.shapes:
                function = old.transfer_function(index).scaled(scales[index], 1)
                kept[index] = function.shape.with_start(Start.UNKNOWN)
            both = (refine(Fit(problem, shapes, rough.noise)) for shapes in (kept, rough.shapes))
            fits.append(without_idle_inputs(min(both, key=lambda fit: fit.deviance)))
        return Part(data, fits)


def latest_part(whole: Part) -> Part:
    """Without junk and what came before a change. It is the same object if there are none."""
    data, rows = whole.data, np.arange(len(whole.data))
    fits = [with_filter(_with_some_input(fit)) for fit in whole.fits]
    for start, stop in changes.parts(data, fits):
        kept = data.keeping((start <= rows) & (rows < stop))
        if kept.usable.sum() < changes.FEWEST_ROWS * data.n_inputs:
            continue
        # The plant may have changed within the part too.
        part = latest_part(whole.narrowed(kept))
        if _is_better(part, whole):
            return part
        # If the part is no junk, what came before it shows a plant that is gone.
        share = part.explained_shares().max()
        if share >= ROUGH or (share > 0 and part.is_most_of(whole)):
            break
    return whole


def _is_better(part: Part, whole: Part) -> bool:
    """Whether on some output the part is not rough, and has much smaller errors than the whole.

    A short part may just be calm, so it must beat the whole on its own rows. But a robust fit of
    the whole follows most of the rows anyway, so such a part need only beat it on all of them.
    """
    compared = whole.data if part.is_most_of(whole) else part.data
    has_smaller_errors = part.errors_during(part.data) < BETTER * whole.errors_during(compared)
    return bool((has_smaller_errors & (part.explained_shares() >= ROUGH)).any())


def _with_some_input(fit: Fit) -> Fit:
    """An input that acts in only a small part does not show in the whole, so one is tried."""
    problem = fit.problem
    if fit.shapes:
        return fit
    inputs = range(len(problem.inputs))
    matches = [Scan(problem, index, problem.no_filter).best(FIRST_ORDER) for index in inputs]
    index = max(inputs, key=lambda index: matches[index].saving)
    return Fit(problem, {index: matches[index].shape}, fit.noise)
