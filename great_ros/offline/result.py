"""What a replay has found. The verdict, the report and the command's output all read this."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.model import Model
from great_ros.core.results import BasisDistance
from great_ros.core.settings import Settings
from great_ros.offline.input_advice import InputAdvice
from great_ros.offline.own_fits import OwnFit
from great_ros.offline.replay import MODES, OURS, UNPLANNED
from great_ros.offline.scores import Score
from great_ros.signals.figures import Pair, TimeUnit
from great_ros.signals.health import Finding


@dataclass(frozen=True)
class Fitted:
    """A model with all the data that it was given. It rests on that from `start` to `end`."""

    model: Model
    data: list[Dataset]
    start: float
    end: float
    pairs: list[Pair]
    # Empty unless there are several.
    recordings: list[OwnFit]

    @property
    def states(self) -> int:
        return len(self.model.state_space().A)


@dataclass(frozen=True)
class Result:
    """The fields are the JSON's keys, which docs/command.md explains. Times are in `time_unit`."""

    samples: int
    scored: int
    sample_period: float
    time_unit: TimeUnit
    inputs: list[str]
    outputs: list[str]
    unplanned_inputs: str
    interpolated_inputs: bool
    # By the method's name, and then by each of MODES. The latter is empty if nothing was scored.
    methods: dict[str, dict[str, Score]]
    influence: list[float]
    no_effect_share: float
    model: Fitted | None
    model_failure: str
    # On the sample period.
    advice: str
    input_advice: InputAdvice | None
    order: int | None
    radius: float | None
    radius_advice: str
    certified_radius: float | None
    certificate: str
    # The share of the time in each of the node's states.
    states: dict[str, float]
    excited_share: float
    constant_inputs: list[str]
    events: dict[str, int]
    # None without a reference.
    health: list[Finding] | None
    basis_distance: BasisDistance | None
    settings: Settings

    @property
    def pairs(self) -> list[Pair]:
        return self.model.pairs if self.model else []

    @property
    def recordings(self) -> list[OwnFit]:
        return self.model.recordings if self.model else []

    @property
    def dead_outputs(self) -> list[str]:
        """Those of independent joints that were never scored, while others were."""
        if not self.scored:
            return []
        ratios = self.methods[OURS][MODES[0]].error_to_hold_by_output
        return [name for name, ratio in zip(self.outputs, ratios, strict=True) if ratio is None]

    @property
    def unplanned_mode(self) -> str:
        """The one of MODES that a node without a plan would have."""
        return MODES[UNPLANNED[self.unplanned_inputs]]

    def as_json(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {
            "time_unit": self.time_unit.value,
            "methods": {
                name: {mode: _without_none(asdict(score)) for mode, score in scores.items()}
                for name, scores in self.methods.items()
            },
            "influence": [
                None if name in self.dead_outputs else share
                for name, share in zip(self.outputs, self.influence, strict=True)
            ],
            "model": self.model and self._model_as_json(self.model),
            "input_advice": self.input_advice and asdict(self.input_advice),
            "health": [asdict(each) for each in self.health] if self.health else None,
            "basis_distance": self.basis_distance and asdict(self.basis_distance),
            "settings": {
                name: None if value == math.inf else value
                for name, value in asdict(self.settings).items()
            },
        }

    def _model_as_json(self, fitted: Fitted) -> dict[str, Any]:
        return {
            "start": fitted.start,
            "end": fitted.end,
            "samples": fitted.model.samples,
            "states": fitted.states,
            "source": fitted.model.source,
            "regressed_outputs": fitted.model.regressed_outputs,
            "responses": [asdict(pair) for pair in fitted.pairs],
            "recordings": [asdict(each) for each in fitted.recordings],
        }


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
