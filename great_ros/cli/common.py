"""Options and output that several commands share."""

import argparse
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from great_ros.atomic import check_target, real_path, writing
from great_ros.configuration import Configuration
from great_ros.configuration.nodes import NodeSettings
from great_ros.declaration import Declaration
from great_ros.errors import FileError
from great_ros.offline.bag_output import is_replay_output
from great_ros.offline.parameter_file import read_parameters
from great_ros.offline.progress import printable, warn
from great_ros.offline.sources import ReadOptions
from great_ros.offline.sources.bag_files import is_bag
from great_ros.offline.sources.table_set import table_files
from great_ros.offline.sources.time_units import NANOSECONDS


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--msg-dir",
        action="append",
        type=Path,
        default=[],
        metavar="FOLDER",
        help="folder with the .msg files of custom types",
    )
    group.add_argument(
        "--time",
        default="",
        metavar="COLUMN",
        help="a table's time column, several that add up as in sec,nanosec, or 'none'",
    )
    group.add_argument(
        "--time-unit",
        default="",
        choices=list(NANOSECONDS),
        metavar="UNIT",
        help=f"of a table's time column: {', '.join(NANOSECONDS)}; by default from name and size",
    )
    group.add_argument(
        "--encoding", default="", help="of text files that are not Unicode, such as cp1251"
    )
    group.add_argument(
        "--decimal",
        default="",
        choices=[".", ","],
        metavar="MARK",
        help="a table's decimal mark, '.' or ',', where it is ambiguous",
    )


def reading(options: argparse.Namespace, on_warning: Callable[[str], None] = warn) -> ReadOptions:
    return ReadOptions(
        tuple(options.msg_dir),
        options.time,
        options.encoding,
        options.decimal,
        on_warning,
        options.time_unit,
    )


def add_setting(group: Any, name: str, declaration: Declaration, **more: Any) -> None:
    flag, default = "--" + name.replace("_", "-"), declaration.default
    text = declaration.description.replace("%", "%%")
    if isinstance(default, tuple):
        group.add_argument(
            flag[:-1], dest=name, action="extend", nargs="+", metavar="SIGNAL", help=text
        )
    elif isinstance(default, bool):
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
    elif name == "engaged":
        group.add_argument(flag, metavar="SIGNAL", help=text)
    else:
        text += "" if more.get("required") else f" Default: {default}."
        shape = {"choices": declaration.choices} if declaration.choices else {"metavar": "N"}
        group.add_argument(flag, type=type(default), help=text, **shape, **more)


def add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings", "The node's parameters; flags override --params.")
    group.add_argument("--params", type=Path, metavar="YAML", help="the node's parameter file")
    for name, declaration in Configuration.declarations().items():
        if name not in NodeSettings.declarations():
            add_setting(group, name, declaration)


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    values = read_parameters(options.params, warn, options.encoding) if options.params else {}
    flags = {name: getattr(options, name, None) for name in Configuration.declarations()}
    return values | {name: value for name, value in flags.items() if value is not None}


def check_targets(targets: Iterable[Path], sources: Iterable[Path], force: bool) -> None:
    """Not even --force replaces a source, a user's bag or a folder of other things."""
    taken = [real_path(source) for source in sources]
    folders = [path for path in taken if path.is_dir() and not is_bag(path)]
    taken += [real_path(file) for folder in folders for file in table_files(folder)]
    for target in targets:
        path = real_path(target)
        inside_bag = path.parent in taken and (
            path.suffix in (".mcap", ".db3", ".bag", ".zstd") or path.name == "metadata.yaml"
        )
        if inside_bag or any(path == other or path in other.parents for other in taken):
            raise FileError(
                f"{target} is in use as a source or as another output; choose another name"
            )
        with writing(target):
            _check_holds_nothing_foreign(target)
        check_target(target, force)
        taken.append(path)


def _check_holds_nothing_foreign(target: Path) -> None:
    """A folder or a bag gives way only if it is empty, or if a replay wrote all of it."""
    if target.is_dir():
        entries = sorted(target.iterdir())
        contents = [entry for entry in entries if entry.name != "metadata.yaml"] or entries
        if foreign := [entry.name for entry in contents if not is_replay_output(entry)]:
            raise FileError(
                f"{target} is a folder with other files in it, such as {foreign[0]}, which great "
                "did not write; choose another name"
            )
    has_bytes = target.is_file() and target.stat().st_size > 0
    if has_bytes and is_bag(target) and not is_replay_output(target):
        raise FileError(f"{target} is a bag that great did not write; choose another name")


def print_json(result: Any) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(rows: Sequence[Sequence[Any]], indent: str = "") -> None:
    """The first column is left-aligned, and the others right."""
    texts = [
        [f"{cell:.3g}" if isinstance(cell, float) else printable(str(cell)) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for first, *others in texts:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        print(indent + "  ".join(cells).rstrip())
