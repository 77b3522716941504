"""Running totals of the prediction errors."""

from dataclasses import dataclass

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, all_usable
from great_ros.core.prediction.error_bars import NORMAL_95
from great_ros.core.results import State, Status
from great_ros.offline.replay import MODES, OURS, Step

HOLD = "hold"


@dataclass(frozen=True)
class Score:
    """Of one method in one mode. The lists of lists are by horizon step, and then by output."""

    error_to_hold: float
    error_to_hold_by_step: list[float]
    error_to_hold_by_output: list[float]
    mean_absolute_error: list[list[float]]
    rms_error: list[list[float]]
    # The share of the measurements in the 95% band, if the method has one.
    coverage: float | None


class Scores:
    """Totals by method, mode, horizon step and output, over the samples that GREAT predicted.

    Where another method has no prediction, it is scored as hold.
    """

    def __init__(self, names: list[str], horizon: int, n_outputs: int) -> None:
        self.names = list(dict.fromkeys([OURS, HOLD, *names]))
        self.count = 0
        self._absolute = np.zeros((len(self.names), len(MODES), horizon, n_outputs))
        self._squared = np.zeros_like(self._absolute)
        self._covered = np.zeros(self._absolute.shape[1:])

    def add(self, step: Step) -> None:
        stddevs = [prediction.stddev for prediction in step.predictions[OURS] if prediction]
        last = np.array(step.sample.outputs)
        if step.future is None or len(stddevs) < len(MODES) or not all_usable(last):
            return
        outputs = np.empty_like(self._absolute)
        outputs[:] = last
        for index, name in enumerate(self.names):
            for mode, prediction in enumerate(step.predictions.get(name, ())):
                if prediction is not None:
                    outputs[index, mode] = prediction.outputs
        errors = np.fmin(np.abs(outputs - step.future), LARGEST_VALUE)
        self.count += 1
        self._absolute += errors
        self._squared += np.square(errors)
        self._covered += errors[0] <= NORMAL_95 * np.array(stddevs)

    def to_hold(self, name: str, steps: slice = slice(None)) -> Array:
        """The mean absolute error over those steps as a share of hold's, by mode and output."""
        ours, hold = (
            self._absolute[self.names.index(method), :, steps].sum(axis=1)
            for method in (name, HOLD)
        )
        return np.divide(ours, hold, out=np.ones_like(ours), where=hold > 0)

    def by_method(self) -> dict[str, dict[str, Score]]:
        """And then by mode, if anything was scored."""
        modes = list(enumerate(MODES)) if self.count else []
        return {
            name: {label: self._score(name, mode) for mode, label in modes} for name in self.names
        }

    def _score(self, name: str, mode: int) -> Score:
        index, steps = self.names.index(name), range(self._absolute.shape[2])
        by_step = [self.to_hold(name, slice(step, step + 1))[mode].mean() for step in steps]
        return Score(
            error_to_hold=float(self.to_hold(name)[mode].mean()),
            error_to_hold_by_step=list(map(float, by_step)),
            error_to_hold_by_output=self.to_hold(name)[mode].tolist(),
            mean_absolute_error=(self._absolute[index, mode] / self.count).tolist(),
            rms_error=np.sqrt(self._squared[index, mode] / self.count).tolist(),
            coverage=float(self._covered[mode].mean() / self.count) if name == OURS else None,
        )


class Influence:
    """The share of the error that knowing the inputs removes, summed up from the statuses."""

    def __init__(self, n_outputs: int) -> None:
        self._informed, self._blind = np.zeros((2, n_outputs))
        self.without_effect = 0

    def add(self, status: Status) -> None:
        self._informed += status.error
        self._blind += status.error / np.maximum(1 - status.influence, 1e-12)
        self.without_effect += status.state == State.NO_EFFECT

    def by_output(self) -> list[float]:
        ones = np.ones_like(self._blind)
        return (
            1 - np.divide(self._informed, self._blind, out=ones, where=self._blind > 0)
        ).tolist()
