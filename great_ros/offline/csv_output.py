"""Predictions as CSV."""

import csv
import re
from decimal import Decimal
from itertools import chain
from pathlib import Path

import numpy as np

from great_ros.core.results import Status
from great_ros.offline.recordings import Recordings
from great_ros.offline.replay import OURS, Step

# Each group has its columns output by output.
GROUPS = (
    ("measured", "predicted", "stddev", "predicted_held", "stddev_held"),
    ("predicted_forecast", "stddev_forecast"),
)
# In many locales a spreadsheet splits at semicolons or tabs, so a cell can also begin after those.
FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])|^(?=[\t\r])""")


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name, or a part of one, as a formula."""
    return FORMULA_START.sub("'", name)


class CsvOutput:
    """One row per sample and horizon step. What is not known stays blank.

    Each recording has its own clock, so with several a last column names it.
    """

    def __init__(self, path: Path, output_names: list[str], recordings: Recordings) -> None:
        self._recordings, self._are_several = recordings, len(recordings.paths) > 1
        self._file = path.open("w", newline="", encoding="utf-8", errors="replace")
        self._writer = csv.writer(self._file)
        self._cells = [
            (column, output)
            for group in GROUPS
            for output in range(len(output_names))
            for column in group
        ]
        names = (as_text(f"{output_names[output]} {column}") for column, output in self._cells)
        self._writer.writerow(["time", "step", *names] + ["recording"] * self._are_several)

    def close(self) -> None:
        self._file.close()

    def record(self, step: Step, status: Status | None) -> None:
        predictions = step.predictions[OURS]
        if predictions[1] is None:
            return
        arrays = [step.future]
        for prediction in predictions:
            arrays += (prediction.outputs, prediction.stddev) if prediction else (None, None)
        columns = {
            name: np.where(np.isnan(array), "", array.astype(object)).tolist()
            for name, array in zip(chain(*GROUPS), arrays, strict=True)
            if array is not None
        }
        time = f"{Decimal(step.sample.time).scaleb(-9):f}"
        source = [as_text(self._recordings.current)] if self._are_several else []
        for row in range(len(predictions[1].outputs)):
            cells = (
                columns[column][row][output] if column in columns else ""
                for column, output in self._cells
            )
            self._writer.writerow([time, row + 1, *cells, *source])
