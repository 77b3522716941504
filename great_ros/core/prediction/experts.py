"""The linear predictors behind a default prediction, and how each is fitted."""

import math
from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.prediction.features import LAGS, Features
from great_ros.core.prediction.regression import Moments, regress
from great_ros.core.tracking.noise import UNMOVED
from great_ros.core.tracking.subspace import Subspace

# The ridge is this many samples, times the share of the targets that the last fit left over. So
# clean data gets next to none.
RIDGE = 3.0
MOST_LAGS_PER_INPUT = 12


SHORT, DELAYED, LASTING, LONG, SUBSPACE, BLIND, HOLD = range(7)


class Recipe(NamedTuple):
    """A regression's lags, and whether it has the long memory, boxes, or lags of its choice."""

    lags: int
    lasting: bool = False
    boxes: bool = False
    dead_time: bool = False


REGRESSIONS = {
    SHORT: Recipe(2),
    DELAYED: Recipe(5, dead_time=True),
    LASTING: Recipe(LAGS, lasting=True),
    LONG: Recipe(4, lasting=True, boxes=True, dead_time=True),
}


class Experts:
    """One record per expert, each filled from its end so that the planned inputs line up.

    The blind expert is the delayed one without its inputs, and hold's record stays zero.
    """

    def __init__(self, features: Features, subspace: Subspace) -> None:
        self.features, self.subspace = features, subspace
        layout = features.layout
        self.recent, self.lasting = Moments(features.size, 250), Moments(features.size, 2000)
        self._pasts = [features.past(each.lags, each.boxes) for each in REGRESSIONS.values()]
        self._most_lags = MOST_LAGS_PER_INPUT * layout.n_inputs
        self._future = np.concatenate([features.plan, features.targets])
        self._sample_places = np.concatenate([features.past(layout.past), self._future])
        self._from_sample = features.from_sample(self._sample_places)
        pasts = max(len(self._pasts[LONG]) + self._most_lags, *map(len, self._pasts))
        self.width = width = max(pasts, layout.past * layout.channels) + len(features.plan)
        rows = layout.unknown
        self.records = np.zeros(
            HOLD + 1,
            [
                ("places", np.int64, (width,)),
                ("mean", float, (width,)),
                ("whitener", float, (width, width)),
                ("gains", float, (width, rows)),
                ("drift", float, (rows,)),
                ("unexplained", float),
                ("merit", float, (6, rows)),
            ],
        )
        self.records["unexplained"], self.records["merit"] = 1.0, 1.0
        # A planned input cannot act on an earlier output.
        self.causal = np.less_equal.outer(
            np.arange(layout.horizon).repeat(layout.n_inputs),
            np.arange(layout.horizon).repeat(layout.n_outputs),
        ).astype(float)

    def refit(self, lap: int) -> None:
        """Follow a new batch. The long memory and the dead times change slowly, and take turns."""
        self._fit(SHORT)
        self._fit(DELAYED)
        self._fit_subspace()
        if lap % 2:
            self._fit(LASTING if lap % 4 == 1 else LONG)
        else:
            self._choose_lags(LONG if lap % 4 else DELAYED)

    def fit_all(self) -> None:
        self._choose_lags(DELAYED)
        self._choose_lags(LONG)
        # The second fit has the ridge that the first one found.
        for _ in range(2):
            for expert in REGRESSIONS:
                self._fit(expert)
            self._fit_subspace()

    def output_variance(self) -> Array:
        """Over the long memory; 1 for an output that has never moved."""
        variance = self.lasting.variance(self.features.levels)
        return np.where(variance > 0, variance, 1.0)

    def mirrored(self) -> bool:
        """Whether the outputs' past explains most of some input."""
        layout = self.features.layout
        places = self._pasts[DELAYED]
        count = len(places) // layout.channels * layout.n_outputs
        places = places[: count + layout.n_inputs]
        scatter = self.lasting.block(places)
        fitted = regress(scatter, np.full(count, UNMOVED**2))
        explained = np.square(fitted[1]).sum(axis=0) if fitted else 0
        return bool((explained > scatter.diagonal()[count:] / 2).any())

    def _moments(self, expert: int) -> Moments:
        return self.lasting if REGRESSIONS[expert].lasting else self.recent

    def _choose_lags(self, expert: int) -> None:
        features, base = self.features, self._pasts[expert]
        self._moments(expert).choose_lags(base, features.far, features.targets, self._most_lags)

    def _fit(self, expert: int) -> None:
        moments = self._moments(expert)
        if not moments.total:
            return
        lags = moments.lags[: None if REGRESSIONS[expert].dead_time else 0]
        places = np.concatenate([self._pasts[expert], lags, self._future])
        self._store(expert, places, moments.mean.take(places), moments.block(places))
        if expert == DELAYED:
            self._derive_blind()

    def _derive_blind(self) -> None:
        """Take the inputs out of the delayed expert, but for the leverage of a plan."""
        source, blind = self.records[DELAYED], self.records[BLIND]
        stage = self.features.stage.take(source["places"])
        for name in ("places", "mean", "drift"):
            blind[name] = source[name]
        blind["whitener"] = source["whitener"] * (stage != 1)
        blind["gains"] = source["gains"] * (stage == 0)[:, None]

    def _fit_subspace(self) -> None:
        """Regress on the scatter that the subspace stands for."""
        subspace = self.subspace
        transform = self._from_sample * np.where(subspace.scale > UNMOVED, subspace.scale, 0)
        scatter = transform.dot(subspace.low_rank_scatter()).dot(transform.T)
        mean = self._from_sample.dot(subspace.window.mean)
        self._store(SUBSPACE, self._sample_places, mean, scatter)

    def _store(self, expert: int, places: Indices, mean: Array, scatter: Array) -> None:
        record, count = self.records[expert], len(places) - self.features.layout.unknown
        variance = self.lasting.variance(places[:count])
        fitted = regress(scatter, RIDGE * record["unexplained"] * variance + UNMOVED**2)
        if fitted is None:
            return
        whitener, gains = fitted
        gains[-len(self.causal) :] *= self.causal
        explained = np.add.reduce(np.square(gains)) / (scatter.diagonal()[count:] + 1e-300)
        logarithms = np.log(np.maximum(1 - explained, 1e-10)).tolist()
        record["unexplained"] = math.exp(sum(logarithms) / len(logarithms))
        record["places"][-count:], record["mean"][-count:] = places[:count], mean[:count]
        record["whitener"].fill(0)
        record["whitener"][-count:, -count:] = whitener.T
        record["gains"][-count:], record["drift"] = gains, mean[count:]
