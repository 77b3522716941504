"""What the healthy robot would have done at a moment, and how surely that is known.

    expected = x·β + Σ wᵢ (yᵢ - xᵢ·β)

A ridge regression on the features x gives β. The sum adds what it missed at the reference's most
similar moments i. Blocked cross-validation shows how large the error of that is on new data.
"""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import TINY, Array, Indices, Mask
from great_ros.core.health import series
from great_ros.core.health.features import MEMORY, Describer, Features
from great_ros.core.health.judging import Comparison, Motion, Stops
from great_ros.core.health.moments import Pace
from great_ros.core.similar import Neighbours, SimilarMoments

NEIGHBOURS, MOST_SEARCHED, FOLDS = 8, 4096, 10
RIDGE = 3e-7
EM_STEPS = 10
# A moment is unseen if it is this many times stranger than 95% of the reference's own.
UNSEEN = 1.5
# Distances are in standard deviations of each feature. All below this one are near.
NEAR = 0.03
# No error below this share of an output's spread is worth a word, even without noise.
SLIGHT = 1e-4
# An output is not judged if its errors' spread is over this share of its own.
MOST_UNEXPLAINED = 0.7
# So many moments before a stop is noticed may already belong to it.
BEFORE_A_STOP = 100


class Guess(NamedTuple):
    expected: Array
    neighbours: Neighbours
    # Per moment, how far it is from its neighbours, and the root of its leverage in the regression.
    strangeness: Array


class Regression:
    def __init__(self, gram: Array, products: Array, count: int) -> None:
        """Of `count` rows X and their targets Y, with gram = XᵀX and products = XᵀY."""
        self._inverse = np.linalg.inv(gram / count + RIDGE * np.eye(len(gram)))
        self.coefficients = self._inverse @ products / count

    def root_leverage(self, columns: Array) -> Array:
        return np.sqrt(np.abs(np.einsum("ij,ij->i", columns @ self._inverse, columns)))


class Expectation:
    """`own` is the reference's comparison with itself, each part with what the others expect."""

    def __init__(self, moments: Array, n_inputs: int, pace: Pace) -> None:
        self.pace, self._n_inputs = pace, n_inputs
        self._describer = Describer(moments[:, :n_inputs])
        columns, points = self._describer.features(moments[:, :n_inputs])
        measured = series.without_glitches(pace.judged_values(moments))
        rows = self._sound_rows(columns, measured)
        columns, targets = columns[rows], _filled(columns[rows], measured[rows])
        self._regression = Regression(columns.T @ columns, columns.T @ targets, len(rows))

        self._point_scale = (points[rows].std(axis=0) + 1e-3) * np.sqrt(points.shape[1])
        searched = np.linspace(0, len(rows) - 1, min(len(rows), MOST_SEARCHED)).astype(np.int64)
        self._similar = SimilarMoments(points.shape[1], len(searched))
        self._similar.add(points[rows[searched]] / self._point_scale)
        self._missed = (targets - columns @ self._regression.coefficients)[searched]

        guess = self._cross_validated(Features(columns, points[rows]), targets, rows, searched)
        expected, usual_error = np.full((2, *measured.shape), np.nan)
        expected[rows] = guess.expected
        self.own = Comparison(measured, expected, usual_error)
        self.motion = Motion.of(self.own)
        self._calibrate(guess, rows, searched)
        usual_error[rows] = self._usual_error(guess)

    def compare(self, moments: Array, first: int) -> Comparison:
        """Of the moments from the `first` on. The `MEMORY` before it lead in."""
        columns, points = self._describer.features(moments[:, : self._n_inputs], first)
        measured = self.pace.judged_values(moments)[first:]
        expected, usual_error = np.full((2, *measured.shape), np.nan)
        known = np.isfinite(columns).all(axis=1)
        features = Features(columns[known], points[known])
        guess = self._guess(features, self._regression, self._missed)
        expected[known], usual_error[known] = guess.expected, self._usual_error(guess)
        return Comparison(measured, expected, usual_error)

    def _sound_rows(self, columns: Array, measured: Array) -> Indices:
        """Those whose commands are known, outside the reference's own e-stops."""
        known = np.isfinite(columns).all(axis=1)
        roughly = np.full(measured.shape, np.nan)
        targets = _filled(columns[known], measured[known])
        gram, products = columns[known].T @ columns[known], columns[known].T @ targets
        roughly[known] = columns[known] @ Regression(gram, products, known.sum()).coefficients
        comparison = Comparison(measured, roughly, roughly)
        stopped, _ = Stops(measured.shape[1]).follow(comparison, Motion.of(comparison))
        stops_soon = (series.trailing(1.0 * stopped[::-1], BEFORE_A_STOP) > 0).any(axis=1)[::-1]
        sound = known & ~stops_soon
        return np.flatnonzero(sound if sound.sum() > FOLDS * MEMORY else known)

    def _cross_validated(
        self, features: Features, targets: Array, rows: Indices, searched: Indices
    ) -> Guess:
        columns, guesses = features.columns, []
        gram, products = columns.T @ columns, columns.T @ targets
        for fold in np.array_split(np.arange(len(rows)), FOLDS):
            # The moments next to a fold are nearly the same as its own.
            out = (rows >= rows[fold[0]] - MEMORY) & (rows <= rows[fold[-1]] + MEMORY)
            regression = Regression(
                gram - columns[out].T @ columns[out],
                products - columns[out].T @ targets[out],
                int((~out).sum()),
            )
            missed = targets[searched] - columns[searched] @ regression.coefficients
            own = Features(columns[fold], features.points[fold])
            guesses.append(self._guess(own, regression, missed, ~out[searched]))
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
        spread = series.spread(self.own.measured)
        errors, moving = self.own.errors()[rows], self.own.is_moving(self.motion)[rows]
        typical = series.mean(series.without_extremes(np.where(moving, errors, np.nan)))
        missed = series.spread(self.own.measured - self.own.expected)
        self.is_explained = missed < MOST_UNEXPLAINED * spread
        self._least_error = typical + SLIGHT * spread + TINY
        self._errors = np.where(np.isnan(errors), typical, errors)[searched]
        self._strangeness = guess.strangeness[searched]
        in_motion = moving.any(axis=1) | ~moving.any()
        self._strangest = UNSEEN * np.quantile(guess.strangeness[in_motion], 0.95, axis=0)

    def _usual_error(self, guess: Guess) -> Array:
        """That at the similar moments, and more where this one is stranger than they were."""
        near, strangeness = guess.neighbours, guess.strangeness
        widening = np.maximum(strangeness / near.mean(self._strangeness), 1).prod(axis=1) ** 2
        widening[(strangeness > self._strangest).any(axis=1)] = np.nan
        return (near.mean(self._errors) + self._least_error) * widening[:, None]


def _filled(columns: Array, measured: Array) -> Array:
    """The outputs, with each missing value as a regression expects it (the EM algorithm)."""
    is_known = np.isfinite(measured)
    targets = np.where(is_known, measured, series.mean(measured))
    gram = columns.T @ columns
    for _ in range(0 if is_known.all() else EM_STEPS):
        regression = Regression(gram, columns.T @ targets, len(columns))
        targets = np.where(is_known, measured, columns @ regression.coefficients)
    return targets
