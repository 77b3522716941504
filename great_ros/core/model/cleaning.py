"""Takes out of a dataset what says nothing of the plant: glitches, jumps and long rests."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from great_ros.core.arrays import Array, Mask
from great_ros.core.model.dataset import Dataset, held
from great_ros.core.model.pem import Fit

# A glitch lasts this many rows at most, and all glitches together this percentage of the rows.
LONGEST_GLITCH, GLITCH_PERCENT = 20, 2
# It lies outside a signal's usual range by this many times that range. Smaller ones are left to
# the fit, which weighs them down.
GROSS = 2
# For so many rows after an experiment's pulse or first step, nothing counts as a glitch.
ANSWER_ROWS = 100
# A jump is this many times larger than the errors' moves, apart from so many largest ones, and
# than any move that the fit makes within so many rows.
JUMP, MOST_JUMPS, NEARBY = 3, 16, 5
# A rest is kept for this many rows, or for so many times as long as the outputs take to come
# within a tenth of their final values.
SHORTEST_REST, SETTLING_TIMES = 1000, 4
# So many last rows of a rest show those final values.
END_OF_REST = 100


def without_jumps(data: Dataset, fits: list[Fit]) -> Dataset:
    """Leave out the rows before each jump of an output that its fit does not explain.

    That takes out a short glitch. Where two logs were joined, it begins a new run.
    """
    kept, gap = np.ones(len(data), dtype=bool), data.longest_gap + 1
    for fit in fits:
        measured, simulated = fit.free_run()
        moves, misses = np.diff([measured, measured - simulated])
        usual = np.sort(np.abs(misses))[-MOST_JUMPS - 1] + np.sqrt(fit.problem.floor)
        # A quick response is no jump: it goes on in the same direction, or the fit has one nearby.
        padded = np.pad(moves, 1)
        going_on = np.maximum(padded[:-2] * np.sign(moves), padded[2:] * np.sign(moves))
        foreseen = maximum_filter(np.abs(np.diff(simulated)), NEARBY)
        is_jump = np.abs(moves) > JUMP * np.maximum(going_on, foreseen).clip(usual)
        for row in np.setdiff1d(fit.problem.rows[1:][is_jump], data.starts):
            kept[max(row - gap, 0) : row] = False
    return data.keeping(kept)


def without_glitches(data: Dataset) -> Dataset:
    """Hold the value before each glitch, and count its rows as no evidence."""
    # Each recording has its own usual range, and its own first step.
    parts = map(_without_glitches, data.by_recording().values())
    return replace(data, runs=[run for part in parts for run in part.runs])


def _without_glitches(data: Dataset) -> Dataset:
    values, n_inputs = np.hstack([data.inputs, data.outputs]), data.inputs.shape[1]
    low, high = _usual_range(values[data.usable])
    gross = (values < low - GROSS * (high - low)) | (values > high + GROSS * (high - low))
    # An input that rests but for short pulses is an experiment, and the outputs' answers with it.
    pulses = gross[:, :n_inputs] & (low == high)[:n_inputs]
    experiments = pulses.any(axis=1)
    # So is a step in the first rows, if the outputs too begin far from where they mostly are.
    lower, middle, upper = np.percentile(data.outputs, [25, 50, 75], axis=0)
    if (
        gross[0, :n_inputs].any()
        and (np.abs(data.outputs[0] - middle) > GROSS * (upper - lower)).any()
    ):
        experiments[0] = True
    gross[_soon_after(experiments)] = False
    mended = data.with_signals(*np.hsplit(held(values, gross), [n_inputs]))
    return mended.keeping(gross.sum(axis=1) == 0)


def _usual_range(values: Array) -> tuple[Array, Array]:
    """Per column, the range of the values that are lasting or common."""
    lasting = median_filter(values, (2 * LONGEST_GLITCH + 1, 1), mode="mirror")
    rare = len(values) * GLITCH_PERCENT // 100
    common = np.sort(values, axis=0)[[rare, -1 - rare]]
    usual = np.vstack([lasting, common])
    return usual.min(axis=0), usual.max(axis=0)


def _soon_after(events: Mask) -> Mask:
    return np.convolve(events, np.ones(ANSWER_ROWS))[: len(events)] > 0


def without_long_rests(data: Dataset) -> Dataset:
    """Leave out the middle of long times with constant inputs. It would set the errors' scale."""
    kept = np.ones(len(data), dtype=bool)
    edges = np.union1d([0, *(span.stop for span in data.spans)], data.input_changes())
    for start, stop in pairwise(edges.tolist()):
        if stop - start > SHORTEST_REST:
            outputs = data.outputs[start:stop]
            distances = np.abs(outputs - np.median(outputs[-END_OF_REST:], axis=0))
            # The rows outside that band are counted, since a swing passes through it early.
            band = np.maximum(distances.max(axis=0) / 10, distances[-END_OF_REST:].max(axis=0))
            settling = (distances > band).sum(axis=0).max()
            # The rows just before the next move stay, since they show where it starts from.
            tail = END_OF_REST if stop < len(data) else 0
            kept[start + max(SHORTEST_REST, SETTLING_TIMES * settling) : stop - tail] = False
    return data.keeping(kept)
