"""Parse the command line, run a command, and turn known errors into one line."""

import argparse
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from great_ros import __version__
from great_ros.errors import FileError, GreatError

COMMANDS = ("inspect", "replay", "tune", "certify")
# By default these would end the process at once, and leave its partial files.
ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see '{self.prog} --help'\n")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with _unwinding_on_signals():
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
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            about = f"{error.filename!r}: " if error.filename else ""
            print(f"error: {about}{error.strerror or error}", file=sys.stderr)
        _give_up_unwritable_output()
        return 1


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    # One that is ignored, as under nohup, stays so.
    numbers = [number for number in ENDING if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _give_up_unwritable_output() -> None:
    """Python would try to flush again on its way out, and print a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
        status = options.run(options)
        sys.stdout.flush()
    except GreatError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1 if isinstance(error, FileError) else 2
    return status or 0
