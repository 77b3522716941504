"""The default predictor: hold, the subspace and five regressions, weighed by their errors."""

from typing import NamedTuple

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.history import History
from great_ros.core.prediction.calibration import Mode
from great_ros.core.prediction.experts import BLIND, HOLD, Experts
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.predictor import Lesson, Predictor
from great_ros.core.prediction.scoring import BATCH, Scoring, inflate, weigh
from great_ros.core.screening.activity import Activity
from great_ros.core.tracking.subspace import Subspace


class Outlook(NamedTuple):
    """What each expert makes of the past, up to the row with this time."""

    time: int
    # The forecast's moves away from hold.
    moves: Array
    # The plan of holding the inputs, and its innovations.
    held: Array
    held_news: Array
    # One plus the leverage, as a column; the inflation and the trust that follow from it.
    leverage: Array
    inflation: float
    trust: Array


class BlendedPredictor(Predictor):
    """Each expert's weight is its merit, from its recent errors, times the trust in this query.

    Trust falls with the leverage, which says how unlike an expert's data a query is. So hold
    takes over where no expert knows.
    """

    defers = True

    def __init__(self, history: History, subspace: Subspace, activity: Activity) -> None:
        layout = subspace.layout
        self.features = features = Features(layout)
        self.experts, self.activity = Experts(features, subspace), activity
        # So many batches after its copy was made, a model has seen none of a batch's future.
        age = -(-layout.horizon // BATCH)
        batch = np.zeros(BATCH, dtype=np.int64)
        super().__init__(history, subspace, self.experts.records, batch, age + 1)
        self.scoring = Scoring(self.experts, self.calibration)
        self._outlook: Outlook | None = None
        self._block = np.zeros((features.reach + layout.horizon, layout.channels))
        self._held_output = layout.n_inputs + np.tile(np.arange(layout.n_outputs), layout.horizon)
        self._held_input = np.tile(np.arange(layout.n_inputs), layout.horizon)
        self._planned = planned = len(features.plan)
        # From a plan, measured from the last input, to its increments.
        self._increments = np.eye(planned) - np.eye(planned, k=layout.n_inputs)
        self._sum = np.ones(HOLD + 1)

    def predict(self, plan: Array, case: int, band: Array) -> tuple[Array, Array]:
        outlook, last, first = self._look(), self.history.last, len(plan) * self.layout.n_outputs
        moves, merit = outlook.moves, self._merit[2 * Mode.FORECAST + case]
        trust, variance = outlook.trust, band * outlook.inflation
        if first:
            news = self._news(outlook, plan)
            moves = moves + (news[:, None] @ self._plan_gains[:, : plan.size])[:, 0]
            merit = self._merit[case] if first == len(band) else self._spliced(case, first)
            if np.vdot(news, news) > 1:
                # A plan counts only once it is far out, so predictions are affine in ordinary ones.
                leverage = np.square(news).dot(self.experts.causal[: plan.size]) - 1
                leverage = outlook.leverage + np.minimum(np.maximum(leverage, 0), 1e12)
                trust, variance = leverage**-8.0, band * inflate(leverage)
        weights = merit * trust
        move = self._sum.dot(weights * moves) / self._sum.dot(weights)
        variance += self.scoring.floor
        if outlook.inflation > 4 or trust is not outlook.trust:
            # The experts may be right after all, so the bars reach what was withheld.
            variance += np.square((weigh(merit, moves) - move).clip(-1e99, 1e99))
        return last.take(self._held_output) + move, variance

    def predict_next(self, inputs: Array, case: int) -> tuple[Array, float]:
        outlook, count = self._look(), self.layout.n_outputs
        news = self._news(outlook, inputs[None])
        if np.vdot(news, news) > 1:
            outputs = self.predict(inputs[None], case, self.scoring.floor)[0]
            leverage = outlook.leverage[:, 0] + np.maximum(np.square(news).sum(axis=1) - 1, 0)
            return outputs[:count], float(inflate(np.minimum(leverage, 1e12)))
        moves = (news[:, None] @ self._plan_gains[:, : len(inputs), :count])[:, 0]
        moves += outlook.moves[:, :count]
        weights = self._merit[case, :, :count] * outlook.trust
        move = self._sum.dot(weights * moves) / self._sum.dot(weights)
        return self.history.last[-count:] + move, outlook.inflation

    def sensitivity(self, case: int) -> Array:
        by_expert = self._increments @ self._plan_whitener @ self._plan_gains
        return weigh((self._merit[case] * self._look().trust)[:, None], by_expert).T

    def learn(self, lesson: Lesson) -> Array | None:
        """A full batch is scored, and the experts follow it one sample later."""
        lap, turn = divmod(self.collected, BATCH)
        if lesson.learning and self.subspace.started:
            if not self.fitted:
                self.start()
            elif turn == 0:
                self.experts.refit(lap)
                self._outlook = None
        if turn == 0 and self.fitted:
            self.earlier.view(np.uint8)[lap % len(self.earlier)] = self.model.view(np.uint8)
        if self._collect(self.history.times.item(lesson.row), lesson):
            return self._close_batch(lesson, lap)
        return None

    @property
    def fitted(self) -> bool:
        return bool(self.calibration.bands.item(0))

    def start(self) -> None:
        self._start_bands()
        self.experts.fit_all()
        self.scoring.start()
        self._outlook = None

    def relearn(self, rows: Indices) -> None:
        """Let the lasting memory hold the samples that end at these rows, and rely on it."""
        lasting = self.experts.lasting
        lasting.discount(0)
        for part in np.array_split(rows[-2 * int(lasting.memory) :], 16):
            if len(part):
                lasting.add(self._describe(part), np.ones(len(part)))
        self.experts.fit_all()
        self.scoring.favour_what_was_kept()
        self._outlook = None

    def forget(self, factor: float) -> None:
        self.scoring.losses *= factor
        self.experts.recent.discount(factor)
        if not factor:
            self.experts.lasting.discount(0)
            self.collected -= self.collected % BATCH

    def _close_batch(self, lesson: Lesson, lap: int) -> Array | None:
        """Score the batch, and only then learn from it."""
        experts, slot = self.experts, (lap + 1) % len(self.earlier)
        samples = self._describe(self.history.find(self.batch))
        errors, weights = None, np.ones((2, BATCH))
        if self.earlier["unexplained"][slot, HOLD]:
            errors, weights = self.scoring.score(self.earlier[slot], samples, self.cases)
        keeps = self.subspace.settings.keep_model
        for moments, weight in zip((experts.recent, experts.lasting), weights, strict=True):
            kept = keeps and self.activity.has_filled(moments.memory)
            kept |= lesson.protected and moments is experts.lasting
            if lesson.learning and not kept:
                moments.add(samples, weight)
        return errors

    def _describe(self, rows: Indices) -> Array:
        return self.features.describe(self.history.blocks(rows, len(self._block)))

    def _look(self) -> Outlook:
        """The outlook from the last row. It serves all predictions, and the next screening."""
        history, model, reach = self.history, self.model, self.features.reach
        time = history.times.item(history.count - 1)
        if self._outlook is None or self._outlook.time != time:
            self._block[:reach] = history.block(history.count - 1, reach)
            self._block[reach:] = history.last
            query = self.features.describe(self._block).take(model["places"])
            news = (query - model["mean"])[:, None] @ model["whitener"]
            past = news[..., : -self._planned]
            moves = (past @ model["gains"][:, : -self._planned])[:, 0] + model["drift"]
            leverage = np.minimum(past @ past.swapaxes(1, 2), 1e12)[:, 0] + 1
            inflation = min(min(leverage[:BLIND, 0].tolist()) ** 2, 1e4)
            held = history.last.take(self._held_input), news[:, 0, -self._planned :]
            self._outlook = Outlook(time, moves, *held, leverage, inflation, leverage**-8.0)
        return self._outlook

    def _news(self, outlook: Outlook, plan: Array) -> Array:
        """The innovations of the planned steps, per expert."""
        count = plan.size
        steps = plan.ravel() - outlook.held[:count]
        if count == self._planned:
            return outlook.held_news + steps.dot(self._increments) @ self._plan_whitener
        if len(plan) > 1:
            steps = steps.dot(self._increments[:count, :count])
        return outlook.held_news[:, :count] + steps @ self._plan_whitener[:, :count, :count]

    # Views are made at each use, since a copy of the identifier would part them from the model.
    @property
    def _merit(self) -> Array:
        return self.model["merit"].swapaxes(0, 1)

    @property
    def _plan_whitener(self) -> Array:
        return self.model["whitener"][:, -self._planned :, -self._planned :]

    @property
    def _plan_gains(self) -> Array:
        return self.model["gains"][:, -self._planned :]

    def _spliced(self, case: int, first: int) -> Array:
        """The merits with a plan for the first rows, and without for the others."""
        forecast = self._merit[2 * Mode.FORECAST + case]
        return np.hstack([self._merit[case, :, :first], forecast[:, first:]])
