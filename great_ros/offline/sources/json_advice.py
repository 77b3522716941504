"""Recognises JSON, and says how to make a table of it."""

import json
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from great_ros.offline.sources.formats import refusal

JSON_SAMPLED = 2**16


def refuse_json(path: Path, text: str) -> None:
    """JSON with a number to a line would pass for a table. A title in brackets is not JSON."""
    sample = text[:JSON_SAMPLED].strip()
    if (rest := _after_json(sample)) is None:
        return
    if not rest:
        raise refusal(path, "JSON", _advice(path, is_lines=False))
    if _after_json(rest.removeprefix(",\n").lstrip()) is not None:
        raise refusal(path, "JSON lines", _advice(path, is_lines=True))


def _after_json(sample: str) -> str | None:
    """What follows the array or object that the text starts with, which may be cut off."""
    if not sample.startswith(("{", "[")):
        return None
    try:
        return sample[json.JSONDecoder().raw_decode(sample)[1] :].lstrip(" ")
    except json.JSONDecodeError as error:
        return "" if "\n" not in sample[error.pos :] else None
    except (RecursionError, ValueError):
        return ""


def _advice(path: Path, is_lines: bool) -> str:
    """No one call of pandas suits all shapes, so the command is made for this file's."""
    advice = "convert it to CSV with a row per sample"
    with suppress(OSError, ValueError, RecursionError):
        file = f"open({str(path)!r}, 'rb')"
        if is_lines:
            data = [json.loads(line) for line in path.read_bytes().splitlines() if line.strip()]
            load = f"[json.loads(line) for line in {file} if line.strip()]"
        else:
            data, load = json.loads(path.read_bytes()), f"json.load({file})"
        keys, rows = max(_lists(data, ""), key=lambda found: len(found[1]))
        if all(isinstance(row, dict) for row in rows):
            table = f"pandas.json_normalize({load}{keys})"
        elif all(isinstance(row, list) for row in rows) or not keys:
            # A header of numbers would pass for a row.
            table = f"pandas.DataFrame({load}{keys}).add_prefix('c')"
        else:
            # The longest list is a column, and so are all of its length.
            fields = f"pandas.json_normalize({load}).iloc[0].items()"
            is_column = f"isinstance(v, list) and len(v) == {len(rows)}"
            table = f"pandas.DataFrame({{k: v for k, v in {fields} if {is_column}}})"
        code = f"import json, pandas; {table}.to_csv({f'{path}.csv'!r}, index=False, mode='x')"
        is_plain = not set(code) & set('"$`\\!')
        advice += ", as with: python3 -c " + (f'"{code}"' if is_plain else shlex.quote(code))
    return advice


def _lists(value: Any, keys: str) -> Iterator[tuple[str, list[Any]]]:
    """The lists in nested objects, each with the subscripts that lead to it."""
    if isinstance(value, list):
        yield keys, value
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield from _lists(inner, f"{keys}[{key!r}]")
