"""The one place that decodes text files."""

import codecs
from collections.abc import Callable
from pathlib import Path

from great_ros.errors import FileError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, warn: Callable[[str], None], encoding: str = "") -> str:
    """Decode by the given encoding, the byte-order mark, UTF-8, or with a warning Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(f"unknown encoding '{encoding}'") from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"{path} is not valid {encoding}: {error}") from error
        damaged = not data.decode("utf-8", "ignore").isascii()
        text = data.decode("utf-8" if damaged else "cp1252", "replace")
        if "\0" not in text:
            guess = "damaged UTF-8" if damaged else "Windows-1252"
            warn(
                f"{path} is not UTF-8; reading it as {guess}. If names look wrong, give --encoding"
            )
    # A power cut can leave zeros at the end, and DOS tools an end-of-file mark.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(f"{path} is not a text file: line {line} has a zero byte")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return ""
