"""The default predictor: the windows' predictions and hold, weighed by their recent errors."""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.conditional import Conditional
from great_ros.core.layout import Layout
from great_ros.core.prediction.calibration import BATCH, batches_until_unseen
from great_ros.core.subspaces import Subspaces

MEMORY = 50
SHARPNESS = 4
# Beyond this leverage in every window, a prediction falls back towards hold.
FAR = 10.0
LARGEST_LEVERAGE = 1e4
CLIPPED = 100.0


class BlendedPredictor:
    """One affine map per window gives its move away from hold and its leverage.

    Moving and resting inputs have separate weights: what predicts a standstill best says
    nothing of the next manoeuvre.
    """

    SAVED = (
        "origin",
        "fitted",
        "maps",
        "biases",
        "losses",
        "weights",
        "old_maps",
        "old_biases",
        "old_weights",
    )

    def __init__(self, layout: Layout, subspaces: Subspaces) -> None:
        self.layout, self.subspaces = layout, subspaces
        self._conditional = Conditional(layout)
        count, delay = len(subspaces.trackers), batches_until_unseen(layout)
        # Queries are measured from here, so that a channel that never moved is exactly zero.
        self.origin = np.zeros(layout.known)
        self.fitted = False
        self.maps = np.zeros((count * layout.rows, layout.known))
        self.biases = np.zeros(count * layout.rows)
        self.losses = np.zeros((2, count + 1, layout.n_outputs))
        self.weights = np.full((2, count, layout.unknown), 1 / (count + 1))
        self.old_maps, self.old_biases, self.old_weights = (
            np.zeros((delay, *array.shape)) for array in (self.maps, self.biases, self.weights)
        )
        self._output = layout.channel[layout.known :] - layout.n_inputs
        self._sum_steps = np.eye(layout.n_outputs)[self._output]
        self._hold = np.eye(layout.known)[layout.last_output_rows]
        known_steps = layout.step[self._conditional.known_rows]
        self._so_far = np.less_equal.outer(known_steps, layout.step[layout.known :]).astype(float)
        self._sum_windows = np.ones(count)
        self._regimes = np.eye(2) / MEMORY

    def refit(self, index: int) -> None:
        """Follow one of the trackers."""
        layout, tracker = self.layout, self.subspaces.trackers[index]
        mean = tracker.window.mean
        if not self.fitted:
            self.origin, self.fitted = mean[: layout.known].copy(), True
        rows = slice(index * layout.rows, (index + 1) * layout.rows)
        mapping, bias = self.maps[rows], self.biases[rows]
        if self._conditional.fit(tracker, self.subspaces.noise, mapping):
            mapping[: layout.unknown] -= self._hold
            mapping.dot(self.origin - mean[: layout.known], bias)
            bias[: layout.unknown] += mean[layout.known :] - mean.take(layout.last_output_rows)

    def predict(self, query: Array, moving: bool, variance: Array) -> tuple[Array, Array]:
        """Return the outputs, and the usual variance widened for this query."""
        move, leverage = self._consult(query, moving)
        hold, weights = query.take(self.layout.last_output_rows), self.weights[int(moving)]
        if max(leverage[:, -1].tolist()) <= FAR:
            return hold + move, variance * (self._sum_windows.dot(leverage * weights) + 1)
        kept = move * _trust(leverage)
        variance = variance * (
            self._sum_windows.dot(np.minimum(leverage, LARGEST_LEVERAGE) * weights) + 1
        )
        # The model may be right after all, so the bars reach what was withheld.
        return hold + kept, variance + np.square(np.minimum(np.abs(move - kept), 1e100))

    def predict_next(self, query: Array, moving: bool) -> tuple[Array, float]:
        """Return the first step's outputs and the inflation of their variance."""
        layout = self.layout
        move, leverage = self._consult(query, moving)
        leverages, weights = leverage[:, 0].tolist(), self.weights[int(moving), :, 0].tolist()
        move = move[: layout.n_outputs]
        if min(leverages) > FAR:
            move *= _trust(leverage)[0]
        inflation = 1 + sum(
            weight * min(each, LARGEST_LEVERAGE)
            for weight, each in zip(weights, leverages, strict=True)
        )
        return query[-layout.n_outputs :] + move, inflation

    def remember(self, slot: int) -> None:
        self.old_maps[slot], self.old_biases[slot] = self.maps, self.biases
        self.old_weights[slot] = self.weights

    def assess(
        self, slot: int, queries: Array, truths: Array, moving: Indices
    ) -> tuple[Array, Array]:
        """Return a remembered model's outputs and the inflation of their variance.

        The first queries are the planned ones, whose errors against `truths` renew the weights.
        """
        layout = self.layout
        mapped = (queries - self.origin).dot(self.old_maps[slot].T) + self.old_biases[slot]
        mapped = mapped.reshape(len(queries), -1, layout.rows)
        moves, leverage = (
            mapped[..., : layout.unknown],
            np.square(mapped[..., layout.unknown :]) @ self._so_far,
        )
        if leverage.max() > FAR:
            moves, leverage = (
                moves * _trust(leverage)[:, None],
                np.minimum(leverage, LARGEST_LEVERAGE),
            )
        holds = queries.take(layout.last_output_rows, axis=1)
        missed = (holds[:BATCH] - truths)[:, None]
        self._reweigh(np.concatenate((moves[:BATCH] + missed, missed), axis=1), moving[:BATCH])
        weights = self.old_weights[slot].take(moving, axis=0)
        return holds + self._sum_windows @ (moves * weights), self._sum_windows @ (
            leverage * weights
        ) + 1

    def forget(self, factor: float) -> None:
        """Let the coming errors outweigh the past ones."""
        self.losses *= factor

    def _consult(self, query: Array, moving: bool) -> tuple[Array, Array]:
        """Return the blended move away from hold, and each window's leverage up to each row."""
        unknown = self.layout.unknown
        mapped = (self.maps.dot(query - self.origin) + self.biases).reshape(-1, self.layout.rows)
        move = self._sum_windows.dot(mapped[:, :unknown] * self.weights[int(moving)])
        return move, np.square(mapped[:, unknown:]).dot(self._so_far)

    def _reweigh(self, errors: Array, moving: Indices) -> None:
        squared = (np.square(errors) @ self._sum_steps).reshape(BATCH, -1)
        shares = self._regimes.take(moving, axis=1)
        flat = self.losses.reshape(2, -1)
        flat += shares.dot(squared) - np.add.reduce(shares, axis=1, keepdims=True) * flat
        # Hold's loss caps the others, so that one bad stretch does not ban a window for long.
        losses = self.losses = (
            np.minimum(flat.reshape(self.losses.shape), CLIPPED * self.losses[:, -1:]) + 1e-200
        )
        merit = (np.minimum.reduce(losses, axis=1, keepdims=True) / losses) ** SHARPNESS
        self.weights = (merit[:, :-1] / np.add.reduce(merit, axis=1, keepdims=True)).take(
            self._output, axis=2
        )


def _trust(leverage: Array) -> Array:
    """The share of a move to keep, from (..., windows, rows) of leverage."""
    return np.square(FAR / np.maximum(leverage.min(axis=-2), FAR))
