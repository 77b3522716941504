"""The default predictor: the windows' predictions and hold, weighed by their recent errors."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.conditional import Conditional
from great_ros.core.layout import Layout
from great_ros.core.subspaces import Subspaces

MEMORY = 50
SHARPNESS = 4
# Beyond this leverage in every window, a prediction falls back towards hold.
FAR = 10.0
LARGEST_LEVERAGE = 1e4
CLIPPED = 100.0


class BlendedPredictor:
    """Keeps the models of the last `horizon` samples, to be judged on what they had not seen.

    Moving and resting inputs have separate weights: what predicts a standstill best says
    nothing of the next manoeuvre.
    """

    SAVED = ("maps", "means", "slot", "losses", "weights", "past_weights")

    def __init__(self, layout: Layout, subspaces: Subspaces) -> None:
        self.layout, self.subspaces = layout, subspaces
        self._conditional = Conditional(layout)
        count = len(subspaces.trackers)
        self.maps = np.zeros((layout.horizon, count, layout.rows, layout.known))
        self.means = np.zeros((layout.horizon, count, 1, layout.rows))
        self.slot = 0
        self.losses = np.zeros((2, count + 1, layout.n_outputs))
        self.weights = np.full((2, count, 1, layout.unknown), 1 / (count + 1))
        self.past_weights = np.tile(self.weights, (layout.horizon, 1, 1, 1, 1))
        self._output = layout.channel[layout.known :] - layout.n_inputs
        self._sum_steps = np.eye(layout.n_outputs)[self._output]
        known_steps = layout.step[self._conditional.known_rows]
        self._so_far = np.less_equal.outer(known_steps, layout.step[layout.known :]).astype(float)

    def advance(self, moved: list[int]) -> None:
        """Move on by one sample."""
        previous, self.slot = self.slot, (self.slot + 1) % self.layout.horizon
        maps, means = self.maps[self.slot], self.means[self.slot]
        for index, tracker in enumerate(self.subspaces.trackers):
            if index in moved and self._conditional.fit(tracker, self.subspaces.noise, maps[index]):
                means[index] = tracker.window.mean
            else:
                maps[index], means[index] = self.maps[previous, index], self.means[previous, index]
        self.past_weights[self.slot] = self.weights

    def predict(self, query: Array, moving: bool) -> tuple[Array, Array, Array]:
        """Return the outputs, the inflation of their variance, and variance to add to that."""
        weights = self.weights[int(moving)]
        hold, moves, trust, leverage = self._consult(self.slot, query[None])
        move = np.add.reduce(moves * weights)[0]
        kept = move * trust[0]
        inflation = np.add.reduce(leverage * weights)[0] + 1
        return hold[0] + kept, inflation, np.square(np.minimum(np.abs(move - kept), 1e100))

    def predict_next(self, query: Array, moving: bool) -> tuple[Array, float]:
        """Return the first step's outputs and the inflation of their variance."""
        outputs, inflation, _ = self.predict(query, moving)
        return outputs[: self.layout.n_outputs], max(inflation[: self.layout.n_outputs].tolist())

    def assess(self, queries: Array, truth: Array, moving: bool, held_moving: bool) -> tuple[Array, Array]:
        """Return the errors and inflation of the oldest models, for the planned and held query."""
        oldest, regime = (self.slot + 1) % self.layout.horizon, int(moving)
        hold, moves, trust, leverage = self._consult(oldest, queries)
        moves *= trust
        missed = hold - truth
        self._reweigh(regime, np.concatenate((moves[:, 0] + missed[0], missed[:1])))
        weights = self.past_weights[oldest, regime]
        if held_moving != moving:
            weights = np.concatenate((weights, self.past_weights[oldest, 1 - regime]), axis=1)
        return missed + np.add.reduce(moves * weights), np.add.reduce(leverage * weights) + 1

    def forget(self, factor: float) -> None:
        """Let the coming errors outweigh the past ones."""
        self.losses *= factor

    def _consult(self, slot: int, queries: Array) -> tuple[Array, Array, Array, Array]:
        """Return hold, each window's move away from it, the trust in those, and the leverages."""
        layout, means = self.layout, self.means[slot]
        mapped = (queries - means[..., : layout.known]) @ self.maps[slot].transpose(0, 2, 1)
        hold = queries.take(layout.last_output_rows, axis=1)
        moves = mapped[..., : layout.unknown] + (means[..., layout.known :] - hold)
        leverage = np.square(mapped[..., layout.unknown :]) @ self._so_far
        trust = np.square(FAR / np.maximum(np.minimum.reduce(leverage), FAR))
        return hold, moves, trust, np.minimum(leverage, LARGEST_LEVERAGE)

    def _reweigh(self, regime: int, errors: Array) -> None:
        losses = self.losses[regime]
        losses += (np.square(errors).dot(self._sum_steps) - losses) / MEMORY
        # Hold's loss caps the others, so that one bad stretch does not ban a window for long.
        np.minimum(losses, CLIPPED * losses[-1], out=losses)
        losses += 1e-200
        merit = (np.minimum.reduce(losses) / losses) ** SHARPNESS
        merit /= np.add.reduce(merit)
        self.weights[regime, :, 0] = merit[:-1].take(self._output, axis=1)
