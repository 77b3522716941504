"""Fits every output of a dataset, on the part that stands for the plant as it is now."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.cleaning import without_jumps
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES, obstacle
from great_ros.core.model.findings import response_of, response_without_path
from great_ros.core.model.inputs import rough_fits
from great_ros.core.model.intervals import Spreads, path_of
from great_ros.core.model.parts import Part, latest_part
from great_ros.core.model.path import Path
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import Response, unknown
from great_ros.core.model.selection import Selection, select

# Is told in a few words what the fit is working on.
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Analysis:
    """A dataset's paths, and its responses by input and then by output."""

    data: Dataset
    closed_loop: bool
    paths: list[Path]
    responses: list[list[Response]]
    # By output and then by the recording's number, its gain over that of the paths.
    recording_gains: list[dict[int, float]]

    def free_run_fits(self) -> Array:
        """The free runs' fits, with 0 for an output that has no figures."""
        fits = [[each.fit or 0.0 for each in row] for row in self.responses]
        return np.max(fits, axis=0)


def latest_plant(data: Dataset, progress: Progress, *, linear: bool) -> Analysis:
    """The analysis of all the data or, if the plant has changed, of its latest good part.

    Several recordings have no latest one, so all of them count. If `linear`, no nonlinear elements
    are looked for.
    """
    rough = rough_fits(data, linear=linear)
    mended = without_jumps(data, rough)
    if FEWEST_SAMPLES <= mended.usable.sum() < data.usable.sum():
        data, rough = mended, rough_fits(mended, linear=linear)
    selections = _select(rough, progress)
    if len(data.by_recording()) > 1:
        return _analysis(data, selections)
    latest = latest_part(Part(data, [each.fit for each in selections])).data
    if latest is not data:
        analysis = _analysis(latest, _select(rough_fits(latest, linear=linear), progress))
        if analysis.paths:
            return analysis
    return _analysis(data, selections)


def _select(rough: list[Fit], progress: Progress) -> list[Selection]:
    """It empties the list as it goes, since each fit is as large as the data."""
    selections: list[Selection] = []
    for number in range(1, (count := len(rough)) + 1):
        progress(f"output {number} of {count} in {len(rough[0].problem.rows)} samples")
        selections.append(select(rough.pop(0)))
    return selections


def _analysis(data: Dataset, selections: list[Selection]) -> Analysis:
    input_spreads, output_spreads = data.spreads()
    paths, responses = [], []
    for index, input_spread in enumerate(input_spreads):
        reason, row, others = obstacle(data, index), [], np.delete(input_spreads, index).tolist()
        for output, selection in enumerate(selections):
            fit, spreads = selection.fit, Spreads(input_spread, output_spreads[output], others)
            if index in fit.shapes:
                paths.append(path_of(fit, index, output, spreads))
            if reason:
                # It was fitted all the same, so that its effect is out of the other inputs' way.
                row.append(unknown(reason))
            elif index in fit.shapes:
                row.append(response_of(paths[-1], selection, spreads))
            else:
                row.append(response_without_path(fit, index))
        responses.append(row)
    # Without any figures for an output, nothing vouches for its paths.
    vouched = [any(row[output].gain for row in responses) for output in range(data.n_outputs)]
    paths = [path for path in paths if vouched[path.output] and path.function.gain()]
    gains = [each.fit.problem.recording_gains for each in selections]
    return Analysis(data, selections[0].fit.problem.closed_loop, paths, responses, gains)
