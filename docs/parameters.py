"""Print docs/parameters.md from the settings' declarations; `make reference` writes it."""

from great_ros.configuration import Preset
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.configuration.nodes import AirplaneSettings, NodeSettings
from great_ros.core.settings import Settings
from great_ros.declaration import Declared
from great_ros.signals.settings import SignalSettings

INTRODUCTION = """# Parameters

A setting has one name: as a ROS parameter, as a key in the YAML file, as a field of `Settings`,
and with dashes as a flag of `great replay` and `great tune`. The nodes read them once, at start.
Each node refuses a bad value by name and exits with status 2. A key that is nearly right gets a
warning from the node, and any unknown key is an error for `great`.

Some [sizes are limited](install.md#size-limits) too. `make reference` writes this page."""

SECTIONS: dict[str, list[type[Declared]]] = {
    "Signals": [SignalSettings],
    "Model": [Preset, Settings],
    "The identifier node only": [NodeSettings],
    "The excitation node": [ExcitationSettings],
    "The airplane node": [AirplaneSettings],
}


def written(value: object) -> str:
    """A value as YAML spells it."""
    return {"()": "[]", "": '""', "inf": ".inf"}.get(str(value), str(value).lower())


print(INTRODUCTION)
for title, groups in SECTIONS.items():
    print(f"\n## {title}\n\n| Name | Default | Allowed | Meaning |\n|---|---|---|---|")
    for group in groups:
        for name, each in group.declarations().items():
            print(f"| `{name}` | `{written(each.default)}` | {each.allowed} | {each.description} |")
