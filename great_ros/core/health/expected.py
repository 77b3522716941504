"""What the healthy robot would have done at a moment, and how surely that is known.

    expected = x·β + Σ wᵢ (yᵢ - xᵢ·β)

A ridge regression on the features x gives β. The sum adds what it missed at the reference's most
similar moments i. Blocked cross-validation shows how large the error of that is on new data.
"""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, Mask
from great_ros.core.health import series
from great_ros.core.health.clock_error import without_clock_error
from great_ros.core.health.features import MEMORY, Describer, Features
from great_ros.core.health.judging import Comparison, Motion, Stops
from great_ros.core.health.moments import Pace
from great_ros.core.health.regression import Regression, filled
from great_ros.core.similar import Neighbours, SimilarMoments

NEIGHBOURS, MOST_SEARCHED, FOLDS = 8, 4096, 10
# Distances are in standard deviations of each feature. All below this one count as this one.
NEAR = 0.03
# In spreads of its input: a feature that varies by less than this is taken to vary so much.
LEAST_VARIATION = 1e-3
# Every usual error includes these shares of the median error, and of the output's spread.
OF_MEDIAN, OF_SPREAD = 0.3, 1e-4
# A moment is unseen if it is so many times as strange as 95% of the reference's own, if its usual
# error would be widened so much, or if a feature is this share of its range beyond that range.
MOST_STRANGE, MOST_WIDENING, MOST_BEYOND = 1.5, 30, 0.1
# So many moments before a stop is noticed may already belong to it.
BEFORE_A_STOP = 100


class Guess(NamedTuple):
    expected: Array
    neighbours: Neighbours
    # Per moment, how far it is from its neighbours, and the root of its leverage in the regression.
    strangeness: Array


