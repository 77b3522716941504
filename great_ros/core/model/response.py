"""A pair's figures, as the user gets them."""

import math
from dataclasses import dataclass, field, replace

from great_ros.core.model.elements import GRAVITY, UNITS, Unit

FIGURES = ("gain", "time_constant", "dead_time", "frequency", "damping", "bandwidth")
# How often each kind integrates. Its gain is per sample as often.
INTEGRATORS = {"integrating": 1, "double integrating": 2}
# With a fit below this, the model is only a rough picture of the plant.
ROUGH = 0.7
# A gain is vague if its interval reaches this share of it either way. A time is vague if its
# interval reaches the second share of the whole response's time, and so many samples more.
VAGUE_GAIN, VAGUE_TIME, SAMPLES_MORE = 0.25, 0.5, 2
# With a gain within this of 1, the input is likely a goal for a controller in the robot.
FOLLOWING = 0.15
# How the `reason` of a pair with figures begins, and the two that it can be.
NOT_LINEAR = "not linear"
GAIN_VARIES = f"{NOT_LINEAR}: the gain varies with the input's level, as its interval shows"
UNNAMED_ELEMENTS = f"{NOT_LINEAR}: the data does not show which elements it has"
# The `reason` of a pair whose input cannot be told from the others.
MOVES_TOGETHER = "the input moves together with other inputs"
# The `reason` of a pair of two joints, which is not examined.
INDEPENDENT = "the joints are set to be independent"


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    def times(self, factor: float) -> "Estimate":
        low, high = sorted([factor * self.low, factor * self.high])
        return Estimate(factor * self.value, low, high)

    def covering(self, *values: float) -> "Estimate":
        """The same value, with an interval that holds these too."""
        return Estimate(self.value, min([self.low, *values]), max([self.high, *values]))

    @property
    def error(self) -> float:
        """The longer arm of the interval."""
        return max(self.high - self.value, self.value - self.low)


@dataclass(frozen=True)
class Response:
    """How one output answers one input. Times are in samples, and frequencies per sample.

    docs/model.md explains each `kind`. "no effect" and "unknown" have a `reason` and no figures.
    `fit` is 1 - ‖the free run's error‖ / ‖the output - its mean‖, with all inputs acting.
    If there are `nonlinearities`, the figures describe the linear part behind them.
    """

    kind: str
    gain: Estimate | None = None
    time_constant: Estimate | None = None
    dead_time: Estimate | None = None
    frequency: Estimate | None = None
    damping: Estimate | None = None
    reason: str = ""
    fit: float | None = None
    # By the element's name. Dicts have no hash, so they stay out of a response's.
    nonlinearities: dict[str, Estimate] = field(default_factory=dict, hash=False)
    # ks, kv, ka and kg; and kp, ki and kd.
    feedforward: dict[str, Estimate] | None = field(default=None, hash=False)
    feedback: dict[str, float] | None = field(default=None, hash=False)
    # How the input was read between its messages, and after how long it expires if it does.
    reading: str = ""
    timeout: float | None = None
    bandwidth: Estimate | None = None

    def figures(self) -> dict[str, Estimate]:
        """Those that it has."""
        return {name: estimate for name in FIGURES if (estimate := getattr(self, name))}

    @property
    def follows_its_input(self) -> bool:
        """Whether the output settles at the input's value, as under a servo."""
        settles = self.kind in ("first order", "second order")
        return bool(settles and self.gain and abs(self.gain.value - 1) < FOLLOWING)

    def vague_figures(self, period: float = 1.0) -> list[str]:
        """Those whose intervals are too wide to build on. A sample lasts `period`."""
        gain, lag, dead_time = self.gain, self.time_constant, self.dead_time
        if not (gain and lag and dead_time):
            return []
        # The interval of a gain that varies spans its slopes, which is no doubt.
        most = math.inf if self.reason == GAIN_VARIES else VAGUE_GAIN * abs(gain.value)
        longest = VAGUE_TIME * (lag.value + dead_time.value) + SAMPLES_MORE * period
        limits = {"gain": most, "time_constant": longest, "dead_time": longest}
        estimates = self.figures() | (self.feedforward or {})
        if GRAVITY.name in self.nonlinearities:
            # A joint's damping may be too slight to measure. What must be known is its inertia.
            limits = {"dead_time": longest}
            limits |= {"ka": VAGUE_GAIN * abs(ka.value)} if (ka := estimates.get("ka")) else {}
        return [name for name, limit in limits.items() if estimates[name].error > limit]

    def in_seconds(self, period: float) -> "Response":
        """The same in seconds and hertz. An integrator's gain is then per second."""
        integrators = INTEGRATORS.get(self.kind, 0)
        # The power of the period in each other figure. v is an integrator's rate.
        of_velocity = min(integrators, 1)
        powers = {"kv": of_velocity, "ka": of_velocity + 1, "ki": -1, "kd": 1}
        powers |= {name: -1 for name, unit in UNITS.items() if unit is Unit.INPUT_PER_SAMPLE}

        def converted(figures: dict[str, Estimate]) -> dict[str, Estimate]:
            return {
                name: each.times(period ** powers.get(name, 0)) for name, each in figures.items()
            }

        return replace(
            self,
            nonlinearities=converted(self.nonlinearities),
            feedforward=self.feedforward and converted(self.feedforward),
            feedback=self.feedback
            and {
                name: gain * period ** powers.get(name, 0) for name, gain in self.feedback.items()
            },
            gain=self.gain and self.gain.times(period**-integrators),
            time_constant=self.time_constant and self.time_constant.times(period),
            dead_time=self.dead_time and self.dead_time.times(period),
            timeout=self.timeout and self.timeout * period,
            frequency=self.frequency and self.frequency.times(1 / period),
            bandwidth=self.bandwidth and self.bandwidth.times(1 / period),
        )


def unknown(reason: str) -> Response:
    return Response("unknown", reason=reason)
