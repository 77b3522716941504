"""The errors that a user can cause and mend."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_CHOICES_LISTED = 40


class GreatError(Exception):
    """Base of all known errors. The message is one line that names the cause."""


class UsageError(GreatError, ValueError):
    """A setting or an argument has a value that cannot be used."""


class SignalError(GreatError, ValueError):
    """A signal is malformed, or its topic, field or column does not exist."""


class FileError(GreatError):
    """A file cannot be read or written."""


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return the end of a message that lists what could have been written instead."""
    names = list(choices)
    listed = ", ".join(names[:MOST_CHOICES_LISTED]) or "none"
    if len(names) > MOST_CHOICES_LISTED:
        listed += f" and {len(names) - MOST_CHOICES_LISTED} more"
    closest = get_close_matches(wrong, names, n=1)
    return (f"did you mean '{closest[0]}'? " if closest else "") + f"available: {listed}"
