"""Print docs/parameters.md from the settings' declarations; `make reference` writes it."""

from great_ros.configuration import Preset
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.configuration.nodes import AirplaneSettings, NodeSettings
from great_ros.core.settings import Settings
from great_ros.declaration import Declared
from great_ros.signals.settings import SignalSettings

INTRODUCTION = """# Parameters

The identifier needs only `inputs` and `outputs`. Beyond those, most users touch only
`sample_period`, `horizon`, `input_timeout` and `independent`.

Those of the first two tables are also flags of `great replay` and `great tune`, with dashes for
the underscores. The nodes read their parameters once, at start, and exit with status 2 on a bad
value. Some [sizes are limited](limits.md) too. `make reference` writes this page."""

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
