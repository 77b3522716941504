"""Running totals of the prediction errors."""

from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array
from great_ros.core.prediction.error_bars import NORMAL_95
from great_ros.core.results import State, Status
from great_ros.offline.replay import MODES, OURS, Step

HOLD = "hold"


@dataclass(frozen=True)
class Score:
    """Of one method in one mode. The lists of lists are by horizon step, and then by output.

    An independent joint that was never scored has None.
    """

    error_to_hold: float
    error_to_hold_by_step: list[float]
    error_to_hold_by_output: list[float | None]
    mean_absolute_error: list[list[float | None]]
    rms_error: list[list[float | None]]
    # The share of the measurements in the 95% band, if the method has one.
    coverage: float | None


class Scores:
    """Totals by method, mode, horizon step and output, over the samples that GREAT predicted.

    Where another method has no prediction, it is scored as hold.
    """

    def __init__(self, names: list[str], horizon: int, n_outputs: int) -> None:
        self.names = list(dict.fromkeys([OURS, HOLD, *names]))
        # The samples at which any output was scored, and each output's.
        self.count, self.counts = 0, np.zeros(n_outputs, dtype=np.int64)
        self._absolute = np.zeros((len(self.names), len(MODES), horizon, n_outputs))
        self._squared = np.zeros_like(self._absolute)
        self._covered = np.zeros(self._absolute.shape[1:])

    def add(self, step: Step) -> None:
        if step.future is None or not step.is_scorable.any():
            return
        stddevs = [prediction.stddev for prediction in step.predictions[OURS] if prediction]
        outputs = np.empty_like(self._absolute)
        outputs[:] = step.sample.outputs
        for index, name in enumerate(self.names):
            for mode, prediction in enumerate(step.predictions.get(name, ())):
                if prediction is not None:
                    outputs[index, mode] = prediction.outputs
        errors = np.fmin(np.abs(outputs - step.future), LARGEST_VALUE) * step.is_scorable
        self.count += 1
        self.counts += step.is_scorable
        self._absolute += errors
        self._squared += np.square(errors)
        self._covered += (errors[0] <= NORMAL_95 * np.array(stddevs)) & step.is_scorable

    def to_hold(self, name: str, steps: slice = slice(None)) -> Array:
        """The mean absolute error over those steps as a share of hold's, by mode and output.

        The outputs that were never scored are left out, unless that is all of them.
        """
        ours, hold = (
            self._absolute[self.names.index(method), :, steps].sum(axis=1)
            for method in (name, HOLD)
        )
        ratios = np.divide(ours, hold, out=np.ones_like(ours), where=hold > 0)
        return ratios[:, self.counts > 0] if self.count else ratios

    def by_method(self) -> dict[str, dict[str, Score]]:
        """And then by mode, if anything was scored."""
        modes = list(enumerate(MODES)) if self.count else []
        return {
            name: {label: self._score(name, mode) for mode, label in modes} for name in self.names
        }

    def _score(self, name: str, mode: int) -> Score:
        index, steps = self.names.index(name), range(self._absolute.shape[2])
        by_step = [self.to_hold(name, slice(step, step + 1))[mode].mean() for step in steps]
        scored = self.counts > 0
        absolute, squared = (
            total[index, mode][:, scored] / self.counts[scored]
            for total in (self._absolute, self._squared)
        )
        coverage = self._covered[mode].mean() / self.counts.mean()
        return Score(
            error_to_hold=float(self.to_hold(name)[mode].mean()),
            error_to_hold_by_step=list(map(float, by_step)),
            error_to_hold_by_output=self._by_output(self.to_hold(name)[mode]),
            mean_absolute_error=list(map(self._by_output, absolute)),
            rms_error=list(map(self._by_output, np.sqrt(squared))),
            coverage=float(coverage) if name == OURS else None,
        )

    def _by_output(self, of_scored: Array) -> list[float | None]:
        values = iter(of_scored.tolist())
        return [next(values) if count else None for count in self.counts]


class Influence:
    """The share of the error that knowing the inputs removes, summed up from the statuses."""

    def __init__(self, n_outputs: int) -> None:
        self._informed, self._blind = np.zeros((2, n_outputs))
        self.without_effect = 0

    def add(self, status: Status) -> None:
        # A dead joint's errors are those from before.
        error = status.error * ([joint.state != State.STALE for joint in status.joints] or 1)
        self._informed += error
        self._blind += error / np.maximum(1 - status.influence, 1e-12)
        self.without_effect += any(
            own.state == State.NO_EFFECT for own in status.joints or [status]
        )

    def by_output(self) -> list[float]:
        ones = np.ones_like(self._blind)
        return (
            1 - np.divide(self._informed, self._blind, out=ones, where=self._blind > 0)
        ).tolist()
