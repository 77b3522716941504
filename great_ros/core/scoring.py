"""Scoring of past predictions, which feeds the predictor's weights and the error bars."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.core.prediction.blend import BlendedPredictor
from great_ros.core.prediction.calibration import BATCH, Calibration, batches_until_unseen
from great_ros.core.prediction.pseudoinverse import PseudoinversePredictor


class Scoring:
    """Collects complete samples, and has a model from before their future predict them."""

    SAVED = ("samples", "moving", "collected")

    def __init__(
        self,
        layout: Layout,
        predictor: BlendedPredictor | PseudoinversePredictor,
        calibration: Calibration,
    ) -> None:
        self.layout, self.predictor, self.calibration = layout, predictor, calibration
        self.samples = np.zeros((BATCH, layout.rows))
        self.moving = np.zeros(2 * BATCH, dtype=np.int64)
        self.collected = 0
        starts = layout.rows * np.arange(BATCH)[:, None]
        planned, held = (
            np.arange(layout.known),
            np.argsort(layout.cell)[layout.held_cell[: layout.known]],
        )
        self._queries = np.vstack([starts + planned, starts + held])
        self._holds = starts + layout.last_output_rows
        self._truths = np.tile(starts + np.arange(layout.known, layout.rows), (3, 1))
        self._delay = batches_until_unseen(layout)

    def collect(self, sample: Array, moving: bool, held_moving: bool) -> None:
        """Take in a sample, with whether its inputs move, and whether they do if held."""
        batch, index = divmod(self.collected, BATCH)
        self.samples[index] = sample
        self.moving[index], self.moving[BATCH + index] = moving, held_moving
        self.collected += 1
        if index < BATCH - 1:
            return
        if batch >= self._delay:
            take = self.samples.take
            truths = take(self._truths)
            outputs, inflation = self.predictor.assess(
                batch % self._delay, take(self._queries), truths[:BATCH], self.moving
            )
            self.calibration.observe(
                np.concatenate((outputs, take(self._holds))) - truths, inflation, self.moving
            )
        self.predictor.remember(batch % self._delay)
