"""N4SID from nfoursid, refitted on a sliding window, with its Kalman filter."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from great_ros.baselines.base import Baseline
from great_ros.core.arrays import Array
from great_ros.errors import UsageError

# Each fit has new state coordinates, so the filter starts again this many samples back.
FILTERED = 20


class N4sid(Baseline):
    """nfoursid has no forgetting factor, so the window does the forgetting."""

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        horizon: int = 5,
        *,
        order: int = 3,
        window: int = 150,
        block_rows: int = 5,
        refit_every: int = 1,
        centred: bool = True,
    ) -> None:
        if find_spec("nfoursid") is None:
            raise UsageError("N4SID needs the nfoursid package: install the 'compare' extra")
        self._fewest = 2 * block_rows * (n_inputs + n_outputs + 1)
        super().__init__(n_inputs, n_outputs, horizon, memory=max(window, self._fewest))
        self.order, self.block_rows = order, block_rows
        self.refit_every, self.centred = refit_every, centred
        self._model: Any = None
        self._filter: Any = None
        self._noise: Array = np.zeros((0, 0))
        self._offset: Array = np.zeros(n_inputs + n_outputs)
        self._since_fit = 0

    def restart_history(self, missed: int | None = None) -> None:
        super().restart_history()
        self._filter = None

    def _pass_over(self) -> None:
        self._filter = None

    def _learn(self) -> None:
        from nfoursid.kalman import Kalman

        self._since_fit += 1
        if len(self.rows) >= self._fewest and self._since_fit >= self.refit_every:
            self._fit(np.array(self.rows))
            self._since_fit, self._filter = 0, None
        if self._model is None:
            return
        unseen = 1
        if self._filter is None:
            self._filter, unseen = Kalman(self._model, self._noise), FILTERED
        try:
            for row in np.array(list(self.rows)[-unseen:]) - self._offset:
                self._filter.step(row[self.n_inputs :, None], row[: self.n_inputs, None])
        except np.linalg.LinAlgError:
            self._model = self._filter = None

    def _fit(self, rows: Array) -> None:
        import pandas as pd
        from nfoursid.nfoursid import NFourSID

        offset = rows.mean(axis=0) * self.centred
        columns = list(range(rows.shape[1]))
        method = NFourSID(
            pd.DataFrame(rows - offset),
            columns[self.n_inputs :],
            columns[: self.n_inputs],
            self.block_rows,
        )
        try:
            method.subspace_identification()
            self._model, self._noise = method.system_identification(self.order)
        except np.linalg.LinAlgError:
            return
        self._offset = offset

    def _forecast(self, plan: Array) -> Array | None:
        if self._filter is None:
            return None
        model, state, outputs = self._model, self._filter.x_predicteds[-1].ravel(), []
        for inputs in plan - self._offset[: self.n_inputs]:
            outputs.append(model.c @ state + model.d @ inputs)
            state = model.a @ state + model.b @ inputs
        return np.array(outputs) + self._offset[self.n_inputs :]
