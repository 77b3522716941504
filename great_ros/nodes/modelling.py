"""The node's model: fitted while someone listens, published, and logged when it is news."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from great_ros.core.identifier import Identifier
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.model.pace import period_advice
from great_ros.core.model.replacing import has_figures, would_lose_figures
from great_ros.heartbeat import heartbeat
from great_ros.nodes.fitter import Fitter
from great_ros.nodes.latched import LatchedPublisher
from great_ros.nodes.messages import matrix_message
from great_ros.nodes.pipeline import Pipeline
from great_ros.signals import figures, wire
from great_ros.signals.settings import SECOND

# In seconds: between two fits, and between two lines of the log on a long one.
PAUSE, PROGRESS_EVERY = 1.0, 10.0
# Without a model's figures, the period is judged by a scan of the data. That is done after this
# many samples, and again whenever they have doubled, on so many of the latest.
FIRST_SCAN, SCANNED_SAMPLES = 500, 4096


class Outcome(NamedTuple):
    """What is known after a job. The model was fitted when the node had taken so many `samples`."""

    model: Model | None = None
    samples: int = 0
    failure: str = ""
    advice: str = ""


class Modelling:
    """Runs one job at a time beside the node's loop: fit the model, and judge the period."""

    def __init__(self, node: Node, pipeline: Pipeline, file: str) -> None:
        self._file = Path(file).expanduser() if file else None
        self._node, self._pipeline = node, pipeline
        self._responses = LatchedPublisher(node, DiagnosticArray, "~/responses")
        self._matrices = LatchedPublisher(node, Float64MultiArray, "~/model")
        self._fitter, self._thread = Fitter(), ThreadPoolExecutor(1)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.latest = Outcome()
        self._job: Future[Outcome] | None = None
        self._paused_until = 0.0
        self._next_scan = self._pipeline.samples + FIRST_SCAN
        # By the pair's name, the figures that the log has last shown.
        self._logged: dict[str, figures.Pair] = {}

    def reset(self) -> None:
        self._responses.withdraw()
        self._matrices.withdraw()
        self._start_afresh()

    def close(self) -> None:
        self._fitter.close()
        self._thread.shutdown(cancel_futures=True)
        if self._file:
            self._save(self._file)

    def tick(self, identifier: Identifier, now: float) -> None:
        if self._job is None:
            if now >= self._paused_until:
                self._job = self._start_job(identifier)
        elif self._job.done():
            before, self.latest = self.latest, self._job.result()
            self._job, self._paused_until = None, now + PAUSE
            if self.latest.model and self.latest.model is not before.model:
                self._announce(self.latest.model)

    def _start_job(self, identifier: Identifier) -> "Future[Outcome] | None":
        """The job gets copies, since the identifier goes on meanwhile."""
        samples, aligner = self._pipeline.samples, self._pipeline.sampler.aligner
        listened_to = (
            self._responses.get_subscription_count() or self._matrices.get_subscription_count()
        )
        fits = listened_to and samples > self.latest.samples and identifier.order is not None
        scans = samples >= self._next_scan
        if not (aligner and (fits or scans)):
            return None
        if scans:
            self._next_scan = 2 * samples
        plants, outcome = identifier.stretch(), self.latest
        horizon = identifier.settings.horizon
        periods = aligner.period / SECOND, aligner.output_interval() / SECOND

        def job() -> Outcome:
            found = self._fit(plants, samples, outcome) if fits else outcome
            # The advice rests on the model's figures, and without any on a scan of the data.
            if not (scans or (found.model and found.model.paths_with_figures)):
                return found
            recent = [data.latest(SCANNED_SAMPLES) for data in plants]
            # Advice is not worth ending the node for.
            with suppress(ArithmeticError, ValueError):
                return found._replace(advice=period_advice(recent, found.model, horizon, *periods))
            return found

        return self._thread.submit(job)

    def _fit(self, plants: list[Dataset], samples: int, before: Outcome) -> Outcome:
        """If the fit fails, the model from before stays."""
        # Later fits follow each other without end, and nobody waits for those.
        is_awaited = not (before.model or before.failure)
        with self._progress() if is_awaited else nullcontext():
            result = self._fitter.fit(plants)
        if isinstance(result, str):
            return before._replace(samples=samples, failure=f"fitting the model failed: {result}")
        return before._replace(model=result, samples=samples, failure="")

    def _progress(self) -> AbstractContextManager[Callable[[str], None]]:
        logger = self._node.get_logger()
        return heartbeat("fitting the model", lambda text: logger.info(text), PROGRESS_EVERY)

    def _save(self, file: Path) -> None:
        pipeline, logger, model = self._pipeline, self._node.get_logger(), self.latest.model
        if pipeline.identifier and (self.latest.failure or pipeline.samples > self.latest.samples):
            logger.info(f"fitting the model for {file}; with many signals this takes minutes")
            try:
                with self._progress() as name_step:
                    model = pipeline.identifier.model(name_step)
            except (ArithmeticError, ValueError) as error:
                logger.warning(f"fitting the model failed: {error}; an earlier fit stays, if any")
        if model is None:
            logger.warning(f"there are too few samples for a model; {file} is not written")
            return
        table = figures.lines(self._pairs(model))
        logger.info("\n".join([f"the robot, from {model.samples} samples:", *table]))
        model = replace(model, signals=pipeline.signals())
        if would_lose_figures(model, file):
            logger.warning(f"{file} has figures that this run did not give, so it stays as it is")
            if not has_figures(model):
                return
            names = (file.with_stem(f"{file.stem}-{number}") for number in count(2))
            file = next(name for name in names if not name.exists())
        model.save(file)
        logger.info(f"saved {file}")

    def _pairs(self, model: Model) -> list[figures.Pair]:
        sampler, period = self._pipeline.sampler, self._pipeline.period / SECOND
        return figures.pairs(model, sampler.input_names, sampler.output_names, period)

    def _announce(self, model: Model) -> None:
        pairs, system = self._pairs(model), model.state_space()
        statuses = [_status(pair, model, index) for index, pair in enumerate(pairs)]
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._responses.publish(message)
        matrices = np.block([[system.A, system.B], [system.C, system.D]])
        self._matrices.publish(matrix_message(matrices, wire.MODEL_LABELS))

        news = []
        for pair, status in zip(pairs, statuses, strict=True):
            logged = self._logged.get(status.name)
            is_news = logged is None or figures.has_moved(logged, pair)
            if is_news and pair.kind != "unknown" and pair.is_examined:
                self._logged[status.name] = pair
                news.append(f"{status.name}: {status.message}")
                lines = figures.reading_line(pair), *figures.controller_lines(pair)
                news += [f"  {line}" for line in lines if line]
        if news:
            self._node.get_logger().info("\n".join(news))


def _status(pair: figures.Pair, model: Model, index: int) -> DiagnosticStatus:
    inputs, outputs = model.operating_point
    of_input, of_output = divmod(index, len(outputs))
    values = {"input": pair.input, "output": pair.output, "kind": pair.kind, "reason": pair.reason}
    for name, estimate in pair.estimates().items():
        for part, value in asdict(estimate).items():
            values[name if part == "value" else f"{name}_{part}"] = f"{value:.6g}"
    values |= {name: f"{gain:.6g}" for name, gain in (pair.feedback or {}).items()}
    if pair.fit is not None:
        values |= {"fit": f"{pair.fit:.4g}", "reading": pair.reading}
    if pair.timeout:
        values["timeout"] = f"{pair.timeout:.4g}"
    values |= {
        "operating_input": f"{inputs[of_input]:.9g}",
        "operating_output": f"{outputs[of_output]:.9g}",
        "samples": str(model.samples),
        "source": "regression" if of_output in model.regressed_outputs else "figures",
    }
    return DiagnosticStatus(
        level=bytes([wire.WARN if pair.kind == "unknown" else wire.OK]),
        name=f"{pair.input} -> {pair.output}",
        message=figures.summary(pair),
        hardware_id="none",
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )
