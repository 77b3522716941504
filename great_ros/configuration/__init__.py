"""All of the identifier node's parameters, which the command line shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from great_ros.configuration.nodes import NodeSettings
from great_ros.core.settings import Settings
from great_ros.declaration import Declaration, Declared, setting
from great_ros.signals.settings import SignalSettings


@dataclass(frozen=True)
class Preset(Declared):
    preset: str = setting(
        "default",
        "What the settings below start from: our defaults, or those of the paper's airplane.",
        choices=("default", "paper"),
    )
    unplanned_inputs: str = setting(
        "forecast",
        "What the coming inputs are taken to be where no plan covers them: a `forecast` from their "
        "past, or with `hold` their last value. The paper preset has `hold`.",
        choices=("forecast", "hold"),
    )


@dataclass(frozen=True)
class Configuration:
    signals: SignalSettings
    preset: Preset
    model: Settings
    node: NodeSettings

    @staticmethod
    def declarations() -> dict[str, Declaration]:
        groups = (SignalSettings, Preset, Settings, NodeSettings)
        return {name: each for group in groups for name, each in group.declarations().items()}

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "Configuration":
        holds = {"unplanned_inputs": "hold"} if values.get("preset") == "paper" else {}
        preset = Preset.pick({**holds, **values})
        changes = {name: values[name] for name in Settings.declarations() if name in values}
        model = Settings.paper(**changes) if preset.preset == "paper" else Settings(**changes)
        signals = replace(SignalSettings.pick(values), independent=model.independent)
        return cls(signals, preset, model, NodeSettings.pick(values))

    @property
    def groups(self) -> tuple[Declared, ...]:
        return self.signals, self.preset, self.model, self.node
