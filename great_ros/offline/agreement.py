"""How well one model fits each of several recordings, and whether they show the same robot.

Each recording's output y is regressed on the model's free run ŷ, its rate and a constant:

    y(t) = g ŷ(t - d) + c  ≈  g ŷ(t) - g d ŷ'(t) + c

That gives the recording's gain g and delay d as against the model's. Noise, a calm input or a short
recording only make them less certain. The recordings are then compared in pairs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate, correlation_lags, detrend

from great_ros.core.arrays import TINY, Array
from great_ros.core.model.dataset import LONGEST_DEAD_TIME, SHORTEST_RUN, Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.model import Model
from great_ros.core.model.pem import stabilized
from great_ros.offline.free_run import free_runs, settles, shapes_into

# A difference is beyond chance from so many standard errors on.
BEYOND_CHANCE = 4.0
# It matters from this share of the gain on, or this share of the time that the output takes to
# answer. A delay of less than a sample never does, as the sampling itself can cause it.
LEAST_GAIN, LEAST_DELAY = 0.12, 0.1


class Difference(NamedTuple):
    """One recording's, from those that it disagrees with. A figure is None if it is alike."""

    # Its gain over theirs, and how many samples later it answers.
    gain: float | None
    delay: float | None


class Figure(NamedTuple):
    value: float
    standard_error: float


UNKNOWN = Figure(math.nan, math.inf)


@dataclass(frozen=True)
class Comparison:
    """Of one recording's output with the model's free run."""

    fit: float | None = None
    gain: Figure = UNKNOWN
    delay: Figure = UNKNOWN


def compare(model: Model, data: Dataset, output: int) -> Comparison:
    with np.errstate(all="ignore"):  # An unstable regression runs away.
        pieces = _pieces(model, data, output)
        if sum(len(piece[0]) for piece in pieces) < FEWEST_SAMPLES:
            return Comparison()
        measured, simulated = _joined(pieces)
        known = ~np.isnan(measured)
        motion = np.linalg.norm(measured[known] - measured[known].mean())
        fit = float(1 - np.linalg.norm((measured - simulated)[known]) / motion)
    if not math.isfinite(fit):
        return Comparison()
    return Comparison(fit, *_gain_and_delay(measured, simulated))


def _pieces(model: Model, data: Dataset, output: int) -> list[Array]:
    """The measured and the simulated output in each free run, and NaN in its unusable rows.

    As in the model's own fit, growth is taken out, and so is the level behind an integrator.
    """
    shapes, pieces = shapes_into(model, output), []
    integrators = max((shape.structure.integrators for shape in shapes), default=0)
    for rows, simulated in free_runs(model, data, output):
        piece, usable = np.array([data.outputs[rows, output], simulated]), data.usable[rows]
        if not settles(model, output):
            piece = stabilized(piece - data.outputs[rows.start - 1, output], shapes)
            piece = detrend(piece, type="linear" if integrators == 2 else "constant")
        if usable.sum() >= SHORTEST_RUN:
            pieces.append(np.where(usable, piece, np.nan))
    return pieces


def _joined(pieces: list[Array]) -> Array:
    """With a NaN after each, so that no rate is taken from one to the next."""
    return np.hstack([np.pad(piece, ((0, 0), (0, 1)), constant_values=np.nan) for piece in pieces])


def _gain_and_delay(measured: Array, simulated: Array) -> tuple[Figure, Figure]:
    """The rate serves only for a short delay, so the cross-correlation finds the whole samples."""
    y, free = measured - np.nanmean(measured), simulated - np.nanmean(simulated)
    lags = correlation_lags(len(y), len(y))
    near = np.abs(lags) <= min(LONGEST_DEAD_TIME, len(y) // 4)
    shift = int(lags[near][np.abs(correlate(*np.nan_to_num([y, free])))[near].argmax()])
    free = np.roll(np.pad(free, abs(shift), constant_values=np.nan), shift)[abs(shift) :][: len(y)]
    table = np.array([free, -np.gradient(free), y])
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < FEWEST_SAMPLES:
        return UNKNOWN, UNKNOWN
    table = detrend(table, type="constant")
    X, y = table[:2], table[2]
    if np.linalg.matrix_rank(X @ X.T) < 2:
        return UNKNOWN, UNKNOWN
    inverse = np.linalg.inv(X @ X.T)
    gain, lateness = coefficients = inverse @ X @ y
    errors = np.sqrt(np.diag(inverse) * _long_run_variance(y - coefficients @ X))
    # An output that does not answer has no delay.
    if abs(gain) <= BEYOND_CHANCE * errors[0]:
        return Figure(gain, errors[0]), UNKNOWN
    return Figure(gain, errors[0]), Figure(shift + lateness / gain, errors[1] / abs(gain))


def _long_run_variance(errors: Array) -> float:
    """Slow errors say less than as many independent ones: γ₀ + 2 Σ γ, up to γ's first 0."""
    covariances = correlate(errors, errors)[len(errors) - 1 :] / len(errors)
    return float(2 * covariances[np.logical_and.accumulate(covariances > 0)].sum() - covariances[0])


def differences(model: Model, output: int, found: list[Comparison]) -> list[Difference]:
    """For each recording. Without figures for the output, there is nothing to disagree on."""
    functions = [path.function for path in model.paths_with_figures if path.output == output]
    if not functions:
        return [Difference(None, None)] * len(found)
    answer = min(max(each.shape.dead_time, 0) + each.time_constant() for each in functions)
    gains, delays = [each.gain for each in found], [each.delay for each in found]
    # The model's own gain is 1.
    other_gains = _opposed(gains, LEAST_GAIN)
    other_delays = _opposed(delays, max(LEAST_DELAY * answer, 1))
    return [
        Difference(
            None if other_gain is None else gain.value / (other_gain or TINY),
            None if other_delay is None else delay.value - other_delay,
        )
        for gain, delay, other_gain, other_delay in zip(
            gains, delays, other_gains, other_delays, strict=True
        )
    ]


def _opposed(figures: list[Figure], least: float) -> list[float | None]:
    """For each figure that more of the others contradict than confirm, the median of those.

    Two contradict each other if their difference both matters and is beyond chance. They confirm
    each other if it is too small to matter, and both are known well enough to tell.
    """
    values, errors = np.transpose(figures)
    distances = np.abs(values - values[:, np.newaxis])
    chance = BEYOND_CHANCE * np.hypot(errors, errors[:, np.newaxis])
    contradict = distances > np.maximum(chance, least)
    confirm = (distances <= least) & (chance < 2 * least) & ~np.eye(len(values), dtype=bool)
    return [
        float(np.median(values[against])) if against.sum() > own.sum() else None
        for against, own in zip(contradict, confirm, strict=True)
    ]
