"""An input's channel: its value at each sample, and when it took that. Times are in nanoseconds."""

import math
from collections import deque

from great_ros.core.timing import Standing, Timing
from great_ros.signals.channel import (
    ALIKE,
    LOST,
    MOST_QUEUED,
    RATE_MESSAGES,
    Channel,
    Entry,
    Value,
)
from great_ros.signals.settings import SECOND, SignalSettings
from great_ros.signals.splines import Spline

# The time of a command from before a restart.
LONG_AGO = -(2**62)
# However quick a topic is, a shorter pause than this may be the network's.
SHORTEST_SILENCE = SECOND // 2
# A `Timing` is stored in single precision.
LARGEST_EXCESS = 1e30


class Command(Channel):
    def __init__(self, settings: SignalSettings) -> None:
        super().__init__()
        self._timeout = round(settings.input_timeout * SECOND)
        # Whether the last pause was near the usual one, and how many in a row were no silence.
        self._steady, self._unbroken = True, 0
        # Whether a sample has waited for this channel in vain.
        self._given_up = False
        self._steps = _Steps()
        # A trajectory's motion is among the steps up to this time.
        self._followed = LONG_AGO
        self.has_ceased = False
        # The last of a regular command's messages that the robot did not get.
        self._unheeded: Entry | None = None

    @property
    def has_begun(self) -> bool:
        """With a timeout, the time before the first message counts as a command of 0."""
        return bool(self._timeout or self.held or self.ahead)

    def restart(self) -> None:
        """The last command stays, since it may not be sent again, but counts as very old."""
        last = self.ahead[-1] if self.ahead else self.held
        super().restart()
        self.held = last and last._replace(time=LONG_AGO)
        self._given_up, self._steps, self._followed = False, _Steps(), LONG_AGO

    def tolerance(self, period: int) -> int:
        return super().tolerance(period) if self._is_regular(period) else 0

    def is_due(self, time: int, period: int, now: int) -> bool:
        """Whether a command for this time is likely to be on its way."""
        tolerance = self.tolerance(period)
        if self._given_up or (not self.stamped and now > time + tolerance):
            return False
        if self.newest is None:
            return True
        expected = self.newest + round(self.interval)
        return (
            self._is_regular(period)
            and self.newest < time - tolerance
            and expected <= time + tolerance
        )

    def give_up(self) -> None:
        """Be due no more until the next message."""
        self._given_up = True

    def begin_unknown(self, time: int) -> None:
        """If no message has come, be NaN from this time until one does."""
        if not self.has_begun:
            self.held, self._given_up = Entry(time, math.nan, 0, 0.0), True

    # These describe the time that the channel has advanced to.

    def begins(self, time: int, period: int) -> int:
        """The time itself if there is a value for it, or else the first that has one."""
        if self._timeout and not self.held:
            return time
        return max((self.held or self.ahead[0]).time - self.tolerance(period), time)

    @property
    def spline(self) -> Spline | None:
        """The trajectory that is being followed, if the command is one."""
        return self.held.value if self.held and isinstance(self.held.value, Spline) else None

    def take(self, time: int, period: int) -> tuple[float, Timing]:
        """For the sample of this time. The timing covers all since the last one."""
        if self.held is None:
            self._steps.add(time, 0.0)
        else:
            self._go_on(self.held, until=time)
        age, pause = (time - self.held.time, self.held.pause) if self.held else (0, 0)
        # The user or the trajectory says what the robot had between the messages.
        is_known = bool(self._timeout or self.spline)
        self.has_ceased = not is_known and self._unbroken >= RATE_MESSAGES and age > self._silence
        standing = Standing.KNOWN if is_known else Standing.SENT
        timing = Timing(
            age / period,
            pause / period,
            *self._steps.merge(time, period),
            Standing.CEASED if self.has_ceased else standing,
        )
        return self._steps.value, timing

    def leave_out(self, time: int, period: int) -> None:
        """In place of `take`, at a time at which the commands do not act."""
        _, timing = self.take(time, period)
        self.has_ceased = False
        if timing.standing != Standing.KNOWN and self._unbroken >= RATE_MESSAGES:
            self._unheeded = self.held

    @property
    def is_awaited(self) -> bool:
        """Whether this command comes regularly, and has not come since the commands act again."""
        return self._unheeded is not None and self._unheeded is self.held

    @property
    def _silence(self) -> float:
        return max(LOST * self.interval, SHORTEST_SILENCE)

    def _is_regular(self, period: int) -> bool:
        return self._steady or self.interval <= ALIKE * period

    def _go_on(self, held: Entry, until: int) -> None:
        """What the command does by itself after its message."""
        if isinstance(held.value, Spline):
            if until > self._followed:
                self._steps.move(self._followed, until, held.value.at(until))
                self._followed = until
        elif self._timeout and until - held.time > self._timeout:
            self._steps.add(held.time + self._timeout, 0.0)
        else:
            self._steps.add(held.time, held.value)

    def _hold(self, entry: Entry) -> None:
        if self.held:
            self._go_on(self.held, until=entry.time)
        self.held, self._followed = entry, entry.time
        value = entry.value
        self._steps.add(entry.time, value.at(entry.time) if isinstance(value, Spline) else value)

    def _append(self, time: int, value: Value) -> None:
        super()._append(time, value)
        self._given_up = False

    def _add_pause(self, pause: int) -> None:
        usual = self.interval
        self._unbroken = self._unbroken + 1 if pause <= self._silence else 0
        super()._add_pause(pause)
        self._steady = self.pauses == 1 or usual / ALIKE <= pause <= ALIKE * usual


