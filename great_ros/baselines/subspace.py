"""Two subspace trackers from signal processing, with the paper's start and predictor."""

import math

import numpy as np

from great_ros.baselines.base import Baseline
from great_ros.baselines.rls import advance_covariance
from great_ros.core.arrays import Array
from great_ros.core.geometry import dominant_subspace, orthonormalize, project_out
from great_ros.core.layout import Layout
from great_ros.core.tracking.kernels import pseudoinverse_gain


class _SubspaceBaseline(Baseline):
    def __init__(self, layout: Layout, order: int, warm_up: int) -> None:
        super().__init__(layout.n_inputs, layout.n_outputs, layout.horizon, memory=layout.span)
        self.layout, self.dimension = layout, layout.input_rows + order
        self.warm_up = max(warm_up, self.dimension)
        self.basis: Array | None = None
        self._first: list[Array] = []

    def _learn(self) -> None:
        if len(self.rows) < self.layout.span:
            return
        sample = self.layout.stack(np.array(self.rows))
        if self.basis is not None:
            self.basis = self._track(self.basis, sample)
            return
        self._first.append(sample)
        if len(self._first) >= self.warm_up:
            samples = np.array(self._first)
            self.basis = dominant_subspace(samples.T @ samples, self.dimension)

    def _track(self, basis: Array, sample: Array) -> Array:
        raise NotImplementedError

    def _forecast(self, plan: Array) -> Array | None:
        layout = self.layout
        if self.basis is None or len(self.rows) < layout.past:
            return None
        past = np.array(self.rows)[-layout.past :]
        query = np.concatenate(
            [past[:, : self.n_inputs], plan, past[:, self.n_inputs :]], axis=None
        )
        gain = pseudoinverse_gain(orthonormalize(self.basis), layout.known)
        return gain.dot(query).reshape(self.horizon, -1)


class Grouse(_SubspaceBaseline):
    """A geodesic step towards each sample. A `step` of 1 reaches it, as a line search does."""

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        horizon: int = 5,
        *,
        past: int = 5,
        order: int = 3,
        step: float = 0.2,
        warm_up: int = 120,
    ) -> None:
        super().__init__(Layout(n_inputs, n_outputs, past, horizon), order, warm_up)
        self.step = step

    def _track(self, basis: Array, sample: Array) -> Array:
        weights = basis.T @ sample
        inside = basis @ weights
        outside = project_out(basis, sample - inside)
        near, far = float(np.linalg.norm(inside)), float(np.linalg.norm(outside))
        if near == 0 or far <= 1e-14 * near:
            return basis
        angle = self.step * math.atan2(far, near)
        turn = (math.cos(angle) - 1) * inside / near + math.sin(angle) * outside / far
        return basis + np.outer(turn, weights / near)


class Past(_SubspaceBaseline):
    """Yang's projection approximation subspace tracking."""

    def __init__(
        self,
        n_inputs: int,
        n_outputs: int,
        horizon: int = 5,
        *,
        past: int = 5,
        order: int = 3,
        forgetting: float = 0.985,
        warm_up: int = 120,
    ) -> None:
        super().__init__(Layout(n_inputs, n_outputs, past, horizon), order, warm_up)
        self.forgetting = forgetting
        self._inverse: Array | None = None
        self._largest_trace = 0.0

    def _track(self, basis: Array, sample: Array) -> Array:
        if self._inverse is None:
            inside = np.array(self._first) @ basis
            energy = inside.T * self.forgetting ** np.arange(len(inside))[::-1] @ inside
            inverse = np.linalg.inv(
                energy + (1e-12 * energy.trace() or 1e-12) * np.eye(len(energy))
            )
            self._inverse = (inverse + inverse.T) / 2
            self._largest_trace = 1e3 * float(inverse.trace())
        weights = basis.T @ sample
        spread, denominator = advance_covariance(
            self._inverse, weights, self.forgetting, self._largest_trace
        )
        return basis + np.outer(sample - basis @ weights, spread / denominator)
