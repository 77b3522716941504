"""The samples' times: their period, where they start, and how they keep to the outputs' beat.

Times are in nanoseconds.
"""

from collections.abc import Sequence

from great_ros.signals.channel import ALIKE, MEMORY, MOST_QUEUED, RATE_MESSAGES
from great_ros.signals.output import Output
from great_ros.signals.rate import PhaseLock, measure_interval, measure_phase, round_period
from great_ros.signals.settings import SECOND, SignalSettings

# Outputs that repeat their values are watched this long for a slower sensor behind them.
WATCHING = 4 * SECOND
# They may have one while each value comes about twice or more.
LEAST_REPEATS = 1.9
# An output whose interval is off the period by a share in this range was meant to match it.
NEAR_MISS = (0.01, 0.2)
# In periods: an output is too slow for the grid above the first, and its sensor above the second,
# which allows for a roughly measured interval.
SLOW_OUTPUT, SLOW_SENSOR = 2.0, 1.8
# No sample is made while every output's interval is above this many periods. That is watched for
# so many messages, since those that a period was measured on may have come in one burst.
FAR_TOO_SLOW, TRIAL_MESSAGES = 10, 4 * RATE_MESSAGES
# A rate that is further than this share from the period is another one, and is not followed.
MOST_CORRECTION = 0.03


