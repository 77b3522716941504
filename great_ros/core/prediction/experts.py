"""The regressions behind a default prediction. Each is an expert at something else."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array
from great_ros.core.prediction.delays import select_delays
from great_ros.core.prediction.features import LAGS, Features
from great_ros.core.prediction.moments import Moments
from great_ros.core.prediction.regression import Regression
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace

# In samples.
SHORT_MEMORY, LONG_MEMORY = 250, 2000
# The short memory's fits include this share of the long one. It decides only what the recent
# samples leave open, such as the effect of an input that has been idle.
LONG_SHARE = 1e-3


class Recipe(NamedTuple):
    """What a regression sees, and how long it remembers. The features have no more than LAGS."""

    lags: int
    long_memory: bool
    averages: bool = False
    delays: bool = False


# "subspace", "output_only" and "hold" join these in `Experts.all`.
RECIPES = {
    # Follows drift.
    "recent": Recipe(lags=5, long_memory=False, delays=True),
    # Plants of high order.
    "detailed": Recipe(lags=LAGS, long_memory=True),
    # Slow and noisy plants. The delays are selected beside its regressors.
    "smooth": Recipe(lags=4, long_memory=True, averages=True, delays=True),
}
# This expert gives the blend its leverage, the samples their robust weights, and "output_only" its
# fit.
REFERENCE = "recent"
# To save time, the fits on the long memory and on the subspace are redone once in so many refits.
SLOW_TURNS, SUBSPACE_TURNS = 12, 2
# The outputs mirror an input if their past explains more than this share of it.
MIRRORED = 0.5


class Experts:
    """The two memories, and the regressions that are fitted on them and on the subspace."""

    STATE = ("short", "long", "delays", "refits", "regressions")

    def __init__(self, features: Features, subspace: Subspace) -> None:
        self._features, self._subspace = features, subspace
        self.short = Moments(features.size, SHORT_MEMORY)
        self.long = Moments(features.size, LONG_MEMORY)
        self.delays = features.delayed[:0]
        self.refits = 0
        self.regressions = {name: Regression.unfitted(features) for name in (*RECIPES, "subspace")}
        self._hold = Regression.unfitted(features)
        self._pasts = {
            name: features.past(recipe.lags, averages=recipe.averages)
            for name, recipe in RECIPES.items()
        }
        self._in_trajectory = np.concatenate([features.past(features.layout.past), features.plan])
        rows = np.concatenate([self._in_trajectory, features.targets])
        self._from_trajectory = features.from_trajectory()[rows]

    def all(self) -> dict[str, Regression]:
        """Hold is the last."""
        output_only = self.regressions[REFERENCE].without_inputs()
        return self.regressions | {"output_only": output_only, "hold": self._hold}

    def refit(self, batch: Array) -> None:
        """Follow a new batch. The slow parts take turns, so that no sample pays for them all.

        A fit that has never seen the like of this batch cannot wait for its turn.
        """
        self.refits += 1
        variances = self.long.variances()
        if self.refits % SLOW_TURNS == 0:
            self._select_delays()
        for turn, (name, recipe) in enumerate(RECIPES.items()):
            has_turn = not recipe.long_memory or (self.refits - turn) % SLOW_TURNS == 0
            if has_turn or self.regressions[name].extrapolates_to(batch[-1]):
                self._fit(name, variances)
        if self.refits % SUBSPACE_TURNS == 0:
            self._fit_subspace(variances)

    def fit_all(self) -> None:
        """Fit everything now, and twice, so that each ridge suits what its fit leaves over."""
        self._select_delays()
        variances = self.long.variances()
        for _ in range(2):
            for name in RECIPES:
                self._fit(name, variances)
            self._fit_subspace(variances)

    def outputs_mirror_an_input(self) -> bool:
        """Whether the outputs' past gives most of some input away, as it does for a sine."""
        layout = self._features.layout
        # The first of the inputs' features are their levels.
        n = len(self._pasts[REFERENCE]) // layout.channels * layout.n_outputs
        scatter = self.long.scatter_of(self._pasts[REFERENCE][: n + layout.n_inputs])
        scale = 1 / np.sqrt(np.maximum(scatter.diagonal(), TINY))
        R = scatter * scale * scale[:, None]
        gains = np.linalg.lstsq(R[:n, :n], R[:n, n:], rcond=None)[0]
        return bool((gains * R[:n, n:]).sum(axis=0).max() > MIRRORED)

    def _select_delays(self) -> None:
        self.delays = select_delays(self.long, self._features, given=self._pasts["smooth"])

    def _fit(self, name: str, variances: Array) -> None:
        recipe, features = RECIPES[name], self._features
        moments = self.long if recipe.long_memory else self.short
        if not moments.total:
            return
        delays = features.beyond(self.delays, recipe.lags) if recipe.delays else self.delays[:0]
        regressors = np.concatenate([self._pasts[name], delays, features.plan])
        indices = np.concatenate([regressors, features.targets])
        mean, scatter = moments.mean.take(indices), moments.scatter_of(indices)
        if not recipe.long_memory:
            scatter += LONG_SHARE * self.long.scatter_of(indices)
        self.regressions[name] = self.regressions[name].fit(regressors, mean, scatter, variances)

    def _fit_subspace(self, variances: Array) -> None:
        """Regress on the window as the subspace sees it. This has the shortest memory."""
        subspace = self._subspace
        # The subspace's rows are divided by their scale.
        T = self._from_trajectory * np.where(subspace.scale > UNMOVED, subspace.scale, 0)
        mean = self._from_trajectory.dot(subspace.window.mean)
        scatter = T.dot(subspace.low_rank_scatter()).dot(T.T)
        last = self.regressions["subspace"]
        self.regressions["subspace"] = last.fit(self._in_trajectory, mean, scatter, variances)
