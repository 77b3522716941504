"""What the report shows over time."""

import math
from array import array

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.identifier import Identifier
from great_ros.core.results import Status
from great_ros.offline.recordings import Recordings
from great_ros.offline.replay import OURS, UNPLANNED, Step
from great_ros.offline.sources import Stream
from great_ros.signals.settings import SECOND

MOST_EVENTS = 1000


class Trace:
    """Times are seconds from the first message, and run on where the clock jumps back."""

    def __init__(
        self, identifier: Identifier, recordings: Recordings, stream: Stream, unplanned: str
    ) -> None:
        self._recordings, self._source = recordings, ""
        self._modes = 0, UNPLANNED[unplanned]
        self.identifier, self._stream = identifier, stream
        self.events: dict[str, list[float]] = {}
        self.model: dict[str, list[float]] = {
            name: []
            for name in ("time", "radius", "certified", "excitation", "order", "distance", "radii")
        }
        self.states: list[str] = []
        self._direction_radii: list[Array | None] = []
        self._values = array("d")
        # The last sample's time in nanoseconds.
        self._time = (round(stream.start / stream.period) - 1) * stream.period
        self._counts = {"outlier": 0, "not finite": 0, "change": 0}

    def record(self, step: Step, status: Status | None) -> None:
        sample, identifier = step.sample, self.identifier
        if sample.missed != 0 and self._values:
            jump = "time jump" if self._source == self._recordings.current else "next recording"
            self._event("not engaged" if sample.left_out else "gap" if sample.missed else jump)
            # A blank row breaks the lines.
            self._values.extend([self._seconds + self.period / 2] + [math.nan] * (self.width - 1))
        self._source = self._recordings.current
        self._time += (1 + (sample.missed or 0)) * self._stream.period
        self._values.extend([self._seconds, *sample.inputs, *sample.outputs])
        for prediction in (step.predictions[OURS][mode] for mode in self._modes):
            if prediction and step.future is not None:
                self._values.extend(
                    prediction.outputs[-1].tolist() + prediction.stddev[-1].tolist()
                )
            else:
                self._values.extend([math.nan] * 2 * identifier.n_outputs)
        if status is None:
            return
        for name, count in zip(
            self._counts, (status.outliers, status.non_finite, status.changes), strict=True
        ):
            if count > self._counts[name]:
                self._event(name)
            self._counts[name] = count
        distance = identifier.basis_distance
        figures = (
            identifier.radius,
            identifier.certified_radius,
            status.excitation,
            identifier.order,
            distance.distance if distance else None,
            distance.radius + distance.reference_radius if distance else None,
        )
        for values, figure in zip(self.model.values(), (self._seconds, *figures), strict=True):
            values.append(math.nan if figure is None else figure)
        self.states.append(str(status.state))
        self._direction_radii.append(identifier.direction_radii)

    @property
    def period(self) -> float:
        return self._stream.period / SECOND

    @property
    def _seconds(self) -> float:
        return self._time / SECOND

    @property
    def width(self) -> int:
        return 1 + self.identifier.n_inputs + 5 * self.identifier.n_outputs

    def direction_radii(self, stride: int) -> Array:
        """A row per column of the basis, at every `stride`-th time of `model`.

        It is NaN while the basis has no such column, since the order may change.
        """
        chosen = [
            np.zeros(0) if radii is None else radii for radii in self._direction_radii[::stride]
        ]
        table = np.full((max(map(len, chosen), default=0), len(chosen)), np.nan)
        for index, radii in enumerate(chosen):
            table[: len(radii), index] = radii
        return table

    def table(self) -> Array:
        """Columns: time, inputs, outputs, then prediction and stddev with a plan and without.

        Each prediction of the last horizon step stands in the row that it is for.
        """
        table = np.array(self._values).reshape(-1, self.width)
        predicted = table[:, -4 * self.identifier.n_outputs :]
        predicted[:] = np.roll(predicted, self.identifier.settings.horizon, axis=0)
        return table

    def _event(self, name: str) -> None:
        times = self.events.setdefault(name, [])
        if len(times) < MOST_EVENTS:
            times.append(self._seconds)
