"""How a blend and its experts did on samples that they had not seen (prequential scoring)."""

from functools import lru_cache

import numpy as np

from great_ros.core.arrays import TINY, Array, column_sums
from great_ros.core.prediction.blend import MOST_INFLATION, Blend, shrinkage
from great_ros.core.prediction.correction import Trust, widening
from great_ros.core.prediction.error_bars import (
    ErrorBars,
    Errors,
    Members,
    RecentErrors,
    mean_squares_by_output,
)
from great_ros.core.prediction.experts import REFERENCE
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.precedents import Findings
from great_ros.core.prediction.weights import Losses, RobustWeights

# No error is expected to be smaller than this share of an output's spread.
RESOLUTION = 1e-6
# An inflation excuses a regression's error up to this factor.
MOST_EXCUSED = 10.0
# No error counts for more than this times hold's mean in the batch, so that an expert can recover
# from a bad spell.
LARGEST_LOSS = 3.0


class Scoring:
    """Keeps each regime's losses and error bars, and the trust in the correction."""

    STATE = ("losses", "bars", "trust", "recent_errors", "robust_weights", "least_variance")

    def __init__(self, features: Features, n_experts: int) -> None:
        self._features, layout = features, features.layout
        self.losses = {regime: Losses(n_experts, layout.unknown) for regime in Regime}
        self.bars = {regime: ErrorBars(layout.unknown) for regime in Regime}
        self.trust = Trust(layout)
        self.recent_errors = RecentErrors(layout.n_outputs)
        self.robust_weights = RobustWeights(layout.n_outputs)
        # Per target. Without it, a simulator that has no noise would get error bars of 0.
        self.least_variance = np.zeros(layout.unknown)
        self._mean_over_steps = np.tile(np.eye(layout.n_outputs), layout.horizon).T / layout.horizon

    def start(self, unexplained: Array, variance_of_hold: Array) -> None:
        """Until there are errors to go by, take each fit's own residual, and hold's error bars."""
        for regime in Regime:
            self.assume(unexplained, regime)
            self.bars[regime].variances[:] = variance_of_hold
        self.set_resolution(variance_of_hold.dot(self._mean_over_steps))

    def set_resolution(self, output_variances: Array) -> None:
        """An output that has never moved has no scale, and 1 stands in for it."""
        scales = [variance if variance > 2 * TINY else 1 for variance in output_variances.tolist()]
        self.least_variance = RESOLUTION**2 * np.array(scales * self._features.layout.horizon)

    def score(
        self, blend: Blend, samples: Array, *, moving: list[bool], was_moving: list[bool]
    ) -> tuple[Errors, Array]:
        """Return the uncorrected mean squared errors per output, and each sample's robust weight.

        Per sample, `moving` says whether the inputs move in its past or its plan, and
        `was_moving` whether they do in its past.
        """
        x, moves = samples[:, : self._features.x_size], samples[:, self._features.x_size :]
        # The arrays below are by mode, sample and target. Those of the experts are by expert first.
        predictions = np.array([expert.predict(x) for expert in blend.experts.values()])
        inflation = blend.inflations(x)[..., np.newaxis]
        misses = np.abs(predictions - moves) + np.sqrt(self.least_variance)
        weights = self._robust_weights(misses[list(blend.experts).index(REFERENCE), Mode.PLANNED])
        losses = _losses(misses, inflation)

        correction = blend.correction
        uncorrected, errors, shifts, roughness = outcome = np.empty((4, *predictions.shape[1:]))
        for regime, members in _members(tuple(moving), tuple(was_moving)).items():
            expert_weights = blend.weights[regime]
            full = np.einsum("emt,emst->mst", expert_weights, predictions)
            kept = shrinkage(expert_weights[-1, :, np.newaxis], inflation)
            found = self._look_up(blend, regime, x)
            plain, shift = kept * full - moves, kept * found.shift
            corrected = plain + correction.shares[:, np.newaxis] * shift
            own = plain, corrected, shift, found.roughness
            np.copyto(outcome, own, where=members.mask[..., np.newaxis])

            widened = widening(correction.slopes[:, np.newaxis], found.roughness)
            squares = np.square(corrected) / (widened * np.minimum(inflation, MOST_INFLATION))
            self.bars[regime].observe(squares, members)
            self.losses[regime].observe(losses, members)
        self.trust.observe(-uncorrected, Findings(shifts, roughness), np.sqrt(self.least_variance))
        self.recent_errors.observe(errors, of_hold=moves)
        mean_squares = mean_squares_by_output(uncorrected, moves, self._features.layout.n_outputs)
        return Errors(*(mean_squares + self._least_variance_by_output)), weights

    def adapt(self, factor: float) -> None:
        for losses in self.losses.values():
            losses.discount(factor)

    def assume(self, unexplained: Array, regime: Regime) -> None:
        """Forget this regime's losses, and go by what each expert's own fit leaves unexplained."""
        self.losses[regime].assume(np.sqrt(unexplained))

    def weights(self) -> dict[Regime, Array]:
        return {regime: losses.weights for regime, losses in self.losses.items()}

    def variances(self) -> dict[Regime, Array]:
        """An error bar with few errors of its own borrows from the other regime."""
        resting, moving = self.bars[Regime.RESTING], self.bars[Regime.MOVING]
        return {
            regime: np.where(own.settled, own.variances, other.variances) + self.least_variance
            for regime, own, other in (
                (Regime.RESTING, resting, moving),
                (Regime.MOVING, moving, resting),
            )
        }

    @property
    def _least_variance_by_output(self) -> Array:
        return self.least_variance[: self._features.layout.n_outputs]

    def _look_up(self, blend: Blend, regime: Regime, x: Array) -> Findings:
        """By mode, sample and target. The output-only mode is never corrected."""
        shape = len(Mode), len(x), len(self._features.targets)
        shift, roughness = np.zeros(shape), np.ones(shape)
        if blend.correction.has_precedents:
            plans = np.concatenate((x, x))
            plans[len(x) :, self._features.plan] = 0
            for mode, served, queries in (
                (Mode.PLANNED, [Mode.PLANNED, Mode.HELD], plans),
                (Mode.FORECAST, [Mode.FORECAST], x),
            ):
                found = blend.correction.look_up(queries, mode, blend.combined(mode, regime).gains)
                shift[served], roughness[served] = np.reshape(found, (2, -1, *shape[1:]))
        return Findings(shift, roughness)

    def _robust_weights(self, errors: Array) -> Array:
        return self.robust_weights.weigh(np.sqrt(np.square(errors).dot(self._mean_over_steps)))


def _losses(misses: Array, inflation: Array) -> Array:
    """The experts' absolute errors, as they count against them. Hold is the last expert."""
    of_hold, losses = misses[-1, Mode.PLANNED], misses.copy()
    # The shrinkage already covers what the leverage explains.
    losses[:-1] /= np.minimum(np.sqrt(inflation), MOST_EXCUSED)
    return np.minimum(losses, LARGEST_LOSS / len(of_hold) * column_sums(of_hold))


@lru_cache(maxsize=256)
def _members(moving: tuple[bool, ...], was_moving: tuple[bool, ...]) -> dict[Regime, Members]:
    """The samples of each regime that occurs. Mostly there is one.

    A prediction without a plan cannot know that the inputs are about to move. The output-only
    one goes with the planned one, since those two are compared.
    """
    knows = {
        Mode.PLANNED: moving,
        Mode.HELD: was_moving,
        Mode.FORECAST: was_moving,
        Mode.OUTPUT_ONLY: moving,
    }
    mask = np.array([knows[mode] for mode in Mode])
    masks = {Regime.MOVING: mask, Regime.RESTING: ~mask}
    return {regime: Members(mask) for regime, mask in masks.items() if mask.any()}
