"""Predictions as CSV."""

import csv
from decimal import Decimal
from typing import TextIO

from great_ros.core.results import Status
from great_ros.offline.replay import Step
from great_ros.offline.scores import OURS

COLUMNS = ("measured", "predicted", "stddev", "predicted_held", "stddev_held")


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return (
        f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name
    )


class CsvOutput:
    """One row per sample and horizon step. What is not known stays blank."""

    def __init__(self, file: TextIO, output_names: list[str]) -> None:
        self._writer = csv.writer(file)
        self._writer.writerow(
            [
                "time",
                "step",
                *(as_text(f"{name} {column}") for name in output_names for column in COLUMNS),
            ]
        )

    def record(self, step: Step, status: Status | None) -> None:
        recorded, held = step.predictions[OURS]
        if held is None:
            return
        planned = (recorded.outputs, recorded.stddev) if recorded else (None, None)
        columns = [
            None if each is None else each.tolist()
            for each in (step.future, *planned, held.outputs, held.stddev)
        ]
        time = f"{Decimal(step.sample.time).scaleb(-9):f}"
        horizon, n_outputs = held.outputs.shape
        for row in range(horizon):
            cells = (
                column[row][output] if column else ""
                for output in range(n_outputs)
                for column in columns
            )
            self._writer.writerow([time, row + 1, *cells])
