"""Corrects a blend by what it misses at similar moments, as far as that has proved to help.

    moves += share × shift,   standard deviation ×= 1 + slope × (roughness - 1)

precedents.py finds the shift and the roughness. The share and the slope are learned here. Both are
0 until the evidence is clear, so a linear robot with even noise gets the blend as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from great_ros.core.arrays import TINY, Array, Mask, column_sums, row_sums
from great_ros.core.layout import Layout
from great_ros.core.prediction.look_up import LookUp
from great_ros.core.prediction.modes import Mode
from great_ros.core.prediction.precedents import NEIGHBOURS, Metric, Precedents

# In samples: the memories of the usual error, of the share, of the slope and of their evidence.
USUAL_MEMORY, SHARE_MEMORY, SLOPE_MEMORY, EVIDENCE_MEMORY = 300, 300, 1000, 1000
# A calm moment can still bring a sudden move, so its error bars keep most of their width.
LARGEST_SHARE, LARGEST_SLOPE = 1.0, 0.3
# No moment counts as rougher than this.
ROUGHEST = 30.0
# In standard errors: the evidence that a coefficient needs.
SIGNIFICANT = 2.5
# In batches. While the correction is of no use, its trials are one further apart after every so
# many, up to the longest pause. That saves a linear robot most of their time.
TRIALS_PER_PAUSE, LONGEST_PAUSE = 20, 8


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

    @cached_property
    def has_precedents(self) -> bool:
        return bool(column_sums(self.usable.reshape(-1, NEIGHBOURS)).all())

    @cached_property
    def matters(self) -> list[bool]:
        """By mode, whether a prediction is any different for it."""
        sums = row_sums(self.shares + self.slopes).ravel().tolist()
        return [total > 0 and self.has_precedents for total in sums]

    def look_up(self, mode: Mode, K: Array) -> LookUp:
        """K are the blend's gains in that mode, which is PLANNED or FORECAST."""
        return LookUp(self.precedents, self.metric, self.usable, mode, K, self.usual_errors[mode])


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
        self._horizon, self._memory, self._largest = layout.horizon, memory, largest
        self._output_of_target = np.arange(layout.unknown) % layout.n_outputs
        # By mode and target. `values` is never written into, so a blend may keep it.
        self.products, self.squares, self.values = np.zeros((3, len(Mode), layout.unknown))
        # By mode and output.
        self.evidence, self.variance = np.zeros((2, len(Mode), layout.n_outputs))

    def observe(self, truths: Array, guesses: Array) -> None:
        """Both are by mode, sample and target."""
        count = truths.shape[1]
        weights = 1 / np.maximum(np.abs(truths) + np.abs(guesses), 1)
        weighted = weights * guesses
        products = weighted * truths
        fading = 1 - count / self._memory
        self.products = fading * self.products + column_sums(products)
        self.squares = fading * self.squares + column_sums(weighted * guesses)

        votes = column_sums((weights * products).reshape(len(Mode), count * self._horizon, -1))
        fading = 1 - count / EVIDENCE_MEMORY
        self.evidence = fading * self.evidence + votes
        self.variance = fading**2 * self.variance + votes * votes
        is_clear = self.evidence > SIGNIFICANT * np.sqrt(self.variance)
        values = np.minimum(np.maximum(self.products / (self.squares + TINY), 0), self._largest)
        self.values = values * is_clear.take(self._output_of_target, axis=1)


class Trust:
    """Learns the shares and the slopes from samples that were looked up before they were kept."""

    STATE = ("usual_errors", "usual_roughness", "count", "share", "slope", "vain_trials", "pause")

    def __init__(self, layout: Layout) -> None:
        # The blend's own mean absolute errors, by mode and target. They are never written into.
        self.usual_errors, self.count = np.ones((len(Mode), layout.unknown)), 0
        self.usual_roughness = np.ones((len(Mode), layout.unknown))
        self.share = Coefficient(layout, SHARE_MEMORY, LARGEST_SHARE)
        self.slope = Coefficient(layout, SLOPE_MEMORY, LARGEST_SLOPE)
        self.start_trials()

    def start_trials(self) -> None:
        self.vain_trials = self.pause = 0

    def takes_trial(self, correction: Correction, *, inputs_move: bool) -> bool:
        """Whether to look up the next batch. Call it once for each."""
        if any(correction.matters):
            self.start_trials()
            return True
        if self.pause or not correction.has_precedents:
            self.pause = max(self.pause - 1, 0)
            return False
        self.vain_trials += inputs_move
        self.pause = min(self.vain_trials // TRIALS_PER_PAUSE, LONGEST_PAUSE)
        return True

    def observe(self, misses: Array, shift: Array, roughness: Array, least_error: Array) -> None:
        """Take in what the uncorrected blend missed. All is by mode, sample and target."""
        count, sizes = misses.shape[1], np.abs(misses)
        self.count = min(self.count + count, USUAL_MEMORY)
        rate = count / self.count
        mean = column_sums(sizes) / count + least_error
        self.usual_errors = (1 - rate) * self.usual_errors + rate * mean
        usual = self.usual_errors[:, np.newaxis]
        self.share.observe(misses / usual, shift / usual)
        # The roughness is seldom 1 on average, and only its ups and downs are evidence.
        self.usual_roughness += rate * (column_sums(roughness) / count - self.usual_roughness)
        self.slope.observe(sizes / usual - 1, roughness - self.usual_roughness[:, np.newaxis])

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
