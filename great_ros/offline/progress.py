"""Progress and warnings, both on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import Any

from tqdm import tqdm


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


def printable(text: str) -> str:
    """Keep names from a file on one line, and their control characters off the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def warn(text: str) -> None:
    tqdm.write(f"warning: {printable(text)}", sys.stderr)
