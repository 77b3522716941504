"""The signals that must be in order for a run to start, and to go on."""

import math
from itertools import count
from typing import Any

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.signals.expressions import Expression, parse
from great_ros.signals.paths import Signal


class Guard:
    """Judges every message as it comes, so that one bad value is enough."""

    def __init__(self, settings: ExcitationSettings) -> None:
        self._timeout = settings.watch_timeout
        limits = settings.output_limits or [math.inf] * len(settings.outputs)
        # None for a limit marks the dead man.
        self._rules: list[tuple[Expression, float | None]] = [
            *zip(map(parse, settings.outputs), limits, strict=True),
            *([(parse(settings.dead_man), None)] if settings.dead_man else []),
        ]
        leaves = (leaf for rule, _ in self._rules for leaf in rule.leaves())
        self._signals = {leaf: Signal.parse(leaf) for leaf in leaves}
        self.topics = list(dict.fromkeys(each.topic for each in self._signals.values()))
        self._values: dict[str, dict[str, float]] = {}
        self._heard_at: dict[str, float] = {}
        self._unreadable: dict[str, str] = {}
        self._bound: dict[tuple[str, ...], list[Expression]] = {}

    def take(self, topic: str, message: Any, now: float) -> None:
        for leaf, signal in self._signals.items():
            if signal.topic == topic:
                try:
                    self._values[leaf] = {
                        str(each): each.read(message) for each in signal.expand(message)
                    }
                except SignalError as error:
                    # Another message of the topic may have it; if none does, it has gone silent.
                    self._unreadable[leaf] = f": {error}"
                else:
                    self._heard_at[leaf], self._unreadable[leaf] = now, ""

    def objection(self, now: float) -> str:
        """Why the robot must not be moved now; empty if all is well."""
        for rule, limit in self._rules:
            role = "the output" if limit is not None else "the dead-man signal"
            for leaf in rule.leaves():
                if now - self._heard_at.get(leaf, -math.inf) > self._timeout:
                    fate = "has gone silent" if leaf in self._heard_at else "is missing"
                    return f"{role} {leaf} {fate}{self._unreadable.get(leaf, '')}"
            try:
                found = self._evaluate(rule)
            except SignalError as error:
                return str(error)
            for name, value in found:
                if not math.isfinite(value):
                    return f"{role} {name} is not finite"
                if limit is None and value <= 0:
                    return f"{role} {name} is released"
                if limit is not None and abs(value) > limit:
                    return f"{role} {name} is {value:.4g}, beyond its limit of {limit:g}"
        return ""

    def _evaluate(self, rule: Expression) -> list[tuple[str, float]]:
        leaves, places = dict.fromkeys(rule.leaves()), count()
        elements = {leaf: [(name, next(places)) for name in self._values[leaf]] for leaf in leaves}
        values = [value for leaf in leaves for value in self._values[leaf].values()]
        # Kept, since an unwrapped angle remembers its turns.
        key = (str(rule), *(name for each in elements.values() for name, _ in each))
        if key not in self._bound:
            self._bound[key] = rule.bound(elements)
        return [(str(each), each.value(values)) for each in self._bound[key]]
