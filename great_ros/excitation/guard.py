"""The signals that must be in order for a run to start, and to go on."""

import math

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.excitation.readings import Readings

OUTPUT, DEAD_MAN = "the output", "the dead-man signal"


class Guard:
    """Ask it after every message, so that one bad value is enough."""

    def __init__(self, settings: ExcitationSettings, readings: Readings) -> None:
        self._readings, self._dead_man = readings, settings.dead_man
        unbounded = [math.inf] * len(settings.outputs)
        limits, bands = settings.output_limits or unbounded, settings.output_bands or unbounded
        self._outputs = list(zip(settings.outputs, limits, bands, strict=True))
        # By name, the outputs' values when the run began; None between runs.
        self._centres: dict[str, float] | None = None

    def begin_run(self, now: float) -> None:
        self._centres = self.outputs(now)

    def end_run(self) -> None:
        self._centres = None

    def outputs(self, now: float) -> dict[str, float]:
        return {
            name: value
            for signal, _, _ in self._outputs
            for name, value in self._readings.values(signal, OUTPUT, now).items()
        }

    def objection(self, now: float) -> str:
        """Why the robot must not be moved now; empty if all is well."""
        try:
            return self._output_objection(now) or self._dead_man_objection(now)
        except SignalError as error:
            return str(error)

    def _output_objection(self, now: float) -> str:
        for signal, limit, band in self._outputs:
            for name, value in self._readings.values(signal, OUTPUT, now).items():
                if abs(value) > limit:
                    return f"{OUTPUT} {name} is {value:.4g}, beyond its limit of {limit:g}"
                # A slice can gain elements in a run, as when two publishers share its topic.
                centre = value if self._centres is None else self._centres.setdefault(name, value)
                if abs(value - centre) > band:
                    return (
                        f"{OUTPUT} {name} has gone from {centre:.4g} to {value:.4g}, "
                        f"beyond its band of {band:g}"
                    )
        return ""

    def _dead_man_objection(self, now: float) -> str:
        if self._dead_man:
            for name, value in self._readings.values(self._dead_man, DEAD_MAN, now).items():
                if value <= 0:
                    return f"{DEAD_MAN} {name} is released"
        return ""
