"""Progress and warnings, both on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from great_ros.heartbeat import heartbeat


class _Lines:
    """Puts each redraw of a bar on a line of its own, for logs."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr)


def progress(items: Iterable[Any], label: str, total: int | None = None) -> Iterator[Any]:
    """Wrap an iterable in a bar that shows up once the work has taken a moment."""
    # The tqdm of Ubuntu 22.04 cannot delay a bar by itself.
    terminal, rest = sys.stderr.isatty(), iter(items)
    total = len(items) if total is None and isinstance(items, Sized) else total
    style: dict[str, Any] = {} if terminal else {"mininterval": 2, "file": _Lines(), "ascii": True}
    shows_at = time.monotonic() + (1 if terminal else 2)
    for done, item in enumerate(rest, 1):
        yield item
        if time.monotonic() > shows_at:
            yield from tqdm(rest, label, total, leave=False, initial=done, **style)


@contextmanager
def steps_of(label: str) -> Iterator[Callable[[str], None]]:
    """For work without a count. Yields a function that names the present step."""
    if not sys.stderr.isatty():
        with heartbeat(label, _Lines().write, every=5) as name_step:
            yield name_step
        return
    line = tqdm(bar_format="{desc}", leave=False)
    with line, heartbeat(label, line.set_description_str, every=1) as name_step:
        yield name_step


def printable(text: str) -> str:
    """Keep names from a file on one line, and their control characters off the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def warn(text: str) -> None:
    tqdm.write(f"warning: {printable(text)}", sys.stderr)
