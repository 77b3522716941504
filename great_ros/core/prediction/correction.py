"""Corrects a blend by what it misses at similar moments, as far as that has proved to help.

    moves += share × shift,   standard deviation ×= 1 + slope × (roughness - 1)

precedents.py finds the shift and the roughness. The share and the slope are learned here. Both are
0 until the evidence is clear, so a linear robot with even noise gets the blend as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from great_ros.core.arrays import TINY, Array, Mask, column_sums
from great_ros.core.layout import Layout
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.precedents import NEIGHBOURS, Findings, Metric, Precedents
from great_ros.core.similar import barriers_around

# In samples: the memories of the usual error, of the share, of the slope and of their evidence.
USUAL_MEMORY, SHARE_MEMORY, SLOPE_MEMORY, EVIDENCE_MEMORY = 300, 300, 1000, 1000
# A calm moment can still bring a sudden move, so its error bars keep most of their width.
LARGEST_SHARE, LARGEST_SLOPE = 1.0, 0.3
# No moment counts as rougher than this.
ROUGHEST = 30.0
# In standard errors. A coefficient sets in at this evidence, and counts in full one above it.
SIGNIFICANT = 2.0


@dataclass(frozen=True)
class Correction:
    """A blend's part of all this. The arrays but `usable` are by mode and target."""

    STATE = ("metric", "usable", "usual_errors", "shares", "slopes")

    precedents: Precedents
    metric: Metric
    usable: Mask
    usual_errors: Array
    shares: Array
    slopes: Array

    @property
    def has_precedents(self) -> bool:
        return self._barriers is not None

    @cached_property
    def matters(self) -> list[bool]:
        """By mode, whether a prediction would be any different for it."""
        in_use = (self.shares + self.slopes).any(axis=1) & self.has_precedents
        return in_use.tolist()

    def look_up(self, x: Array, mode: Mode, K: Array) -> Findings:
        """K are the blend's gains in that mode, which is PLANNED or FORECAST."""
        assert self._barriers is not None
        usual = self.usual_errors[mode]
        return self.precedents.look_up(self.metric, self._barriers, x, mode, K, usual)

    @cached_property
    def _barriers(self) -> Array | None:
        return barriers_around(self.usable, NEIGHBOURS)


def widening(slopes: Array, roughness: Array) -> Array:
    """The factor on a variance."""
    return np.square(1 + slopes * (np.minimum(roughness, ROUGHEST) - 1))


class Coefficient:
    """How much of a guess to believe: robust regression of the truth on it, through the origin.

        value = Σ w truth guess / Σ w guess²,   w = 1 / max(|truth| + |guess|, 1)

    Both come in units of their usual size. A t test on the batches' sums of w² truth guess, over
    all steps of one output, decides whether that output's values count at all.
    """

    STATE = ("products", "squares", "evidence", "variance", "values")

    def __init__(self, layout: Layout, memory: int, largest: float) -> None:
        self._layout, self._memory, self._largest = layout, memory, largest
        # By mode and target. `values` is never written into, so a blend may keep it.
        self.products, self.squares, self.values = np.zeros((3, len(Mode), layout.unknown))
        # By mode and output.
        self.evidence, self.variance = np.zeros((2, len(Mode), layout.n_outputs))

    def observe(self, truths: Array, guesses: Array) -> None:
        """Both are by mode, sample and target."""
        count, horizon = truths.shape[1], self._layout.horizon
        weights = 1 / np.maximum(np.abs(truths) + np.abs(guesses), 1)
        weighted = weights * guesses
        products = weighted * truths
        fading = 1 - count / self._memory
        self.products = fading * self.products + column_sums(products)
        self.squares = fading * self.squares + column_sums(weighted * guesses)

        votes = column_sums((weights * products).reshape(len(Mode), count * horizon, -1))
        fading = 1 - count / EVIDENCE_MEMORY
        self.evidence = fading * self.evidence + votes
        self.variance = fading**2 * self.variance + votes * votes
        trust = _clipped(self.evidence / np.sqrt(self.variance + TINY) - SIGNIFICANT, 1)
        values = _clipped(self.products / (self.squares + TINY), self._largest)
        self.values = values * np.tile(trust, horizon)


class Trust:
    """Learns the shares and the slopes from samples that were looked up before they were kept."""

    STATE = ("usual_errors", "count", "share", "slope")

    def __init__(self, layout: Layout) -> None:
        # The blend's own mean absolute errors, by mode and target. They are never written into.
        self.usual_errors, self.count = np.ones((len(Mode), layout.unknown)), 0
        self.share = Coefficient(layout, SHARE_MEMORY, LARGEST_SHARE)
        self.slope = Coefficient(layout, SLOPE_MEMORY, LARGEST_SLOPE)

    def observe(self, misses: Array, found: Findings, least_error: Array) -> None:
        """Take in what the uncorrected blend missed. All is by mode, sample and target."""
        count, sizes = misses.shape[1], np.abs(misses)
        self.count = min(self.count + count, USUAL_MEMORY)
        rate = count / self.count
        mean = column_sums(sizes) / count + least_error
        self.usual_errors = (1 - rate) * self.usual_errors + rate * mean
        usual = self.usual_errors[:, np.newaxis]
        self.share.observe(misses / usual, found.shift / usual)
        self.slope.observe(sizes / usual - 1, found.roughness - 1)

    def correction(self, precedents: Precedents) -> Correction:
        shares = self.share.values.copy()
        # To its user, a prediction with held inputs is one with that plan.
        shares[Mode.HELD] = shares[Mode.PLANNED]
        return Correction(
            precedents,
            precedents.metric,
            precedents.usable,
            self.usual_errors,
            shares,
            self.slope.values,
        )


def _clipped(values: Array, largest: float) -> Array:
    return np.minimum(np.maximum(values, 0), largest)
