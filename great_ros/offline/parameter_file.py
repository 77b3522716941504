"""The node's YAML parameter file."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, YAMLError

from great_ros.configuration import Configuration
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.configuration.nodes import AirplaneSettings
from great_ros.errors import FileError, UsageError, suggest
from great_ros.offline.text import read_text

SECTION = "ros__parameters"
_OF_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
_OF_OTHER_NODES = {*AirplaneSettings.declarations(), *ExcitationSettings.declarations()} - set(
    Configuration.declarations()
)
_TRUTHS = dict.fromkeys(("y", "yes", "on"), True) | dict.fromkeys(("n", "no", "off"), False)
# Web pages and word processors put these in. YAML takes them for letters.
_ODD_SPACE = "[\xa0\u2000-\u200b\u202f\u205f\u3000]"
_QUOTE_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(^|[ \t])#.*""")


def read_parameters(path: Path, warn: Callable[[str], None], encoding: str = "") -> dict[str, Any]:
    """Return the checked values that the file gives the identifier."""
    text = read_text(path, warn, encoding)
    lines = [_QUOTE_OR_COMMENT.sub("", line) for line in text.split("\n")]
    # In the indentation or around a colon, one can hide a parameter without any error.
    for number, line in enumerate(lines, 1):
        if re.search(rf"^[- ]*{_ODD_SPACE}|^ *[\w./*]*(:{_ODD_SPACE}|{_ODD_SPACE} *:)", line):
            raise FileError(f"{path}, line {number}: {_odd_space(line)}")
    try:
        document = YAML(typ="safe", pure=True).load(text)
        sections = dict(_sections(document, ""))
    except (YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        cause = _odd_space("".join(lines[mark.line : mark.line + 1])) if mark else ""
        raise FileError(
            f"{path}{place}: not valid YAML: {cause or getattr(error, 'problem', error)}"
        ) from error
    if not sections:
        raise FileError(f"{path} has no parameters; they belong under '/**:' and then '{SECTION}:'")
    shared = [name for name in sections if name.endswith("*")]
    own = [name for name in sections if name.endswith("/identifier")]
    own = own or [
        name
        for name, values in sections.items()
        if name not in shared and "outputs" in values and "amplitudes" not in values
    ]
    if len(own) > 1 or not (shared or own or len(sections) == 1):
        raise FileError(
            f"{path}: cannot tell which node is the identifier: {', '.join(own or sections)}"
        )

    checked = {}
    for name in [name for name in sections if name in shared + own] or sections:
        for key, value in sections[name].items():
            if str(key).split(".")[0] in _OF_ROS or key in _OF_OTHER_NODES:
                continue
            try:
                checked[key] = _checked(key, value)
            except UsageError as error:
                pair = _node_pairs(YAML(typ="safe", pure=True).compose(text), "").get((name, key))
                if pair is None:
                    raise UsageError(f"{path}: {error}") from None
                line = pair[0].start_mark.line
                cause = _odd_space(lines[line]) or _quotes(key, pair[1])
                raise UsageError(
                    f"{path}, line {line + 1}: {error}" + f"; {cause}" * bool(cause)
                ) from None
    return checked


def format_parameters(values: Mapping[str, Any], comments: list[str]) -> str:
    """The text of a file that the node loads, with each parameter's description."""
    lines = [f"# {' '.join(comment.split())}" for comment in comments] + ["/**:", f"  {SECTION}:"]
    for name, declaration in Configuration.declarations().items():
        if name in values:
            value = values[name]
            text = ".inf" if value == math.inf else json.dumps(value, ensure_ascii=False)
            if isinstance(value, float) and "e" in text and "." not in text:
                # Without a point, YAML 1.1 takes an exponent for a string.
                text = text.replace("e", ".0e")
            lines += [f"    # {declaration.description}", f"    {name}: {text}"]
    return "\n".join(lines) + "\n"


def _sections(mapping: Any, name: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    if not isinstance(mapping, dict):
        return
    for key, value in mapping.items():
        if key == SECTION and name and isinstance(value, dict):
            yield name, value
        elif isinstance(value, dict):
            yield from _sections(value, f"{name}/{str(key).strip('/')}")
        elif SECTION in mapping and key != SECTION:
            raise ValueError(f"'{key}' stands beside {SECTION}; indent it further")


def _checked(key: Any, value: Any) -> Any:
    declarations = Configuration.declarations()
    if key not in declarations:
        raise UsageError(f"unknown parameter '{key}'; {suggest(str(key), declarations)}")
    if value is None:
        raise UsageError(f"{key} has no value")
    return declarations[key].check(key, _as_ros_reads(value, declarations[key].default))


def _node_pairs(mapping: Any, name: str) -> dict[tuple[str, str], Any]:
    """By section and parameter, the parser's nodes for its key and value, which know their line."""
    found: dict[tuple[str, str], Any] = {}
    for key, value in mapping.value if isinstance(mapping, MappingNode) else ():
        if key.value == SECTION and isinstance(value, MappingNode):
            found |= {(name, str(pair[0].value)): pair for pair in value.value}
        else:
            found |= _node_pairs(value, f"{name}/{str(key.value).strip('/')}")
    return found


def _odd_space(line: str) -> str:
    if not (found := re.search(_ODD_SPACE, line)):
        return ""
    kind = unicodedata.name(found[0]).lower().replace("no-break", "non-breaking")
    return f"the line has a {kind} (U+{ord(found[0]):04X}); replace it with a plain space"


def _quotes(key: Any, node: Any) -> str:
    """Advice, if the value would do without its quotes."""
    if getattr(node, "style", None) not in ("'", '"'):
        return ""
    try:
        _checked(key, YAML(typ="safe", pure=True).load(node.value))
    except (YAMLError, ValueError):
        return ""
    return f"the quotes make it text, so write {key}: {node.value}"


def _as_ros_reads(value: Any, default: Any) -> Any:
    if isinstance(default, bool) and isinstance(value, str):
        return _TRUTHS.get(value.lower(), value)
    if isinstance(default, tuple) and isinstance(value, list):
        # A table's columns may be given by number.
        return [str(item) if type(item) is int else item for item in value]
    return value
