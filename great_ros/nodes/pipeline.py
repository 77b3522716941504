"""The identifier node's way from a message to a prediction."""

import math
import time
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node

from great_ros.configuration import Configuration
from great_ros.core.identifier import Identifier
from great_ros.core.learners.joints import usable_columns
from great_ros.core.results import Prediction
from great_ros.core.state.file import describe_signals
from great_ros.core.state.reference_file import ReferenceFile
from great_ros.errors import GreatError, UsageError
from great_ros.nodes.publishers import Publishers
from great_ros.nodes.saver import Saver
from great_ros.signals.aligner import Aligner
from great_ros.signals.comparison import PredictionQueue
from great_ros.signals.joints import check_joint_order
from great_ros.signals.paths import header_time
from great_ros.signals.plan import Plans, spline_plan
from great_ros.signals.sample import Sample
from great_ros.signals.sampler import Sampler
from great_ros.signals.settings import SECOND


class Pipeline:
    """The identifier exists from when the signals' sizes are known, which may take a message."""

    def __init__(self, node: Node, configuration: Configuration, saver: Saver | None) -> None:
        self._logger, self._settings, self._saver = node.get_logger(), configuration.model, saver
        signals, self.unplanned = configuration.signals, configuration.preset.unplanned_inputs
        if saver:
            saver.check(asdict(configuration.model))
        file = configuration.node.reference_file
        self._reference_file = ReferenceFile(Path(file).expanduser()) if file else None
        self.reference_refusal = ""
        # The identifier's time from which the samples' stamps have run on without a break.
        self.continuous_from = 0
        self.sampler = Sampler(signals, lambda text: self._logger.warning(text))
        self.publishers = Publishers(node, configuration.node.basis_rate)
        self.identifier: Identifier | None = None
        self.plans = Plans([])
        self.samples = self.dropped = self.period = self.sample_time = 0
        self.sampled_at = 0.0
        self.step_times: deque[float] = deque(maxlen=200)
        self._learning = True
        self._published = PredictionQueue(configuration.model.horizon)
        self._start_when_sized()

    def set_learning(self, learning: bool) -> None:
        self._learning = learning
        if self.identifier:
            self.identifier.learning = learning

    def signals(self) -> dict[str, Any]:
        sampler = self.sampler
        period = sampler.aligner.period if sampler.aligner else 0
        return describe_signals(sampler.input_names, sampler.output_names, period)

    def set_reference(self) -> None:
        if self.identifier is None:
            raise UsageError("no sample has come yet")
        self.identifier.set_reference()
        self.reference_refusal = ""

    def stamp_of(self, time: int) -> float | None:
        """In seconds, of the identifier's sample with this number; None if that is not known."""
        if self.identifier is None or time < self.continuous_from:
            return None
        return (self.sample_time - (self.identifier.time - 1 - time) * self.period) / SECOND

    def add_plan(self, message: Any, received: int) -> None:
        clocks, start = self.sampler.clocks, None
        if self.sampler.settings.time_source == "auto" and (stamp := header_time(message)):
            start = clocks.start_of(stamp, received) + clocks.shift
        self.plans.add(message, self.sample_time, start)

    def push(
        self, topic: str, message: Any, received: int, *, drop: bool, overloaded: bool
    ) -> None:
        """Take in a message, and work on the samples that it completes.

        With `drop`, those samples are too old, and are skipped. With `overloaded`, the node has
        fallen behind, so the samples in a gap count as dropped too.
        """
        samples = self.sampler.push(topic, message, received)
        identifier = self.identifier or self._start_when_sized()
        if identifier is None:
            return
        for sample in samples:
            if sample.missed != 0:
                self._note_gap(identifier, sample.missed, ends_run=sample.left_out > 0)
                if overloaded and sample.missed:
                    self.dropped += sample.missed - sample.left_out
            if sample.time < self.sample_time:
                self.plans.clear()
            self.sample_time = sample.time
            if drop:
                self.dropped += 1
                self._note_gap(identifier, 1)
            else:
                self._step(identifier, sample)

    def _note_gap(self, identifier: Identifier, missed: int | None, ends_run: bool = False) -> None:
        """`missed` is None where time has restarted, so that the gap's length is unknown."""
        identifier.restart_history(missed, ends_run=ends_run)
        self._published.restart()
        if missed is None:
            self.continuous_from = identifier.time

    def _start_when_sized(self) -> Identifier | None:
        sampler = self.sampler
        if sampler.aligner is None:
            return None
        if self._settings.independent:
            check_joint_order(sampler.input_names, sampler.output_names)
        fresh = Identifier(len(sampler.input_names), len(sampler.output_names), self._settings)
        loaded = self._load(fresh, sampler.aligner)
        self.identifier, self.plans = loaded or fresh, Plans(sampler.input_names)
        self.identifier.learning, self.continuous_from = self._learning, self.identifier.time
        if self._reference_file:
            sampler.aligner.grid.suggest(round(self._reference_file.period * SECOND))
        return self.identifier

    def _load(self, fresh: Identifier, aligner: Aligner) -> Identifier | None:
        if not (self._saver and (stored := self._saver.stored)):
            return None
        if loaded := self._saver.load(fresh, self.signals()):
            self._logger.info(f"loaded {self._saver.file.path}")
            # The grid starts at the model's own period, and then follows the outputs' beat.
            stored_period = round(stored.identity.get("sample_period", 0.0) * SECOND)
            aligner.grid.suggest(stored_period)
        return loaded

    def _take_reference_file(self, identifier: Identifier) -> None:
        """Once the signals and the period are known."""
        if file := self._reference_file:
            try:
                file.check(self.signals())
                identifier.compare_with(file.reference)
            except GreatError as error:
                self.reference_refusal = f"reference_file refused: {error}"

    def _step(self, identifier: Identifier, sample: Sample) -> None:
        began, horizon = time.monotonic(), identifier.settings.horizon
        if (aligner := self.sampler.aligner) and aligner.period != self.period:
            if not self.period:
                self._logger.info(f"sampling every {aligner.period / SECOND:g} s")
                self._take_reference_file(identifier)
            self.period = aligner.period
            self.publishers.prepare(self.sampler.output_names, self.period, horizon)
        identifier.update(sample.inputs, sample.outputs, sample.timings)
        prediction = self._publish_prediction(identifier, sample)
        if due := self._published.step(prediction):
            self.publishers.comparison(sample.time, sample.outputs, due)
        identifier.work_ahead()
        self.samples += 1
        self.sampled_at = time.monotonic()
        self.step_times.append(self.sampled_at - began)
        self.publishers.model(identifier, self.sampled_at)

    def _publish_prediction(self, identifier: Identifier, sample: Sample) -> Prediction | None:
        """Returns what was published. Nothing is predicted while nobody listens."""
        if not (identifier.ready and self.publishers.wants_predictions()):
            return None
        if not (prediction := self._predict(identifier, sample)):
            return None
        # The dot product is finite only if every value in both arrays is.
        if not math.isfinite(np.vdot(prediction.outputs, prediction.stddev)):
            known = usable_columns(prediction.outputs) & usable_columns(prediction.stddev)
            if not (self._settings.independent and known.any()):
                return None
            prediction.outputs[:, ~known] = prediction.stddev[:, ~known] = np.nan
        self.publishers.prediction(sample.time, prediction)
        return prediction

    def _predict(self, identifier: Identifier, sample: Sample) -> Prediction | None:
        horizon, held = identifier.settings.horizon, identifier.last_input
        plan, planned = self.plans.future(sample.time, self.period, horizon, held)
        if plan is None and (commanded := spline_plan(sample, self._settings)) is not None:
            return identifier.predict(commanded)
        if self.unplanned == "forecast":
            if plan is None:
                return identifier.forecast()
            last_planned = plan[planned - 1] if planned else held
            if (plan[planned:] == last_planned).all():
                # The later rows only repeat that one, so a forecast can take their place.
                return identifier.forecast(plan[:planned])
        # Whatever the plan leaves open is held, and so are all inputs if there is no plan.
        return identifier.predict(plan, planned_steps=planned)
