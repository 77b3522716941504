"""Which of the node's statuses are worth a line in its log. Times are in seconds."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from great_ros.core.results import State

# Between two lines, at least.
PAUSE = 1.0
# How long a status must last to be logged without trouble, or to be logged again with it.
LASTING = 10.0
# A healthy robot goes from one of these to the other whenever it moves or stops.
ORDINARY = (State.TRACKING, State.POORLY_EXCITED)
UNSETTLED = (State.WAITING, State.STALE, State.WARMING_UP)
FAULTY = (State.WAITING, State.STALE, State.CHANGED, State.NO_EFFECT)


class Line(NamedTuple):
    text: str
    is_warning: bool


class LogFilter:
    """Lets trouble, its end and new advice through at once, and the rest only once it has lasted.

    Each line that is logged for having lasted doubles the time that the next one needs, until there
    is news. So hours of ordinary work, or of one warning, take a handful of lines.
    """

    def __init__(self) -> None:
        self._state, self._reason = _Lasting(), _Lasting()
        self._trouble: list[str] | None = None
        self._advised = {""}
        self._logged_at, self._needed = -math.inf, LASTING
        self._changes: Mapping[str, int] = {}
        # What has changed since the last line.
        self._changed: dict[str, None] = {}

    def line(
        self,
        now: float,
        state: State,
        reason: str,
        remarks: list[str],
        advice: str,
        changes: Mapping[str, int],
    ) -> Line | None:
        """`changes` counts the alarms by what has changed, since that state may be over by now."""
        self._state.follow(state, now)
        self._reason.follow(_words(reason), now)
        self._changed |= dict.fromkeys(
            name for name, count in changes.items() if count > self._changes.get(name, count)
        )
        self._changes = changes
        if now - self._logged_at <= PAUSE:
            return None

        trouble = [_words(text) for text in remarks]
        if state not in ORDINARY:
            trouble += [state, _words(reason)]
        new_advice = set(_words(advice).split("; ")) - self._advised
        if trouble != self._trouble or new_advice or self._changed:
            self._needed = LASTING
        elif self._has_lasted(now, repeats=bool(remarks) or state in UNSETTLED):
            self._needed *= 2
        else:
            return None

        if self._changed and state is not State.CHANGED:
            names = ", ".join(self._changed)
            remarks = [*remarks, f"the errors have just jumped, so {names} may have changed"]
        self._trouble, self._logged_at, self._changed = trouble, now, {}
        self._advised |= new_advice
        self._state.note_logged()
        self._reason.note_logged()
        return Line(summary(state, reason, [*remarks, advice]), bool(remarks) or state in FAULTY)

    def _has_lasted(self, now: float, *, repeats: bool) -> bool:
        since = min(self._state.unlogged_since, self._reason.unlogged_since)
        return now - (min(since, self._logged_at) if repeats else since) > self._needed


class _Lasting:
    """Since when a text has been the same."""

    def __init__(self) -> None:
        self._text = self._logged = ""
        self._since = 0.0

    def follow(self, text: str, now: float) -> None:
        if text != self._text:
            self._text, self._since = text, now

    def note_logged(self) -> None:
        self._logged = self._text

    @property
    def unlogged_since(self) -> float:
        return math.inf if self._text == self._logged else self._since


def summary(state: State, reason: str, remarks: list[str]) -> str:
    return "; ".join([f"{state}: {reason}", *filter(None, remarks)])


def _words(text: str) -> str:
    """Counters tick all the time, so numbers make no news, unless they are a part of a name."""
    return re.sub(r"(?<![\w\[])[-+]?\d[-+.\de]*", "", text)