def ceased_advice(name: str) -> str:
    return (
        f"{name} came regularly and has ceased, so the model leaves out the time since; if no "
        "command means zero, give --input-timeout or set input_timeout"
    )


class _Steps:
    """Merges an input's steps into one per sample, and keeps the area under the input."""

    def __init__(self) -> None:
        self.value = math.nan
        # The time and the size of each since the last sample.
        self._unmerged: deque[tuple[int, float]] = deque(maxlen=MOST_QUEUED)
        # The last merged step's, and the area by which the input has differed from it since.
        self._phase, self._time, self._area = 0.0, LONG_AGO, 0.0

    def add(self, time: int, value: float) -> None:
        if value != self.value:
            size = value - self.value
            # The first value, and one beside a NaN, has a time all the same.
            self._unmerged.append((time, size if math.isfinite(size) else 0.0))
            self.value = value

    def move(self, start: int, end: int, value: float) -> None:
        """A steady move has the phase and the spread of two half steps at its quarters."""
        quarter = (end - start) // 4
        self.add(start + quarter, (self.value + value) / 2)
        self.add(end - quarter, value)

    def merge(self, time: int, period: int) -> tuple[float, float, float]:
        """The `phase`, the `spread` and the `excess` of this sample's `Timing`."""
        steps = [((at - time) / period, size) for at, size in self._unmerged]
        self._unmerged.clear()
        # Without a step, the input keeps its phase.
        phase, spread = steps[-1][0] if steps else max(self._phase, -1.0), 0.0
        area, self._area = self._area, 0.0
        if len(steps) > 1 and 0 < (total := sum(abs(size) for _, size in steps)) < LARGEST_EXCESS:
            phase = sum(at * abs(size) for at, size in steps) / total
            spread = sum(abs((at - phase) * size) for at, size in steps) / total
            # On either side of the phase, the input's area differs from that of a single step. If
            # all steps go one way, that is ± net · spread / 2, which the spread already stands for.
            # |net| / total is 1 then, and less the more they go back and forth.
            net = sum(size for _, size in steps)
            one_way = abs(net) / total * net * spread / 2
            area += sum(size * (phase - at) for at, size in steps if at < phase) - one_way
            self._area = sum(size * (phase - at) for at, size in steps if at > phase) + one_way
        length = (time - self._time) / period + phase - self._phase
        self._phase, self._time = phase, time
        return phase, spread, area / length if length > 0 else 0.0
