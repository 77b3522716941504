"""Corrects a blend by what it misses at similar moments, as far as that has proved to help.

    moves += share × shift,   standard deviation ×= 1 + band share × (roughness - 1)

look_up.py finds the shift and the roughness. The two shares are learned here. Both are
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

# In samples: the memories of the usual error, of the two shares and of their evidence.
USUAL_MEMORY, SHARE_MEMORY, BAND_MEMORY, EVIDENCE_MEMORY = 300, 300, 1000, 1000
# A calm moment can still bring a sudden move, so its error bars keep most of their width.
LARGEST_SHARE, LARGEST_BAND_SHARE = 1.0, 0.3
# In standard errors: the evidence that a coefficient needs.
SIGNIFICANT = 2.5
# A trial looks up one batch. While the correction does not help, one more batch is skipped between
# trials after every so many, up to the longest pause. That saves a linear robot most of their time.
TRIALS_PER_PAUSE, LONGEST_PAUSE = 15, 8


@dataclass(frozen=True)
class Correction:
    """The snapshot that one blend corrects with. Its last three arrays are by mode and target."""

    STATE = ("metric", "usable", "usual_errors", "shares", "band_shares")

    precedents: Precedents
    metric: Metric
    usable: Mask
    usual_errors: Array
    shares: Array
    band_shares: Array

    @cached_property
    def has_precedents(self) -> bool:
        """Whether each lane of the search has one."""
        return bool(column_sums(self.usable.reshape(-1, NEIGHBOURS).astype(float)).all())

    @cached_property
    def matters(self) -> list[bool]:
        """By mode, whether a prediction is any different for it."""
        sums = row_sums(self.shares + self.band_shares).ravel().tolist()
        return [total > 0 and self.has_precedents for total in sums]

    def look_up(self, mode: Mode, K: Array) -> LookUp:
        """K are the blend's gains in that mode, which is PLANNED or FORECAST."""
        return LookUp(self.precedents, self.metric, self.usable, mode, K, self.usual_errors[mode])


def widening(band_shares: Array, roughness: Array) -> Array:
    """The factor on a variance."""
    return np.square(1 + band_shares * (roughness - 1))


class Usual:
    """An exponential mean by mode and target. Its `value` is never written into."""

    STATE = ("value", "count")

    def __init__(self, layout: Layout) -> None:
        self.value, self.count = np.ones((len(Mode), layout.unknown)), 0

    def observe(self, values: Array) -> None:
        """They are by mode, sample and target."""
        self.count = min(self.count + values.shape[1], USUAL_MEMORY)
        self.value = (
            self.value * (1 - values.shape[1] / self.count) + column_sums(values) / self.count
        )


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
    """Learns both shares from samples that were looked up before they were kept."""

    STATE = ("usual_errors", "usual_roughness", "share", "band_share", "vain_trials", "pause")

    def __init__(self, layout: Layout) -> None:
        self.usual_errors, self.usual_roughness = Usual(layout), Usual(layout)
        self.share = Coefficient(layout, SHARE_MEMORY, LARGEST_SHARE)
        self.band_share = Coefficient(layout, BAND_MEMORY, LARGEST_BAND_SHARE)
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

    def observe_errors(self, errors: Array, least_error: Array) -> None:
        """Take in the uncorrected blend's, by mode, sample and target."""
        self.usual_errors.observe(np.abs(errors) + least_error)

    def observe_trial(self, errors: Array, shift: Array, roughness: Array) -> None:
        """The same errors, beside what the look-up had found."""
        usual = self.usual_errors.value[:, np.newaxis]
        self.share.observe(-errors / usual, shift / usual)
        # The roughness is seldom 1 on average, and only its ups and downs are evidence.
        self.usual_roughness.observe(roughness)
        swings = roughness - self.usual_roughness.value[:, np.newaxis]
        self.band_share.observe(np.abs(errors) / usual - 1, swings)

    def correction(self, precedents: Precedents, *, inputs_act: bool) -> Correction:
        """It has no precedents during an e-stop, or before there is a usual error to go by."""
        applies = inputs_act and self.usual_errors.count > 0
        shares = self.share.values.copy()
        # To its user, a prediction with held inputs is one with that plan.
        shares[Mode.HELD] = shares[Mode.PLANNED]
        return Correction(
            precedents,
            precedents.metric,
            precedents.usable & applies,
            self.usual_errors.value,
            shares,
            self.band_share.values,
        )
