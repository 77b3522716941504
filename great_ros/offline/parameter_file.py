"""The node's YAML parameter file."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from great_ros.configuration import Configuration
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.configuration.headings import SECTION, Parameter, applies, sections
from great_ros.configuration.nodes import AirplaneSettings
from great_ros.errors import FileError, UsageError, suggest
from great_ros.offline.text import read_text

_OF_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
_OF_OTHER_NODES = {*AirplaneSettings.declarations(), *ExcitationSettings.declarations()} - set(
    Configuration.declarations()
)
_TRUTHS = dict.fromkeys(("y", "yes", "on"), True) | dict.fromkeys(("n", "no", "off"), False)
_WORDS: dict[str, Any] = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS |= {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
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
        found = sections(text)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = _odd_space("".join(lines[mark.line : mark.line + 1])) if mark else ""
        raise FileError(
            f"{path}{where}: not valid YAML: {cause or getattr(error, 'problem', error)}"
        ) from error

    checked = {}
    for heading in _headings_of_identifier(path, found, warn):
        for key, (number, value) in found[heading].items():
            if key.split(".")[0] in _OF_ROS or key in _OF_OTHER_NODES:
                continue
            try:
                checked[key] = _checked(key, _typed(value))
            except UsageError as error:
                cause = _odd_space("".join(lines[number - 1 : number])) or _quotes(key, value)
                raise UsageError(
                    f"{path}, line {number}: {error}" + f"; {cause}" * bool(cause)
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


def _headings_of_identifier(
    path: Path, found: dict[str, dict[str, Parameter]], warn: Callable[[str], None]
) -> list[str]:
    """The command does not know the node's name, so it takes that from the file."""
    if not found:
        raise FileError(f"{path} has no parameters; they belong under '/**:' and then '{SECTION}:'")
    shared = [heading for heading in found if heading.endswith("*")]
    own = [heading for heading in found if heading.endswith("/identifier")]
    own = own or [
        heading
        for heading, names in found.items()
        if heading not in shared and "outputs" in names and "amplitudes" not in names
    ]
    if len(own) > 1 or not (shared or own or len(found) == 1):
        raise FileError(
            f"{path}: cannot tell which node is the identifier: {', '.join(own or found)}"
        )
    for heading in shared if own and "*" not in own[0] else ():
        if not applies(heading, own[0]):
            warn(f"{path}: using '{heading}' too, though ROS would not give that to '{own[0]}'")
    return [heading for heading in found if heading in shared + own] or list(found)


def _typed(node: yaml.Node | None) -> Any:
    """A value as ROS types it: 1e-3 is a number, and 1:30 is text."""
    if isinstance(node, yaml.SequenceNode):
        return [
            _typed_text(item) if isinstance(item, yaml.ScalarNode) else [] for item in node.value
        ]
    return _typed_text(node) if isinstance(node, yaml.ScalarNode) else {}


def _typed_text(node: yaml.ScalarNode) -> Any:
    text = node.value
    if node.style:
        return text
    if re.fullmatch(r"[-+]?[.\d][-+.\w]*", text, re.ASCII):
        for number in (int, lambda text: int(text, 0), float):
            with suppress(ValueError):
                return number(text)
    return _WORDS.get(text.lower(), text)


def _checked(key: str, value: Any) -> Any:
    declarations = Configuration.declarations()
    if key not in declarations:
        raise UsageError(f"unknown parameter '{key}'; {suggest(key, declarations)}")
    if value is None:
        raise UsageError(f"{key} has no value")
    return declarations[key].check(key, _as_ros_reads(value, declarations[key].default))


def _odd_space(line: str) -> str:
    if not (found := re.search(_ODD_SPACE, line)):
        return ""
    kind = unicodedata.name(found[0]).lower().replace("no-break", "non-breaking")
    return f"the line has a {kind} (U+{ord(found[0]):04X}); replace it with a plain space"


def _quotes(key: str, node: yaml.Node) -> str:
    """Advice, if the value would do without its quotes."""
    if getattr(node, "style", None) not in ("'", '"'):
        return ""
    try:
        _checked(key, _typed(yaml.compose(node.value, yaml.SafeLoader)))
    except (yaml.YAMLError, ValueError):
        return ""
    return f"the quotes make it text, so write {key}: {node.value}"


def _as_ros_reads(value: Any, default: Any) -> Any:
    if isinstance(default, bool) and isinstance(value, str):
        return _TRUTHS.get(value.lower(), value)
    if isinstance(default, tuple) and isinstance(value, list):
        # A table's columns may be given by number.
        return [str(item) if type(item) is int else item for item in value]
    return value
