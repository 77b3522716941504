"""The data for one model from several recordings.

Each gives the samples that a replay of it alone would fit, so their order does not matter.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from great_ros.core.identifier import Identifier
from great_ros.core.model import fit
from great_ros.core.model.analysis import Progress
from great_ros.core.model.cleaning import without_glitches, without_jumps, without_long_rests
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.inputs import rough_fits
from great_ros.core.model.parts import Part, latest_part
from great_ros.offline.recordings import Place
from great_ros.offline.replay import Step, feed


class Pool:
    """The recordings share the room that the identifier has. A long one keeps its last samples."""

    def __init__(self, identifier: Identifier) -> None:
        self._like = identifier
        # By recording, and then by plant.
        self._data: list[list[Dataset]] = []

    def taking(self, place: Place, steps: Iterable[Step]) -> Iterator[Step]:
        """Pass on one recording's steps, and keep their samples."""
        like, number = self._like, len(self._data)
        # To an identifier that knows the last recording, other motion can look like an e-stop.
        own = Identifier(
            like.n_inputs, like.n_outputs, like.settings, kept_samples=like.kept_samples
        )
        for step in steps:
            feed(own, step.sample)
            yield step
        self._data.append([_placed(data, place.time, number) for data in own.stretch()])
        share = _share([max(map(len, plants)) for plants in self._data], like.kept_samples)
        self._data = [
            [data.latest(share) if len(data) > share else data for data in plants]
            for plants in self._data
        ]

    def plants(self, read: Callable[[Dataset], Dataset], progress: Progress) -> list[Dataset]:
        """One dataset, or one for each independent joint. `read` says how to read the inputs."""
        by_recording = []
        for number, own in enumerate(self._data, 1):
            progress(f"recording {number} of {len(self._data)}")
            by_recording.append([_good_part(read(data)) for data in own])
        return [
            replace(parts[0], runs=[run for part in parts for run in part.runs])
            for parts in zip(*by_recording, strict=True)
        ]


def _placed(data: Dataset, time: int, recording: int) -> Dataset:
    runs = [replace(run, start=time + run.start, recording=recording) for run in data.runs]
    return replace(data, runs=runs)


def _share(lengths: list[int], room: int) -> int:
    """The most that each may keep, where the long ones share what the short ones leave."""
    shorter = np.cumsum([0, *sorted(lengths)[:-1]])
    return int(np.max((room - shorter) // np.arange(len(lengths), 0, -1)))


def _good_part(data: Dataset) -> Dataset:
    """Without junk, and without what came before a change within this recording."""
    data = without_long_rests(without_glitches(data))
    if data.usable.sum() < FEWEST_SAMPLES:
        return data
    whole = Part(data, rough_fits(data))
    # Quick fits may take a nonlinear robot for one that changes, so a full fit has the last word.
    model = None if latest_part(whole) is whole else fit.fit_model(data)
    data = without_jumps(data, whole.fits)
    return data.between(*model.span) if model and model.span else data
