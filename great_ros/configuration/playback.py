"""How replay.launch.py plays a bag, so that the identifier alone hears it.

A bag has the robot's commands, and a robot on the network would obey them. So only the
identifier's topics are played, each under a new name, and the identifier is given the same names.
"""

from pathlib import Path

import yaml

from great_ros.configuration.headings import applies, sections
from great_ros.errors import FileError
from great_ros.signals.expressions import parse
from great_ros.signals.paths import Signal

PREFIX = "/replay"
# Receive times are only as fine as the clock, which is published so often a second.
CLOCK_RATE = "500"
# Seconds for the node to start and find the player's topics.
DELAY = "4"


def remappings(params_file: Path, namespace: str) -> dict[str, str]:
    """By recorded name, the name under which a topic is played."""
    namespace = "/".join(["", *filter(None, namespace.split("/"))])
    node = f"{namespace}/identifier"
    leaves = [leaf for signal in _signals(params_file, node) for leaf in parse(signal).leaves()]
    topics = [*(Signal.parse(leaf).topic for leaf in leaves), "~/input_plan", "/clock"]
    names = [topic.replace("~", node) for topic in topics]
    full_names = [name if name.startswith("/") else f"{namespace}/{name}" for name in names]
    return {name: PREFIX + name for name in full_names}


def play_command(bag: str, rate: str, renamed: dict[str, str]) -> list[str]:
    # The player makes the clock, and one that was recorded would contradict it.
    topics = [name for name in renamed if name != "/clock"]
    rules = [f"{name}:={new_name}" for name, new_name in renamed.items()]
    timing = ["--rate", rate, "--clock", CLOCK_RATE, "--delay", DELAY]
    return ["ros2", "bag", "play", bag, *timing, "--topics", *topics, "--remap", *rules]


def _signals(params_file: Path, node: str) -> list[str]:
    """The signals under each heading that applies to the node."""
    try:
        found = sections(params_file.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise FileError(f"cannot read {params_file}: {error}") from error
    given = [
        (name, parameter.value)
        for heading, parameters in found.items()
        for name, parameter in parameters.items()
        if name in ("inputs", "outputs", "engaged") and applies(heading, node)
    ]
    if all(name == "engaged" for name, _ in given):
        raise FileError(f"{params_file} has no inputs and outputs for {node}")
    entries = (each.value if isinstance(each, yaml.SequenceNode) else [each] for _, each in given)
    return [str(entry.value) for group in entries for entry in group if entry.value]
