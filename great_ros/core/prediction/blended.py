"""The default predictor: regressions and hold, weighted by their errors on unseen data.

What that blend misses at similar moments corrects it, where the robot is not linear.
"""

import math
from collections import deque

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.history import History
from great_ros.core.prediction.blend import Blend
from great_ros.core.prediction.error_bars import variance_of_hold
from great_ros.core.prediction.experts import LONG_MEMORY, RECIPES, Experts
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.free_response import FreeResponse, NextRow
from great_ros.core.prediction.likeness import DESCRIBED
from great_ros.core.prediction.modes import Mode, Regime
from great_ros.core.prediction.precedents import Precedents
from great_ros.core.prediction.predictor import Flat
from great_ros.core.prediction.scoring import Scoring
from great_ros.core.screening.activity import Activity
from great_ros.core.screening.influence import Influence
from great_ros.core.screening.innovations import Expectation
from great_ros.core.tracking.subspace import Subspace

# Samples are scored and learned so many at a time, which costs little more than one. With 10,
# the predictions on real recordings have 1% more error.
BATCH = 9
# When the long memory is filled anew, so many samples are in the computer's memory at a time.
CHUNK = 256
NO_PLAN = np.zeros(0)


class BlendedPredictor:
    """Collects a batch of samples, scores it, learns it, and makes a new blend.

    `blends` runs from the oldest to the newest. The oldest was made before any of the batch's
    targets were known, so it is the one to score. The newest is in force from the next row on.
    """

    STATE = (
        "experts",
        "precedents",
        "scoring",
        "influence",
        "blends",
        "batch_times",
        "batch_moving",
        "batch_was_moving",
    )
    can_learn_later = True

    def __init__(self, history: History, subspace: Subspace, activity: Activity) -> None:
        self._history, self._subspace, self._activity = history, subspace, activity
        self._layout = layout = subspace.layout
        self._features = Features(layout)
        self.experts = Experts(self._features, subspace)
        self.scoring = Scoring(self._features, n_experts=len(self.experts.all()))
        self.recent_errors = self.scoring.recent_errors
        self.uncorrected_errors = self.scoring.uncorrected_errors
        self.influence = Influence(layout.n_outputs)
        n_blends = 1 + math.ceil(layout.horizon / BATCH)
        self.precedents = Precedents(self._features, BATCH, reserve=n_blends * BATCH)
        self.blends = deque((self._blend(time=0) for _ in range(n_blends)), maxlen=n_blends)
        self._clear_batch()
        self._response: FreeResponse | None = None
        self._response_time = 0

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        response, offsets = self._free_response(), self._offsets(plan)
        regime = self._regime(response.blend, offsets)
        return response.planned(offsets, regime, planned_steps, Mode.HELD)

    def forecast(self, plan: Array) -> Flat:
        response = self._free_response()
        offsets = self._offsets(plan) if len(plan) else NO_PLAN
        regime = self._regime(response.blend, offsets)
        if not len(plan):
            return response.forecast(regime)
        return response.planned(response.completed(offsets), regime, len(plan), Mode.FORECAST)

    def sensitivity(self) -> Array:
        return self._free_response().sensitivity()

    def expect(self) -> Expectation:
        return NextRow(self._free_response(), self._activity)

    def learn(self, row: int, *, learning: bool) -> None:
        """Add this row's sample to the batch. Score a full batch, and only then fit on it."""
        if learning and not self.blends[-1].is_fitted and self._subspace.started:
            self._start()
        acts = not self.influence.is_lost
        self.batch_times.append(self._history.times.item(row))
        self.batch_moving.append(acts and self._activity.moving)
        self.batch_was_moving.append(acts and self._activity.was_moving)
        if len(self.batch_times) < BATCH:
            return
        rows = self._history.find(np.array(self.batch_times))
        samples = self._samples(rows)
        weights = self._score(samples) if self.blends[0].is_fitted else np.ones(BATCH)
        self._clear_batch()
        if learning:
            self._add_to_memories(rows, samples, weights)
        if self.blends[-1].is_fitted:
            if learning:
                self.experts.refit(samples)
            self.blends.append(self._blend(self._history.last_time))

    def adapt(self, factor: float) -> None:
        self.scoring.adapt(factor)
        self.experts.short.discount(factor)

    def note_change(self) -> None:
        self.precedents.forget(self._history.last_time)

    def forget(self) -> None:
        self.adapt(0)
        self.note_change()
        self.experts.long.discount(0)
        self._clear_batch()

    def resume(self) -> None:
        self._response = None
        self.recall()
        if not self.blends[-1].is_fitted:
            self._start()

    def recall(self) -> None:
        self.precedents.refill(self._samples_at)

    def relearn(self) -> None:
        """Fill the long memory anew, without the e-stop's rows. Its experts lead after the stop."""
        rows = self._history.complete(self._layout.span)[-2 * LONG_MEMORY :]
        self.precedents.go_back_to(self._history.times.item(rows[-1]))
        self.experts.long.discount(0)
        for start in range(0, len(rows), CHUNK):
            samples = self._samples(rows[start : start + CHUNK])
            self.experts.long.add(samples, np.ones(len(samples)))
        self.experts.fit_all()
        # The short memory has learned the e-stop, so its fits explain nothing of what comes after.
        short = [name for name, recipe in RECIPES.items() if not recipe.long_memory]
        unexplained = [
            1.0 if name in short else expert.unexplained
            for name, expert in self.experts.all().items()
        ]
        self.scoring.assume(np.array(unexplained), Regime.MOVING)
        # This replaces the blend that the same batch has just made.
        self.blends[-1] = self._blend(self._history.last_time)

    def _free_response(self) -> FreeResponse:
        """Of the history's last row, by the blend that is in force there."""
        time = self._history.last_time
        if self._response is None or time != self._response_time:
            newest, earlier = self.blends[-1], self.blends[-2]
            blend = earlier if newest.time == time and earlier.is_fitted else newest
            block = self._history.latest(self._features.reach)
            self._response, self._response_time = FreeResponse(blend, self._features, block), time
        return self._response

    def _regime(self, blend: Blend, offsets: Array) -> Regime:
        return blend.regime(inputs_move=self._activity.moves_with(offsets))

    def _offsets(self, plan: Array) -> Array:
        return (plan - self._history.last[: self._layout.n_inputs]).ravel()

    def _samples(self, rows: Indices) -> Array:
        features = self._features
        return features.samples(self._history.blocks(rows, features.reach + self._layout.horizon))

    def _samples_at(self, times: Indices) -> Array:
        """A time that has left the history gets a sample of zeros, whose residuals are 0."""
        rows = self._history.find(times)
        return self._samples(rows) * (self._history.times[rows] == times)[:, np.newaxis]

    def _clear_batch(self) -> None:
        self.batch_times: list[int] = []
        self.batch_moving: list[bool] = []
        self.batch_was_moving: list[bool] = []

    def _start(self) -> None:
        self.experts.fit_all()
        unexplained = np.array([expert.unexplained for expert in self.experts.all().values()])
        self.scoring.start(unexplained, variance_of_hold(self._subspace.window, self._layout))
        self.blends.append(self._blend(self._history.last_time))

    def _score(self, samples: Array) -> Array:
        """Have the oldest blend predict the samples, and return their robust weights."""
        self.scoring.set_resolution(self.experts.long.variances().take(self._features.levels))
        errors, weights = self.scoring.score(
            self.blends[0], samples, moving=self.batch_moving, was_moving=self.batch_was_moving
        )
        if self._activity.moved_within(self._features.reach):
            self.influence.observe(
                errors.planned,
                errors.output_only,
                self._history.last_time,
                # Not called here, since it is slow and seldom needed.
                self.experts.outputs_mirror_an_input,
            )
        return weights

    def _add_to_memories(self, rows: Indices, samples: Array, weights: Array) -> None:
        """Under `keep_model`, a rest or an e-stop must not push out what was learned before it.

        The short memory does follow an e-stop, so that the predictions go with the outputs.
        """
        short, long, activity = self.experts.short, self.experts.long, self._activity
        keeps = self._subspace.settings.keep_model
        if not (keeps and activity.has_filled(short.memory)):
            short.add(samples, weights)
        if not (keeps and (activity.has_filled(long.memory) or self.influence.is_lost)):
            long.add(samples, weights)
            self._add_precedents(rows, samples)

    def _add_precedents(self, rows: Indices, samples: Array) -> None:
        first = max(rows[0] + 1 - self._features.reach - self._layout.horizon, 0)
        # The history drops its spare rows early, and `recall` would then miss them.
        if self._history.spare[first : rows[-1] + 1].any():
            return
        self.precedents.add(samples, self._history.times[rows])
        if self.precedents.needs_renewal:
            blend = self.blends[-1]
            gains = {mode: blend.combined(mode, Regime.MOVING).gains for mode in DESCRIBED}
            self.precedents.renew(gains, self.experts.long)

    def _blend(self, time: int) -> Blend:
        inputs_act = not self.influence.is_lost
        return Blend(
            time,
            self.experts.all(),
            self.scoring.weights(),
            self.scoring.variances(),
            inputs_act=inputs_act,
            correction=self.scoring.trust.correction(self.precedents, inputs_act=inputs_act),
        )
