"""A pair's figures, as the user gets them."""

from dataclasses import dataclass, replace

FIGURES = ("gain", "time_constant", "dead_time", "frequency", "damping")
# How often each kind integrates. Its gain is per sample as often.
INTEGRATORS = {"integrating": 1, "double integrating": 2}
# With a fit below this, a linear model is only a rough picture of the plant.
ROUGH = 0.7


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, factor * self.low, factor * self.high)


@dataclass(frozen=True)
class Response:
    """How one output answers one input. Times are in samples, and frequencies per sample.

    docs/model.md explains each `kind`. "no effect" and "unknown" have a `reason` and no figures.
    `fit` is 1 - ‖the free run's error‖ / ‖the output - its mean‖, with all inputs acting.
    """

    kind: str
    gain: Estimate | None = None
    time_constant: Estimate | None = None
    dead_time: Estimate | None = None
    frequency: Estimate | None = None
    damping: Estimate | None = None
    reason: str = ""
    fit: float | None = None

    def figures(self) -> dict[str, Estimate | None]:
        return {name: getattr(self, name) for name in FIGURES}

    def in_seconds(self, period: float) -> "Response":
        """The same in seconds and hertz. An integrator's gain is then per second."""
        return replace(
            self,
            gain=self.gain and self.gain.times(period ** -INTEGRATORS.get(self.kind, 0)),
            time_constant=self.time_constant and self.time_constant.times(period),
            dead_time=self.dead_time and self.dead_time.times(period),
            frequency=self.frequency and self.frequency.times(1 / period),
        )
