"""Recursive least squares on a multivariate ARX model."""

import numpy as np

from great_ros.baselines.base import Baseline
from great_ros.core.arrays import Array

RIDGE = 1e-6


def advance_covariance(
    covariance: Array, regressor: Array, forgetting: float, largest_trace: float
) -> tuple[Array, float]:
    """Take one recursive least-squares step in place. Return the gain as a vector and a divisor."""
    spread = covariance.dot(regressor)
    denominator = forgetting + max(float(regressor.dot(spread)), 0.0)
    covariance -= np.outer(spread, spread) / denominator
    # Without excitation, forgetting would blow the covariance up.
    if covariance.trace() < largest_trace:
        covariance /= forgetting
    return spread, denominator


class RlsArx(Baseline):
    """Starts from a batch fit on the warm-up, and stops forgetting when the covariance winds up.

    `affine` adds a constant and the present input to the regressor, as real data needs.
    """

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        horizon: int = 5,
        *,
        output_lags: int = 5,
        input_lags: int = 5,
        forgetting: float = 0.995,
        warm_up: int = 60,
        affine: bool = True,
    ) -> None:
        self.lags = max(output_lags, input_lags)
        super().__init__(n_inputs, n_outputs, horizon, memory=self.lags + 1)
        self.forgetting, self.warm_up, self.affine = forgetting, warm_up, affine
        cells = np.arange((self.lags + 1) * (n_inputs + n_outputs)).reshape(self.lags + 1, -1)
        inputs = cells[self.lags - input_lags : self.lags + affine, :n_inputs]
        outputs = cells[self.lags - output_lags : self.lags, n_inputs:]
        self._cells = np.concatenate([outputs.ravel(), inputs.ravel()])
        self._first: list[Array] = []
        self._offset: Array = np.zeros(n_inputs + n_outputs)
        self._scale: Array = np.ones(n_inputs + n_outputs)
        self.weights: Array | None = None
        self.covariance: Array = np.zeros((0, 0))

    def _regressor(self, rows: Array) -> Array:
        values = rows.take(self._cells)
        return np.concatenate((values, (1.0,))) if self.affine else values

    def _learn(self) -> None:
        if len(self.rows) <= self.lags:
            return
        rows = np.array(self.rows)
        if self.weights is None:
            self._first.append(rows)
            if len(self._first) >= self.warm_up:
                self._start(np.array(self._first))
            return
        rows = (rows - self._offset) / self._scale
        regressor = self._regressor(rows)
        error = rows[-1, self.n_inputs :] - regressor.dot(self.weights)
        spread, denominator = advance_covariance(
            self.covariance, regressor, self.forgetting, len(regressor) / RIDGE
        )
        self.weights += np.outer(spread, error / denominator)

    def _start(self, stretches: Array) -> None:
        if self.affine:
            self._offset, spread = stretches[:, -1].mean(axis=0), stretches[:, -1].std(axis=0)
            self._scale = np.where(spread > 1e-9 * np.abs(self._offset), spread, 1.0)
        stretches = (stretches - self._offset) / self._scale
        regressors = np.array([self._regressor(rows) for rows in stretches])
        weighted = regressors.T * self.forgetting ** np.arange(len(regressors))[::-1]
        inverse = np.linalg.pinv(weighted @ regressors + RIDGE * np.eye(len(weighted)))
        self.covariance = (inverse + inverse.T) / 2
        self.weights = self.covariance @ weighted @ stretches[:, -1, self.n_inputs :]

    def _forecast(self, plan: Array) -> Array | None:
        if self.weights is None or len(self.rows) < self.lags:
            return None
        outputs = slice(self.n_inputs, None)
        run = np.zeros((self.lags + self.horizon, len(self._scale)))
        run[: self.lags] = list(self.rows)[-self.lags :]
        run[self.lags :, : self.n_inputs] = plan
        run = (run - self._offset) / self._scale
        for step in range(self.horizon):
            run[self.lags + step, outputs] = self._regressor(run[step:]).dot(self.weights)
        return run[self.lags :, outputs] * self._scale[outputs] + self._offset[outputs]
