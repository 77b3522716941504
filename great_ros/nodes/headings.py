"""Parameter files that ROS passes over, since they are headed by another node's name."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml


def misheaded_files(arguments: Sequence[str], node: str, known: Collection[str]) -> Iterator[str]:
    """A remark for each file that has parameters like this node's, and none for it."""
    for path in (path for flag, path in pairwise(arguments) if flag == "--params-file"):
        try:
            sections = dict(_sections(yaml.safe_load(Path(path).read_bytes()), ""))
        except (OSError, yaml.YAMLError, RecursionError):
            continue  # ROS has accepted it, and this is only a hint.
        alike = [name for name, values in sections.items() if set(values) & set(known)]
        if alike and not any(_matches(name, node) for name in sections):
            found = ", ".join(f"'{name}'" for name in alike)
            yield f"{path} is headed {found}, so it is ignored; head it '{node}' or '/**'"


def _sections(mapping: Any, name: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    for key, value in mapping.items() if isinstance(mapping, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield name, value
        else:
            yield from _sections(value, f"{name}/{str(key).strip('/')}")


def _matches(heading: str, node: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in heading.split("/")[1:])
    return re.fullmatch(pattern, node) is not None
