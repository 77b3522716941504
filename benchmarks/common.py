"""What the benchmarks share: progress, parallel runs, tables and figures."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from great_ros.baselines import Predictor
from great_ros.core.arrays import Array
from great_ros.plants.airplane import relative_error

OUT = Path("out")
HORIZON = 5
# An airplane whose elevator saturates here is not linear, so its predictions are corrected.
LIMIT = 0.5


def parallel(function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
    results = Parallel(-1, return_as="generator")(delayed(function)(item) for item in items)
    return list(tqdm(results, label, len(items)))


def errors(
    method: Predictor,
    u: Array,
    y: Array,
    start: int = 0,
    stop: int | None = None,
    measured: Array | None = None,
) -> Array:
    """Feed samples start to stop; return each prediction's relative error, NaN without one."""
    measured = y if measured is None else measured
    found = []
    for t in range(start, stop or len(u) - HORIZON):
        method.update(u[t], measured[t])
        ahead = slice(t + 1, t + 1 + HORIZON)
        prediction = method.predict(u[ahead])
        found.append(relative_error(prediction.outputs, y[ahead]) if prediction else np.nan)
    return np.array(found)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, ready for the docs."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")


def save_figure(figure: Any, name: str) -> None:
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / name, dpi=110)
    print(f"\nFigure: {OUT / name}")
