"""How a blend and its experts did on samples that they had not seen (prequential scoring)."""

from functools import lru_cache

import numpy as np

from great_ros.core.arrays import TINY, Array, column_sums
from great_ros.core.prediction.blend import MOST_INFLATION, Blend, shrinkage
from great_ros.core.prediction.correction import Trust, widening
from great_ros.core.prediction.error_bars import (
    MEMORY,
    ErrorBars,
    Errors,
    Members,
    RecentErrors,
)
from great_ros.core.prediction.experts import REFERENCE
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.look_up import Findings
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.weights import Losses, RobustWeights

# No error is expected to be smaller than this share of an output's spread.
RESOLUTION = 1e-6
# An inflation excuses a regression's error up to this factor.
MOST_EXCUSED = 10.0
# No error counts for more than this times hold's mean in the batch, so that an expert can recover
# from a bad spell.
LARGEST_LOSS = 3.0
# Errors within one horizon of each other are much the same, so the error bars remember so many.
HORIZONS_PER_MEMORY = 5
# The modes that each look-up serves, as a column by mode. Held inputs are a plan like any other.
SERVED = {
    Mode.PLANNED: np.array([[mode in (Mode.PLANNED, Mode.HELD)] for mode in Mode]),
    Mode.FORECAST: np.array([[mode is Mode.FORECAST] for mode in Mode]),
}


class Scoring:
    """Keeps each regime's losses and error bars, and the trust in the correction."""

    STATE = (
        "losses",
        "bars",
        "trust",
        "recent_errors",
        "uncorrected_errors",
        "robust_weights",
        "least_variance",
    )

    def __init__(self, features: Features, n_experts: int) -> None:
        self._features, layout = features, features.layout
        self.losses = {regime: Losses(n_experts, layout.unknown) for regime in Regime}
        memory = max(MEMORY, HORIZONS_PER_MEMORY * layout.horizon)
        self.bars = {regime: ErrorBars(layout.unknown, memory) for regime in Regime}
        self.trust = Trust(layout)
        self.recent_errors = RecentErrors(layout.n_outputs)
        # These show the inputs' influence, since the output-only mode has no correction.
        self.uncorrected_errors = RecentErrors(layout.n_outputs)
        self.robust_weights = RobustWeights(layout.n_outputs)
        # Per target. Without it, a simulator that has no noise would get error bars of 0.
        self.least_variance = np.zeros(layout.unknown)

    def start(self, unexplained: Array, variance_of_hold: Array) -> None:
        """Until there are errors to go by, take each fit's own residual, and hold's error bars."""
        for regime in Regime:
            self.assume(unexplained, regime)
            self.bars[regime].variances[:] = variance_of_hold
        self.set_resolution(variance_of_hold.dot(self._features.mean_over_steps))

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

        errors, kept = np.empty((2, *predictions.shape[1:]))
        regimes = _members(tuple(moving), tuple(was_moving))
        for regime, members in regimes.items():
            expert_weights, mask = blend.weights[regime], members.mask[..., np.newaxis]
            full = np.einsum("emt,emst->mst", expert_weights, predictions)
            np.copyto(kept, shrinkage(expert_weights[-1, :, np.newaxis], inflation), where=mask)
            np.copyto(errors, kept * full - moves, where=mask)
            self.losses[regime].observe(losses, members)
        uncorrected = self.uncorrected_errors.observe(errors, of_hold=moves)

        widened, correction = np.minimum(inflation, MOST_INFLATION), blend.correction
        self.trust.observe_errors(errors, np.sqrt(self.least_variance))
        if self.trust.takes_trial(correction, inputs_move=any(moving)):
            shift, roughness = self._look_up(blend, regimes, x)
            self.trust.observe_trial(errors, kept * shift, roughness)
            errors += correction.shares[:, np.newaxis] * kept * shift
            widened = widened * widening(correction.band_shares[:, np.newaxis], roughness)
        for regime, members in regimes.items():
            self.bars[regime].observe(np.square(errors) / widened, members)
        self.recent_errors.observe(errors, of_hold=moves)
        return Errors(*(uncorrected + self._least_variance_by_output)), weights

    def adapt(self, factor: float) -> None:
        for losses in self.losses.values():
            losses.discount(factor)
        self.trust.start_trials()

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

    def _look_up(self, blend: Blend, regimes: dict[Regime, Members], x: Array) -> Findings:
        """By mode, sample and target, as a prediction in that mode would have found."""
        queries = np.array([x] * len(Mode))
        queries[Mode.HELD][:, self._features.plan] = 0
        shape = len(Mode), len(x), len(self._features.targets)
        shift, roughness = np.zeros(shape), np.ones(shape)
        for regime, members in regimes.items():
            for mode, served in SERVED.items():
                if (mask := members.mask & served).any():
                    shift[mask], roughness[mask] = blend.look_up(mode, regime)(queries[mask])
        return Findings(shift, roughness)

    def _robust_weights(self, errors: Array) -> Array:
        return self.robust_weights.weigh(
            np.sqrt(np.square(errors).dot(self._features.mean_over_steps))
        )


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
