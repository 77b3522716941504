"""Choose sample period, past, window and order by validation, and write the node's YAML file."""

import argparse
import sys
from pathlib import Path
from typing import Any

from great_ros.atomic import atomic_path, real_path
from great_ros.cli import common
from great_ros.errors import FileError, UsageError
from great_ros.offline.parameter_file import format_parameters
from great_ros.offline.progress import warn
from great_ros.offline.replay import MODES
from great_ros.offline.sources.bag_files import is_bag

LABELS = {
    "tuned": "great, tuned",
    "untuned": "great, before tuning",
    "rls": "rls, at the tuned period",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        type=Path,
        nargs="+",
        metavar="SOURCE",
        help="bags, tables, folders of tables or logs of one kind of robot",
    )
    parser.add_argument(
        "--write",
        type=Path,
        default=Path("identifier.yaml"),
        metavar="FILE.yaml",
        help="default: identifier.yaml",
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    parser.add_argument(
        "--jobs", type=int, default=-1, metavar="N", help="parallel workers; default: one per core"
    )
    common.add_settings(parser)
    common.add_reading(parser)


def run(options: argparse.Namespace) -> None:
    from great_ros.offline.tuning import tune

    if options.jobs == 0:
        raise UsageError("--jobs must not be 0")
    if options.write.is_dir():
        raise FileError(f"{options.write} is a folder; name a file")
    common.check_targets([options.write], options.sources, options.force)
    result = tune(
        options.sources, common.given_settings(options), common.reading(options), options.jobs
    )
    names = ", ".join(real_path(source).name for source in options.sources)
    comments = [f"Chosen by great tune on {names}."]
    if not is_bag(options.sources[0]):
        comments.append(
            "The signals are a table's columns: for the node, put its topics and fields in "
            "their place."
        )
        warn(comments[-1])
    with atomic_path(options.write) as scratch:
        scratch.write_text(
            format_parameters(result["parameters"], comments), encoding="utf-8", errors="replace"
        )
    print(f"wrote {options.write}", file=sys.stderr)
    if options.json:
        chosen = {
            name: None if value == float("inf") else value
            for name, value in result["parameters"].items()
        }
        common.print_json(result | {"parameters": chosen})
    else:
        _print(result)


def _print(result: dict[str, Any]) -> None:
    print("Each error is a share of that of repeating the last value, so lower is better.")
    print(
        "\nValidation: each value tried, over its error (* chosen, 0 automatic, - not enough data)"
    )
    print("Periods are compared at one time ahead, and the other settings over the whole horizon.")
    for name in dict.fromkeys(trial["setting"] for trial in result["trials"]):
        trials = sorted(
            (trial["value"], trial["error_to_hold"])
            for trial in result["trials"]
            if trial["setting"] == name
        )
        values = [
            f"{'*' * (value == result['parameters'][name])}{value:g}".rjust(6)
            for value, _ in trials
        ]
        common.print_table(
            [
                [name.ljust(13), *values],
                ["", *("-" if loss is None else loss for _, loss in trials)],
            ],
            "  ",
        )
    print("\nHeld-out last 30%, which had no say in the choice")
    rows = [
        [LABELS[name], *(figures[mode] if figures else "-" for mode in MODES)]
        for name, figures in result["held_out"].items()
    ]
    common.print_table([["", *(mode.replace("_", " ") for mode in MODES)], *rows], "  ")
