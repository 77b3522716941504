"""The headings of a ROS parameter file, and which nodes they apply to."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import yaml

SECTION = "ros__parameters"


class Parameter(NamedTuple):
    line: int
    # As it is written, since PyYAML would type it otherwise than ROS does.
    value: yaml.Node


def sections(text: str | bytes) -> dict[str, dict[str, Parameter]]:
    """The parameters under each heading, such as '/**'. Raise YAMLError with the line."""
    return dict(_sections(yaml.compose(text, yaml.SafeLoader), ""))


def applies(heading: str, node: str) -> bool:
    """Whether ROS gives the node with this full name the parameters under the heading."""
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in heading.split("/")[1:])
    return re.fullmatch(pattern, node) is not None


def misheaded_files(arguments: Sequence[str], node: str, known: Collection[str]) -> Iterator[str]:
    """A remark for each file that has parameters like this node's, and none for it."""
    for path in (path for flag, path in pairwise(arguments) if flag == "--params-file"):
        try:
            found = sections(Path(path).read_bytes())
        except (OSError, yaml.YAMLError, RecursionError):
            continue  # ROS has accepted it, and this is only a hint.
        alike = [heading for heading, names in found.items() if set(names) & set(known)]
        if alike and not any(applies(heading, node) for heading in found):
            listed = ", ".join(f"'{heading}'" for heading in alike)
            yield (
                f"{path} is headed {listed}, so it is ignored; start the node under that name or "
                f"namespace, or head it '{node}' or '/**'"
            )


def _sections(
    mapping: yaml.Node | None, heading: str
) -> Iterator[tuple[str, dict[str, Parameter]]]:
    entries = _entries(mapping)
    for key, (_, value) in entries.items():
        if key == SECTION and heading and isinstance(value, yaml.MappingNode):
            yield heading, _entries(value)
        elif isinstance(value, yaml.MappingNode):
            yield from _sections(value, f"{heading}/{key.strip('/')}")
        elif SECTION in entries and key != SECTION:
            raise _error(f"'{key}' stands beside {SECTION}; indent it further", value)


def _entries(mapping: yaml.Node | None) -> dict[str, Parameter]:
    if not isinstance(mapping, yaml.MappingNode):
        return {}
    merged: dict[str, Parameter] = {}
    own: dict[str, Parameter] = {}
    for key, value in mapping.value:
        if key.value == "<<":
            for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                merged = _entries(other) | merged
        elif str(key.value) in own:
            raise _error(f"'{key.value}' is given twice", key)
        else:
            own[str(key.value)] = Parameter(key.start_mark.line + 1, value)
    return merged | own


def _error(problem: str, node: yaml.Node) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