class Expectation:
    """`own` is the reference's comparison with itself: each part with what the others expect."""

    def __init__(self, moments: Array, n_inputs: int, pace: Pace) -> None:
        self.pace, self._n_inputs = pace, n_inputs
        self._describer = Describer(moments[:, :n_inputs])
        features = self._describer.features(moments[:, :n_inputs])
        measured = series.without_glitches(pace.judged_values(moments))
        rows = _sound_rows(features.columns, measured)
        features = features.at(rows)
        targets = filled(features.columns, measured[rows])
        # Of the sound rows, these are the ones in the search's slots.
        searched = np.linspace(0, len(rows) - 1, min(len(rows), MOST_SEARCHED)).astype(np.int64)
        self._learn(features, targets, searched)

        guess = self._cross_validated(features, targets, rows, searched)
        self.own = Comparison(measured, *np.full((2, *measured.shape), np.nan))
        self.own.expected[rows] = guess.expected
        self.motion = Motion.of(self.own)
        self.own = without_clock_error(self.own, self.motion)
        self._calibrate(guess, rows, searched)
        self.own.usual_error[rows] = self._usual_error(guess)

    def compare(self, moments: Array, first: int) -> Comparison:
        """Of the moments from the `first` on. The `MEMORY` before it lead in."""
        features = self._describer.features(moments[:, : self._n_inputs], first)
        measured = self.pace.judged_values(moments)[first:]
        expected, usual_error = np.full((2, *measured.shape), np.nan)
        known = np.flatnonzero(np.isfinite(features.columns).all(axis=1))
        guess = self._guess(features.at(known), self._regression, self._missed)
        expected[known], usual_error[known] = guess.expected, self._usual_error(guess)
        usual_error[known[self._is_unseen(guess, features.points[known])]] = np.nan
        return Comparison(measured, expected, usual_error)

    def _learn(self, features: Features, targets: Array, searched: Indices) -> None:
        columns, points = features
        self._regression = Regression.of(columns, targets)
        self._missed = self._regression.missed(columns[searched], targets[searched])
        self._point_scale = (points.std(axis=0) + LEAST_VARIATION) * np.sqrt(points.shape[1])
        self._similar = SimilarMoments(points[searched] / self._point_scale)
        margin = MOST_BEYOND * np.ptp(points, axis=0) + LEAST_VARIATION
        self._lowest, self._highest = points.min(axis=0) - margin, points.max(axis=0) + margin

    def _cross_validated(
        self, features: Features, targets: Array, rows: Indices, searched: Indices
    ) -> Guess:
        columns, guesses = features.columns, []
        for fold in np.array_split(np.arange(len(rows)), FOLDS):
            # The moments next to a fold are nearly the same as its own.
            out = (rows >= rows[fold[0]] - MEMORY) & (rows <= rows[fold[-1]] + MEMORY)
            regression = self._regression.without(columns[out], targets[out])
            missed = regression.missed(columns[searched], targets[searched])
            guesses.append(self._guess(features.at(fold), regression, missed, ~out[searched]))
        expected, neighbours, strangeness = zip(*guesses, strict=True)
        joined = Neighbours(*map(np.vstack, zip(*neighbours, strict=True)))
        return Guess(np.vstack(expected), joined, np.vstack(strangeness))

    def _guess(
        self, features: Features, regression: Regression, missed: Array, among: Mask | None = None
    ) -> Guess:
        near = self._similar.nearest(features.points / self._point_scale, NEIGHBOURS, among)
        distance = np.maximum((near.weights * near.distances).sum(axis=1), NEAR)
        return Guess(
            features.columns @ regression.coefficients + near.mean(missed),
            near,
            np.column_stack([distance, regression.root_leverage(features.columns)]),
        )

    def _calibrate(self, guess: Guess, rows: Indices, searched: Indices) -> None:
        """Rests are left out, since they are easy to foresee and may be most of the reference."""
        errors, moving = self.own.errors()[rows], self.own.is_moving(self.motion)[rows]
        median = series.percentile(np.where(moving, errors, np.nan), 50)
        self._least_error = OF_MEDIAN * median + OF_SPREAD * series.spread(self.own.measured) + TINY
        self._errors = np.where(np.isnan(errors), median, errors)[searched]
        self._strangeness = guess.strangeness[searched]
        in_motion = moving.any(axis=1) | ~moving.any()
        self._strangest = MOST_STRANGE * np.quantile(guess.strangeness[in_motion], 0.95, axis=0)

    def _usual_error(self, guess: Guess) -> Array:
        """That at the similar moments, and more where this one is stranger than they were."""
        at_neighbours = guess.neighbours.mean(self._errors) + self._least_error
        return at_neighbours * self._widening(guess)[:, None]

    def _widening(self, guess: Guess) -> Array:
        """Squared, since the errors grow quickly beside a job that the reference knows by heart."""
        ratios = guess.strangeness / guess.neighbours.mean(self._strangeness)
        return np.maximum(ratios, 1).prod(axis=1) ** 2

    def _is_unseen(self, guess: Guess, points: Array) -> Mask:
        is_strange = (guess.strangeness > self._strangest).any(axis=1)
        is_beyond = ((points < self._lowest) | (points > self._highest)).any(axis=1)
        return is_strange | is_beyond | (self._widening(guess) > MOST_WIDENING)


def _sound_rows(columns: Array, measured: Array) -> Indices:
    """Those whose commands are known, outside the reference's own e-stops."""
    known = np.isfinite(columns).all(axis=1)
    rough = Comparison(measured, *np.full((2, *measured.shape), np.nan))
    regression = Regression.of(columns[known], filled(columns[known], measured[known]))
    rough.expected[known] = columns[known] @ regression.coefficients
    stopped, _ = Stops(measured.shape[1]).follow(rough, Motion.of(rough))
    stops_soon = np.convolve(stopped, np.ones(BEFORE_A_STOP))[BEFORE_A_STOP - 1 :] > 0
    sound = known & ~stops_soon
    # If nearly all looks like a stop, the commands explain nothing, and the yardstick says so.
    return np.flatnonzero(sound if sound.sum() > FOLDS * MEMORY / 2 else known)
