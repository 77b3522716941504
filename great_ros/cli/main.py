"""Parse the command line, run a command, and turn known errors into one line."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from great_ros import __version__
from great_ros.errors import FileError, GreatError

COMMANDS = ("inspect", "replay", "tune", "certify")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see '{self.prog} --help'\n")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _run(arguments)
    except ModuleNotFoundError as error:
        print(
            f"error: great needs the Python package '{error.name}', which the nodes do not; get "
            "all it needs with `pip install` of the great_ros folder, as docs/install.md shows",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python would try to flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run(arguments: Sequence[str] | None) -> int:
    from great_ros.offline.progress import printable

    parser = Parser(prog="great", description="Judge and tune GREAT on recordings; needs no ROS.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    first_word = (sys.argv[1:] if arguments is None else arguments)[:1]
    # Only the command that is asked for is imported, as the model's fit takes a second to load.
    for name in [name for name in COMMANDS if name in first_word] or COMMANDS:
        module = import_module(f"great_ros.cli.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object instead of text"
        )
        command.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    try:
        options.run(options)
        sys.stdout.flush()
    except GreatError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1 if isinstance(error, FileError) else 2
    return 0
