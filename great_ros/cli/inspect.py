"""List a recording's topics, rates, gaps, stamp offsets and the signals that vary."""

import argparse
import shlex
from contextlib import closing
from pathlib import Path
from typing import Any

from great_ros.cli import common
from great_ros.offline.inspection import inspect
from great_ros.offline.progress import printable
from great_ros.offline.sources import open_source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", type=Path, metavar="SOURCE", help="a bag, a table, a folder of tables or a log"
    )
    common.add_reading(parser)


def run(options: argparse.Namespace) -> None:
    with closing(open_source(options.source, common.reading(options))) as source:
        topics = inspect(source)
    if options.json:
        common.print_json({"topics": topics})
        return
    for topic in topics:
        print(printable(f"{topic['name']}  ({topic['type']})"))
        print("  " + printable(_facts(topic)))
        rows = [
            [shlex.quote(name), low, "to", high] for name, (low, high) in topic["signals"].items()
        ]
        common.print_table(rows, indent="    ")


def _facts(topic: dict[str, Any]) -> str:
    facts = [f"{topic['messages']} {'rows' if topic['type'] == 'table' else 'messages'}"]
    if topic["rate"]:
        facts += [
            f"{topic['rate']:.3g} Hz",
            f"{topic['gaps']} gaps",
            f"longest pause {topic['longest_pause']:.3g} s",
        ]
    if topic["jumps_back"]:
        facts.append(f"time goes back {topic['jumps_back']} time(s)")
    if topic["stamp_offset"] is not None:
        facts.append(f"stamps {topic['stamp_offset']:+.3g} s from arrival")
    return ", ".join(facts) + (f"; {topic['note']}" if topic["note"] else "")
