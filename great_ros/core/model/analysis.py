"""Fits every output of a dataset, and finds the part that stands for the plant as it is now."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.signal import detrend

from great_ros.core.arrays import Array
from great_ros.core.model import changes
from great_ros.core.model.cleaning import without_jumps
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.element_selection import with_elements
from great_ros.core.model.experiment import FEWEST_SAMPLES, is_closed_loop, obstacle
from great_ros.core.model.findings import path_of, response_of, response_without_path
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.problem import Problem
from great_ros.core.model.response import ROUGH, Response, unknown
from great_ros.core.model.selection import select, with_some_input

# A part's own model is better if it leaves less than this share of the error.
BETTER = 0.6

# Is told in a few words what the fit is working on.
Progress = Callable[[str], None]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Analysis:
    """A dataset's fits by output, and its paths, and its responses by input and then by output."""

    data: Dataset
    closed_loop: bool
    fits: list[Fit]
    paths: list[Path]
    responses: list[list[Response]]

    def free_run_fits(self) -> Array:
        """The free runs' fits, with 0 for an output that has no figures."""
        fits = [[each.fit or 0.0 for each in row] for row in self.responses]
        return np.max(fits, axis=0)

    def errors_during(self, part: Dataset) -> Array:
        """Per output, the spread of the free run's error during that part, in the user's units."""
        times = part.times[part.usable]
        during = np.isin(self.data.times[self.data.usable], times)
        errors = [fit.free_run_error()[during] for fit in self.fits]
        return detrend(errors).std(axis=1) * self.data.spreads()[1]


def latest_plant(data: Dataset, progress: Progress, *, linear: bool, misses: int = 0) -> Analysis:
    """The analysis of all the data or, if the plant has changed, of its latest good part.

    If `linear`, no nonlinear elements are looked for. `misses` counts the larger parts around
    this one in which no input has shown an effect.
    """
    whole = analyse(data, progress, misses)
    mended = without_jumps(data, whole.fits)
    if FEWEST_SAMPLES <= mended.usable.sum() < data.usable.sum():
        data, whole = mended, analyse(mended, progress, misses)
    if not linear:
        fits = [with_elements(fit) for fit in _told(whole.fits, "elements", data, progress)]
        whole = whole if fits == whole.fits else _analysis(data, whole.closed_loop, fits)
    misses += not any(fit.shapes for fit in whole.fits)
    # An input that acts in only a small part does not show in the whole, so it is tested anyway.
    for start, stop in changes.parts(data, [with_some_input(fit) for fit in whole.fits]):
        rows = data.keeping((start <= np.arange(len(data))) & (np.arange(len(data)) < stop))
        if rows.usable.sum() < changes.FEWEST_ROWS * data.inputs.shape[1]:
            continue
        part = latest_plant(rows, progress, linear=linear, misses=misses)
        if _is_better(part, whole):
            return part
        if _stands_for_the_plant(part, whole):
            break
    return whole


def _is_better(part: Analysis, whole: Analysis) -> bool:
    """Whether on some output the part is not rough, and has much smaller errors than the whole.

    A short part may just be calm, so it must beat the whole on its own rows. But a robust fit of
    the whole follows most of the rows anyway, so such a part need only beat it on all of them.
    """
    compared = whole.data if _is_most(part, whole) else part.data
    has_smaller_errors = part.errors_during(part.data) < BETTER * whole.errors_during(compared)
    return bool((has_smaller_errors & (part.free_run_fits() >= ROUGH)).any())


def _stands_for_the_plant(part: Analysis, whole: Analysis) -> bool:
    """Whether the part is no junk. What came before it then shows a plant that is gone."""
    fit = part.free_run_fits().max()
    return bool(fit >= ROUGH or (fit > 0 and _is_most(part, whole)))


def _is_most(part: Analysis, whole: Analysis) -> bool:
    return bool(part.data.usable.sum() > whole.data.usable.sum() / 2)


def analyse(data: Dataset, progress: Progress, misses: int) -> Analysis:
    """With linear responses only."""
    closed_loop = is_closed_loop(data)
    outputs = _told(range(data.n_outputs), "response", data, progress)
    problems = (Problem.of(data, output, closed_loop) for output in outputs)
    fits = [select(replace(problem, misses=misses)) for problem in problems]
    return _analysis(data, closed_loop, fits)


def _told(
    by_output: Iterable[Item], work: str, data: Dataset, progress: Progress
) -> Iterator[Item]:
    samples = data.usable.sum()
    for number, item in enumerate(by_output, 1):
        progress(f"the {work} of output {number} of {data.n_outputs} in {samples} samples")
        yield item


def _analysis(data: Dataset, closed_loop: bool, fits: list[Fit]) -> Analysis:
    input_spreads, output_spreads = data.spreads()
    paths, responses = [], []
    for index, input_spread in enumerate(input_spreads):
        reason, row = obstacle(data, index), []
        for output, fit in enumerate(fits):
            if index in fit.shapes:
                paths.append(path_of(fit, index, output, input_spread, output_spreads[output]))
            if reason:
                # It was fitted all the same, so that its effect is out of the other inputs' way.
                row.append(unknown(reason))
            elif index in fit.shapes:
                row.append(response_of(paths[-1], fit, input_spread))
            else:
                row.append(response_without_path(fit, index))
        responses.append(row)
    # Without any figures for an output, nothing vouches for its paths.
    vouched = [any(row[output].gain for row in responses) for output in range(len(fits))]
    paths = [path for path in paths if vouched[path.output] and path.function.gain()]
    return Analysis(data, closed_loop, fits, paths, responses)
