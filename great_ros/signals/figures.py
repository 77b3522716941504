"""A model's responses by name and in seconds, for the node and the replay alike."""

import math
from dataclasses import asdict
from itertools import product
from typing import TYPE_CHECKING, Any

from great_ros.core.model.response import ROUGH

if TYPE_CHECKING:
    from great_ros.core.model.model import Model

UNITS = {"gain": "", "time_constant": " s", "dead_time": " s", "frequency": " Hz", "damping": ""}
Pair = dict[str, Any]


def pairs(model: "Model", inputs: list[str], outputs: list[str], period: float) -> list[Pair]:
    """Inputs outermost."""
    return [
        {"input": cause, "output": effect} | asdict(model.response(row, column).in_seconds(period))
        for (row, cause), (column, effect) in product(enumerate(inputs), enumerate(outputs))
    ]


def written(estimate: dict[str, float] | None, unit: str = "") -> str:
    """The value and the longer arm of its interval, to the digits that this allows."""
    if estimate is None:
        return ""
    value = estimate["value"]
    error = max(estimate["high"] - value, value - estimate["low"], 1e-3 * abs(value), 1e-300)
    digits = 1 - math.floor(math.log10(error))
    if not 0 <= digits <= 6:
        return f"{value:.3g} ± {error:.1g}{unit}"
    return f"{value:.{digits}f} ± {error:.{digits}f}{unit}"


def written_fit(fit: float | None) -> str:
    if fit is None:
        return ""
    percent = f"{math.floor(100 * fit)}%" if fit >= 0 else "below 0%"
    return percent if fit >= ROUGH else f"{percent} (rough)"


def summary(pair: Pair) -> str:
    figures = [
        f"{name.replace('_', ' ')} {written(pair[name], unit)}"
        for name, unit in UNITS.items()
        if pair[name]
    ]
    if not figures:
        return f"{pair['kind']}: {pair['reason']}"
    return ", ".join([pair["kind"], *figures, f"fit {written_fit(pair['fit'])}"])


def table(found: list[Pair]) -> list[list[str]]:
    """With a head, and without the columns that are empty throughout."""
    names = [name for name in UNITS if any(pair[name] for pair in found)]
    head = ["input", "output", "kind", *(name.replace("_", " ") for name in names)]
    return [head + ["fit"] * bool(names)] + [
        [
            pair["input"],
            pair["output"],
            pair["kind"],
            *(written(pair[name], UNITS[name]) for name in names),
        ]
        + [written_fit(pair["fit"])] * bool(names)
        for pair in found
    ]


def lines(found: list[Pair]) -> list[str]:
    """The table as text, and then why any pair is unknown."""
    rows = table(found)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [*map(str.ljust, row[:3], widths), *map(str.rjust, row[3:], widths[3:])] for row in rows
    )
    unknown: dict[str, list[str]] = {}
    for pair in found:
        if pair["kind"] == "unknown":
            unknown.setdefault(pair["reason"], []).append(f"{pair['input']} to {pair['output']}")
    return [
        *("  " + "  ".join(cells).rstrip() for cells in aligned),
        *(f"  Unknown, since {reason}: {', '.join(names)}." for reason, names in unknown.items()),
    ]


def has_moved(before: Pair, after: Pair) -> bool:
    """Whether the kind differs, or a figure has left its interval by more than a twentieth."""
    if before["kind"] != after["kind"]:
        return True
    for name in UNITS:
        if (old := before[name]) and (new := after[name]):
            apart = max(old["low"] - new["high"], new["low"] - old["high"]) > 0
            if apart and abs(new["value"] - old["value"]) > 0.05 * abs(old["value"]):
                return True
    return False
