"""Progress and warnings, both on standard error."""

import sys
from typing import Any

from tqdm import tqdm


class _Lines:
    """Puts each redraw of a bar on a line of its own, for logs."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr)


def progress(items: Any, label: str, total: int | None = None) -> Any:
    """Wrap an iterable in a bar that shows up once the work has taken a moment."""
    if sys.stderr.isatty():
        return tqdm(items, label, total, leave=False, delay=1)
    return tqdm(items, label, total, leave=False, delay=2, mininterval=2, file=_Lines(), ascii=True)


def printable(text: str) -> str:
    """Keep names from a file on one line, and their control characters off the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def warn(text: str) -> None:
    tqdm.write(f"warning: {printable(text)}", sys.stderr)
