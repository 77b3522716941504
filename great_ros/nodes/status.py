"""What the identifier node says of itself: one state, its reason, and any warnings."""

import time
from statistics import median
from typing import Any

from rclpy.node import Node

from great_ros.core.results import State, Status
from great_ros.nodes.diagnostics import Diagnostics
from great_ros.nodes.modelling import Modelling
from great_ros.nodes.pipeline import Pipeline
from great_ros.nodes.saver import Saver
from great_ros.nodes.topics import Inbox
from great_ros.signals import wire
from great_ros.signals.joints import joint_names
from great_ros.signals.settings import SECOND

# In seconds.
STALE_AFTER = 1.0
WARN_FOR = 5.0
EVENTS = {
    "dropped_samples": "overloaded: old samples were dropped to keep up; raise sample_period",
    "gaps": "a gap in the outputs briefly paused the predictions; check the network and the load",
    "time_jumps": "time jumped back, which paused the predictions; the model is kept",
    "late": "messages come out of order; check that each topic has only one publisher",
}


class StatusReport:
    def __init__(
        self,
        node: Node,
        pipeline: Pipeline,
        inbox: Inbox,
        saver: Saver | None,
        modelling: Modelling,
        diagnostics: Diagnostics,
    ) -> None:
        self._clock, self._pipeline, self._inbox = node.get_clock(), pipeline, inbox
        self._saver, self._modelling, self._diagnostics = saver, modelling, diagnostics
        self._events: dict[str, tuple[str, float]] = {}
        self._counts = self._event_counts()
        self._clock_time, self._clock_moved_at = 0, time.monotonic()
        self._bad_plans = 0
        self._disengaged_at = 0.0

    def note_bad_plan(self, cause: str) -> None:
        self._bad_plans += 1
        self._events["plan"] = f"input plan ignored: {cause}", time.monotonic()

    def report(self, now: float) -> list[State]:
        """Returns each output's state, which is its own if it is an independent joint."""
        pipeline, identifier = self._pipeline, self._pipeline.identifier
        counts = self._event_counts()
        self._events |= {
            name: (text, now) for name, text in EVENTS.items() if counts[name] > self._counts[name]
        }
        self._counts = counts
        status, obstacle = identifier.status if identifier else None, self._obstacle(now)
        joints: list[State] = []
        if (flag := pipeline.sampler.flag) and not flag.is_on:
            self._disengaged_at = now
            state, reason = State.PAUSED if flag.is_known else State.WAITING, flag.reason()
            # Any topic may be silent while the commands do not act.
            obstacle = "" if flag.is_known else obstacle
        elif not pipeline.samples or status is None:
            state, reason = State.WAITING, obstacle or "no sample is complete yet"
        elif now - self._active_at > self._patience:
            state, reason = State.STALE, obstacle or "messages arrive, but make no new sample"
        else:
            state, reason = status.state, wire.reason(status, pipeline.sampler.output_names)
            joints = [joint.state for joint in status.joints]
        warnings = [text for text in (obstacle, *self._warnings(now)) if text and text != reason]
        advice = "; ".join(
            filter(None, [*pipeline.sampler.advice(), self._modelling.latest.advice])
        )
        self._diagnostics.log(state, reason, warnings, advice, self._changes(status))
        if self._diagnostics.wanted():
            figures = (
                wire.model_figures(
                    identifier, status, pipeline.unplanned, pipeline.sampler.input_names
                )
                if identifier and status
                else {}
            )
            self._diagnostics.publish(
                state, reason, warnings, advice, figures | self._figures() | counts
            )
        return joints or [state] * len(pipeline.sampler.output_names)

    def _changes(self, status: Status | None) -> dict[str, int]:
        """The count of each independent joint, or else the robot's."""
        if not (status and status.joints):
            return {"the robot": status.changes} if status else {}
        names = joint_names(self._pipeline.sampler.output_names)
        joints = enumerate(zip(names, status.joints, strict=True), 1)
        return {f"joint {number} ({name})": joint.changes for number, (name, joint) in joints}

    def _event_counts(self) -> dict[str, int]:
        return self._pipeline.sampler.event_counts() | {"dropped_samples": self._pipeline.dropped}

    @property
    def _active_at(self) -> float:
        """Since when a further sample has been due."""
        return max(self._pipeline.sampled_at, self._disengaged_at)

    @property
    def _patience(self) -> float:
        return max(STALE_AFTER, 3 * self._pipeline.period / SECOND)

    def _obstacle(self, now: float) -> str:
        if (clock_time := self._clock.now().nanoseconds) != self._clock_time:
            self._clock_time, self._clock_moved_at = clock_time, now
        if not clock_time:
            return "use_sim_time is set, but nothing has come on /clock"
        if now - self._clock_moved_at > STALE_AFTER / 2:
            return "the clock is paused"
        topics, sampler = self._inbox.topics, self._pipeline.sampler
        # A busy node takes no messages, so a topic is silent only once samples have stopped too,
        # or go on without it.
        left_behind = sampler.silent_topics()
        silent = [
            f"no message on {topic.resolved} for {now - topic.heard_at:.0f} s"
            for topic in topics
            if topic.name in sampler.awaited_topics()
            and topic.heard_at
            and now - topic.heard_at > self._patience
            and (now - self._active_at > self._patience or topic.name in left_behind)
        ]
        absent = [topic.obstacle for topic in topics if topic.obstacle]
        return "; ".join(absent or filter(None, [sampler.obstacle(), *silent]))

    def _warnings(self, now: float) -> list[str]:
        warnings = [text for text, at in self._events.values() if now - at < WARN_FOR]
        warnings += self._pipeline.sampler.remarks()
        return [
            *warnings,
            *(topic.remark for topic in self._inbox.topics),
            self._modelling.latest.failure,
            self._saver.remark if self._saver else "",
            self._pipeline.reference_refusal,
        ]

    def _figures(self) -> dict[str, Any]:
        pipeline = self._pipeline
        return {
            "sample_period": pipeline.period / SECOND,
            "clocks": ", ".join(
                f"{topic}: {name}" for topic, name in pipeline.sampler.clock_names().items()
            ),
            "step_time_ms": 1e3 * median(pipeline.step_times or [0.0]),
            "samples": pipeline.samples,
            "bad_plans": self._bad_plans,
            "saves": self._saver.saves if self._saver else 0,
        }