class Grid:
    """A given period is kept exactly. Without one, the grid follows the slowest output."""

    def __init__(self, outputs: Sequence[Output], settings: SignalSettings) -> None:
        self._all_outputs, self._is_given = outputs, settings.sample_period > 0
        self.period = round(settings.sample_period * SECOND)
        # Why the period is of no use, or "". With `max_gap`, the outputs are meant to be far apart.
        self.refusal, self._has_suited = "", settings.max_gap > 0
        # The next sample's; None until the grid has started.
        self.time: int | None = None
        # What was decided about the period and may surprise.
        self.advice: list[str] = []
        # The slowest output, once that is known.
        self._pacemaker: Output | None = None
        self._phase_lock = PhaseLock()

    @property
    def outputs(self) -> list[Output]:
        """Those that have a say in the times. There is always one."""
        return [output for output in self._all_outputs if not output.is_silent]

    def suggest(self, period: int) -> None:
        """Begin with this period in place of a measured one."""
        self.period = self.period or period

    def restart(self) -> None:
        self.time, self._phase_lock = None, PhaseLock()

    def start(self, final: bool) -> None:
        """Set the first time, unless more messages must come. `final` says that none will."""
        outputs = self.outputs
        if not all(output.ahead for output in outputs):
            return
        first = max(output.ahead[0].time for output in outputs)
        if self.period:
            self.time = first
        elif min(len(output.ahead) for output in outputs) >= (2 if final else RATE_MESSAGES) and (
            final or not any(map(_may_repeat, outputs))
        ):
            self._start_on_beat(first)

    def step(self, time: int) -> None:
        """Go on from the sample of this time."""
        lacks_pace = self._pacemaker is None or self._pacemaker.is_silent
        if lacks_pace and all(output.pauses for output in self.outputs):
            self._follow(max(self.outputs, key=lambda output: output.interval))
        correction = 0 if self._is_given else self._correction(time)
        self.time = time + self.period + correction

    def skip(self, time: int, until: int) -> int:
        """Go to the first time from `until` on. Return how many samples that leaves out."""
        skipped = -((time - until) // self.period)
        # After a gap, the messages may be on another phase.
        self.time, self._phase_lock = time + skipped * self.period, PhaseLock()
        return skipped

    def suits_outputs(self) -> bool:
        """False if the samples would do little but repeat each other."""
        if self._has_suited:
            return True
        fastest = min(self.outputs, key=lambda output: output.interval)
        suits = fastest.interval <= FAR_TOO_SLOW * self.period
        self._has_suited = suits and fastest.pauses > TRIAL_MESSAGES
        self.refusal = ""
        if not suits and fastest.pauses >= RATE_MESSAGES:
            self.refusal = (
                f"the period of {self.period / SECOND:.2g} s is far below the outputs' spacing; "
                f"set sample_period to {fastest.interval / SECOND:.2g} or more"
            )
        return suits

    def remark(self) -> str:
        """What is odd about the period, or ""."""
        slowest, period = max(self.outputs, key=lambda output: output.interval), self.period
        sensor = max(output.sensor_interval() or 0 for output in self.outputs)
        if slowest.pauses > RATE_MESSAGES and slowest.interval > SLOW_OUTPUT * period:
            return (
                f"an output comes only every {slowest.interval / SECOND:.2g} s, so samples "
                "repeat; raise sample_period"
            )
        if sensor > SLOW_SENSOR * period:
            return f"an output repeats its values; try sample_period {sensor / SECOND:.2g}"
        if interval := self._near_miss():
            fate = "repeated" if interval > period else "dropped"
            cure = "0" if self._is_given else f"{interval / SECOND:.3g}"
            return (
                f"an output comes every {interval / SECOND:.3g} s and a sample every "
                f"{period / SECOND:.3g} s, so values are {fate} now and then; try "
                f"sample_period {cure}"
            )
        return ""

    def _start_on_beat(self, first: int) -> None:
        """That of the slowest output, or of a sensor whose values an output repeats."""
        times = {output: [entry.time for entry in output.ahead] for output in self.outputs}
        intervals = {output: measure_interval(own) for output, own in times.items()}
        slowest = max(times, key=lambda output: intervals[output].value)
        repeating = max(times, key=lambda output: output.sensor_interval() or 0)
        if (repeating.sensor_interval() or 0) > ALIKE * intervals[slowest].value:
            self._start_on_sensor([time for time, _ in repeating.changes], first)
            return
        self.period = round_period(intervals[slowest])
        self.time = self._on_beat(times[slowest][:RATE_MESSAGES], first)
        self._follow(slowest)

    def _start_on_sensor(self, change_times: list[int], first: int) -> None:
        self.period = period = round_period(measure_interval(change_times))
        mean = self._on_beat(change_times, first)
        # A new value shows with the next message, so some come late. The grid waits for the latest.
        delays = [(time - mean + period // 2) % period - period // 2 for time in change_times]
        self.time = mean + max(delays)
        self.advice.append(
            f"an output repeats its values, so the period is its sensor's: {period / SECOND:.3g} s"
        )

    def _on_beat(self, times: list[int], near: int) -> int:
        return near + round(measure_phase([time - near for time in times], self.period).offset)

    def _follow(self, pacemaker: Output) -> None:
        self._pacemaker = pacemaker
        pacemaker.start_meter()

    def _correction(self, time: int) -> int:
        """Keep the period at the pacemaker's rate, and return how far to move towards its phase."""
        pacemaker = self._pacemaker
        # A grid that takes only every few messages, as for a slower sensor, has none to lie on.
        if not (pacemaker and pacemaker.held) or self.period >= ALIKE * pacemaker.interval:
            return 0
        if pacemaker.meter and (interval := pacemaker.meter.interval):
            # Periods are whole nanoseconds.
            error = abs(interval.value - self.period)
            if interval.uncertainty + 1 < error <= MOST_CORRECTION * self.period:
                self.period = round_period(interval)
        return self._phase_lock.correction(pacemaker.held.time - time, self.period)

    def _near_miss(self) -> float | None:
        """The slowest output's interval, if it is close to the period and yet plainly another."""
        if not (self._pacemaker and self._pacemaker.meter and self._pacemaker.meter.interval):
            return None
        interval, uncertainty = self._pacemaker.meter.interval
        miss = (abs(interval - self.period) - uncertainty) / interval
        return interval if NEAR_MISS[0] < miss < NEAR_MISS[1] else None


def _may_repeat(output: Output) -> bool:
    """Whether more messages could show a slower sensor."""
    count, changes = len(output.ahead), len(output.changes)
    waited = output.ahead[-1].time - output.ahead[0].time
    few_changes = changes < min(MEMORY, count / LEAST_REPEATS)
    return few_changes and waited < WATCHING and count < MOST_QUEUED / 2
