"""How the experts did on data that they had not seen: merits, error bars and robust weights."""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.prediction.calibration import Calibration, Mode
from great_ros.core.prediction.experts import BLIND, DELAYED, HOLD, LASTING, LONG, SUBSPACE, Experts
from great_ros.core.tracking.noise import UNMOVED

BATCH = 8
# An expert's cost is the geometric mean of its losses over these two memories.
MEMORIES = np.array([20.0, 300.0])
# No error is expected to be smaller than this share of an output's spread.
RESOLUTION = 1e-6
# A leverage excuses an error up to this factor, and no error counts for more times hold's.
EXCUSED = 100.0


class Scoring:
    """A merit is cost⁻⁴, per case and predicted row.

    Moving and resting inputs are separate cases: what predicts a standstill best says nothing of
    the next manoeuvre. Held inputs go by the merits of planned ones, and their place is taken by
    the prediction that sees no input.
    """

    def __init__(self, experts: Experts, calibration: Calibration) -> None:
        self.experts, self.calibration = experts, calibration
        layout = experts.features.layout
        # By memory, expert, case and predicted row.
        self.losses = np.zeros((len(MEMORIES), HOLD + 1, 6, layout.unknown))
        self.floor = np.full(layout.unknown, RESOLUTION**2)
        self.usual_error = np.zeros((2, layout.n_outputs))
        self._output = np.tile(np.arange(layout.n_outputs), layout.horizon)
        self._mean_of_steps = np.eye(layout.n_outputs)[self._output] / layout.horizon
        self._rates = np.eye(6) / MEMORIES[:, None, None, None]

    def start(self) -> None:
        """Until there are errors to go by, the fits' own residuals apply."""
        moves = self.calibration.bands[0]
        self.floor = RESOLUTION**2 * np.where(moves > UNMOVED**2, moves, 1.0)
        self._set_merits(self.experts.records["unexplained"][:, None, None] * self.losses[0] ** 0)

    def favour_what_was_kept(self) -> None:
        kept = np.isin(range(HOLD + 1), (LASTING, LONG, SUBSPACE))
        self.losses[:, :, 1::2] = np.where(kept, 1e-200, 1e-190)[:, None, None]

    def score(self, model: np.ndarray, batch: Array, cases: Indices) -> tuple[Array, Array]:
        """Have an earlier model predict the batch.

        Return the mean squared errors as `Calibration` orders them, and the samples' weights.
        """
        errors, leverage = self._predict(model, batch)
        cases, barred = np.concatenate([cases, cases[:BATCH] + 2 * Mode.HELD]), cases
        cases[BATCH : 2 * BATCH] -= 2 * Mode.HELD
        inflation = np.square(leverage)
        blended = weigh(
            model["merit"].take(cases, axis=1) / np.square(np.square(inflation)), errors
        )
        means = self.calibration.observe(
            np.concatenate([blended[:-BATCH], errors[HOLD, :BATCH], blended[-BATCH:]]),
            inflate(leverage[:, :-BATCH]),
            barred,
        )
        floor = RESOLUTION**2 * self.experts.output_variance()
        self.floor = floor.take(self._output)
        squared = np.square(errors) + self.floor
        by_output = squared @ self._mean_of_steps
        blame = np.minimum(squared, EXCUSED * by_output[HOLD].take(self._output, axis=1))
        blame /= np.minimum(inflation, EXCUSED)
        rates = self._rates.take(cases, axis=3)
        rates[..., BATCH : 2 * BATCH] = 0
        self.losses += rates @ blame - np.add.reduce(rates, axis=3, keepdims=True) * self.losses
        roots = np.sqrt(self.losses + 1e-250)
        self._set_merits(roots[0] * roots[1])
        return means.dot(self._mean_of_steps) + floor, self._robust_weights(by_output)

    def _predict(self, model: np.ndarray, batch: Array) -> tuple[Array, Array]:
        """Errors and 1 + leverage by expert, query and row: planned, held, forecast and blind."""
        features, causal, places = self.experts.features, self.experts.causal, model["places"]
        planned, gains = len(causal), model["gains"]
        queries = batch.take(places, axis=1).swapaxes(0, 1)
        news = (queries - model["mean"][:, None]) @ model["whitener"]
        held = (
            news[..., -planned:]
            - queries[..., -planned:] @ model["whitener"][:, -planned:, -planned:]
        )
        plans = np.concatenate([news[..., -planned:], held], axis=1)
        # With all of the past, and with the outputs' alone.
        past = news[..., :-planned]
        pasts = np.concatenate(
            [past, past * (features.stage.take(places[:, None, :-planned]) == 0)], axis=1
        )
        base = model["drift"][:, None] - batch[:, -causal.shape[1] :]
        from_past = pasts @ gains[:, :-planned]
        forecast, blind = from_past[:, :BATCH] + base, from_past[:, BATCH:] + base
        errors = np.concatenate([forecast, forecast, forecast, blind], axis=1)
        errors[:, : 2 * BATCH] += plans @ gains[:, -planned:]
        usual = np.einsum("eqn,eqn->eq", pasts, pasts)[..., None] + 1
        leverage = np.zeros(errors.shape)
        np.maximum(np.square(plans) @ causal - 1, 0, out=leverage[:, : 2 * BATCH])
        leverage += np.concatenate([usual[:, :BATCH], usual[:, :BATCH], usual], axis=1)
        return errors, np.minimum(leverage, 1e12, out=leverage)

    def _set_merits(self, costs: Array) -> None:
        merits = np.square(np.square(np.minimum.reduce(costs) / costs)) + 1e-150
        self.experts.records["merit"] = merits

    def _robust_weights(self, squared: Array) -> Array:
        """Per memory and sample. Falling with the error, they aim at the mean absolute error."""
        sizes = np.sqrt(squared[DELAYED : LASTING + 1, :BATCH])
        rate = max(1 / self.calibration.batches, BATCH / MEMORIES[-1])
        self.usual_error += rate * (np.add.reduce(sizes, axis=1) / BATCH - self.usual_error)
        surprise = np.add.reduce(sizes / self.usual_error[:, None], axis=2) / sizes.shape[2]
        return 1 / np.minimum(np.maximum(surprise, 1), 10)


def weigh(weights: Array, values: Array) -> Array:
    """The weighted mean over the experts."""
    return np.add.reduce(weights * values) / np.add.reduce(weights)


def inflate(leverage: Array) -> Array:
    """The error variance's factor: that of the best informed expert that sees the inputs."""
    return np.minimum(np.square(np.minimum.reduce(leverage[:BLIND])), 1e4)
