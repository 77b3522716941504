"""An output's health with its name, its times in a `TimeUnit`, and in words."""

from dataclasses import dataclass
from typing import Any

from great_ros.core.results import Health

CAUSES = {
    "load": "another load",
    "friction": "another friction",
    "delay": "another delay",
    "strength": "a motor of another strength",
}


@dataclass(frozen=True)
class Finding:
    """The fields are the keys of the JSON and of ~/health, which docs/health.md explains."""

    output: str
    differs: bool
    since: float | None
    deviation: float | None
    difference: float | None
    integrates: bool
    cause: str
    judged: float
    not_judged: str

    @classmethod
    def of(cls, output: str, health: Health, since: float | None, period: float) -> "Finding":
        difference = health.difference
        if difference and health.integrates:
            difference /= period
        fields: dict[str, Any] = vars(health) | {"since": since, "difference": difference}
        return cls(output, **fields)

    def how_it_differs(self, since: str, rate: str) -> str:
        """`since` names the time, and `rate` is the unit of a change, such as "per s"."""
        size = f"{self.difference:.2g}" + (f" {rate}" if self.integrates else "")
        cause = f"it looks like {CAUSES[self.cause]}" if self.cause else "the cause is not clear"
        return f"differs since {since}, by {size} on average; {cause}"
