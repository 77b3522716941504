"""The protocol that all methods share, and the simplest of them."""

from collections import deque
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from great_ros.core.arrays import Array, all_usable, as_shape
from great_ros.core.results import Prediction


class Predictor(Protocol):
    def update(self, u: ArrayLike, y: ArrayLike) -> None: ...

    def predict(self, future_u: ArrayLike | None = None) -> Prediction | None: ...

    def restart_history(self, missed: int | None = None) -> None: ...


class Baseline:
    """Keeps the latest consecutive rows of inputs and outputs. A non-finite row is a gap."""

    def __init__(self, n_inputs: int, n_outputs: int, horizon: int, memory: int) -> None:
        self.n_inputs, self.n_outputs, self.horizon = n_inputs, n_outputs, horizon
        self.rows: deque[Array] = deque(maxlen=memory)
        self._no_error_bars = np.full((horizon, n_outputs), np.nan)

    def update(self, u: ArrayLike, y: ArrayLike) -> None:
        row = np.concatenate(
            (as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,)))
        )
        if all_usable(row):
            self.rows.append(row)
            self._learn()
        else:
            self.restart_history()

    def adopt(self, rows: Array, measured: bool, whole: bool) -> None:
        """In place of `update`: take the latest screened rows, of which the last is new.

        The others may have been revised. `whole` says that a gap came before them.
        """
        for _ in range(len(self.rows) if whole else min(len(rows) - 1, len(self.rows))):
            self.rows.pop()
        self.rows.extend(rows)
        if measured:
            self._learn()
        else:
            self._pass_over()

    def predict(self, future_u: ArrayLike | None = None) -> Prediction | None:
        if not self.rows:
            return None
        if future_u is None:
            future_u = np.tile(self.rows[-1][: self.n_inputs], (self.horizon, 1))
        outputs = self._forecast(as_shape("future_u", future_u, (self.horizon, self.n_inputs)))
        return None if outputs is None else Prediction(outputs, self._no_error_bars)

    def restart_history(self, missed: int | None = None) -> None:
        self.rows.clear()

    def _learn(self) -> None:
        raise NotImplementedError

    def _pass_over(self) -> None:
        """The last row is a stand-in, which teaches nothing."""

    def _forecast(self, plan: Array) -> Array | None:
        raise NotImplementedError


class Hold(Baseline):
    """Repeats the last output."""

    def __init__(self, n_inputs: int, n_outputs: int, horizon: int = 5) -> None:
        super().__init__(n_inputs, n_outputs, horizon, memory=1)

    def _learn(self) -> None:
        """The last row is the whole model."""

    def _forecast(self, plan: Array) -> Array:
        return np.tile(self.rows[-1][self.n_inputs :], (self.horizon, 1))
