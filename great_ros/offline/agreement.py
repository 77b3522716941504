"""How well one model fits each of several recordings, and whether they show the same robot.

Each recording's output y is regressed on the model's free run ŷ, its rate and a constant:

    y(t) = g ŷ(t - d) + c  ≈  g ŷ(t) - g d ŷ'(t) + c

That gives the recording's gain g and delay d as against the model's. Noise, a calm input or a short
recording only make them less certain. The recordings are then compared in pairs.

Where the model is too rough for that, each gets a model of its own, and their figures are compared.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate, correlation_lags, detrend

from great_ros.core.arrays import TINY, Array, all_usable
from great_ros.core.model.dataset import LONGEST_DEAD_TIME, SHORTEST_RUN, Dataset
from great_ros.core.model.experiment import FEWEST_SAMPLES
from great_ros.core.model.model import Model
from great_ros.core.model.path import Path
from great_ros.core.model.pem import stabilized
from great_ros.core.model.response import INTEGRATORS, ROUGH, Response
from great_ros.core.model.score import autocorrelation_time
from great_ros.offline.free_run import free_runs, settles, shapes_into

# A difference is beyond chance from so many standard errors on.
BEYOND_CHANCE = 4.0
# It matters from this share of the gain on, or this share of the time that the output takes to
# answer. A delay of less than a sample never does, as the sampling itself can cause it.
LEAST_GAIN, LEAST_DELAY = 0.12, 0.1
# A free run that moves by less than this share of its errors shows little but its own start.
LEAST_MOTION = 0.5
# Two recordings move alike up to this ratio of their free runs' spreads.
ALIKE = 1.5
# Friction takes up to so many times its misfit off the gain. On a sine, it is 2.1.
LOST_PER_MISFIT = 2.5
# Two ranges of an input are apart if they have less than this share of the narrower in common.
LEAST_SHARED = 0.25


class Difference(NamedTuple):
    """One recording's, from those that it disagrees with. A figure is None if it is alike."""

    # Its gain over theirs, and how many samples later it answers.
    gain: float | None
    delay: float | None
    # The name of an element and its value over theirs.
    element: tuple[str, float] | None = None

    def __bool__(self) -> bool:
        return any(each is not None for each in self)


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
    # The spread of what its own gain and delay leave unexplained, as a share of its motion.
    misfit: float = 0.0
    # The spread of the free run.
    motion: float = 0.0


def compare(model: Model, data: Dataset, output: int) -> Comparison:
    integrators = [shape.structure.integrators for shape in shapes_into(model, output)]
    trend = "linear" if 2 in integrators else "constant"
    # An integrator turns an offset of the input into a ramp, which must not pass for its gain.
    offset = "linear" if any(integrators) else "constant"
    lags = [path.function.time_constant() for path in model.paths if path.output == output]
    with np.errstate(all="ignore"):  # An unstable regression runs away.
        pieces = _pieces(model, data, output)
        known = [piece[:, ~np.isnan(piece[0])] for piece in pieces]
        if sum(len(y) for y, _ in known) < FEWEST_SAMPLES or not all_usable(np.hstack(known)[1]):
            return Comparison()
    # As in the model's own fit, each short run has its own level.
    y, free = np.hstack(
        known if settles(model, output) else [detrend(k, type=trend) for k in known]
    )
    fit = float(1 - np.linalg.norm(y - free) / np.linalg.norm(y - y.mean())) if np.ptp(y) else None
    return replace(_gain_and_delay(pieces, offset, lags), fit=fit, motion=float(free.std()))


def _pieces(model: Model, data: Dataset, output: int) -> list[Array]:
    """y and ŷ in each free run, without an unstable output's growth, and NaN in unusable rows."""
    pieces = []
    for rows, simulated in free_runs(model, data, output):
        piece, usable = np.array([data.outputs[rows, output], simulated]), data.usable[rows]
        if not settles(model, output):
            start = data.outputs[rows.start - 1, output]
            piece = stabilized(piece - start, shapes_into(model, output))
        if usable.sum() >= SHORTEST_RUN:
            pieces.append(np.where(usable, piece, np.nan))
    return pieces


def _gain_and_delay(pieces: list[Array], trend: str, lags: list[float]) -> Comparison:
    """A free run starts from the measured state, so what fades with these lags is left out."""
    shift, tables = _whole_delay(pieces), [np.zeros((3, 0))]
    for y, free in pieces:
        times = np.arange(len(y))
        late = np.interp(times - shift, times, free, np.nan, np.nan)
        fading = [np.exp(-times / max(lag, 1)) for lag in lags]
        table = np.array([late, -np.gradient(late), y, *fading])
        if (known := np.isfinite(table).all(axis=0)).any():
            table, starts = np.split(detrend(table[:, known], type=trend), [3])
            tables.append(table - table @ np.linalg.pinv(starts) @ starts)
    X, (y,) = np.split(np.hstack(tables), [2])
    if len(y) < FEWEST_SAMPLES or np.linalg.matrix_rank(X @ X.T) < 2:
        return Comparison()
    inverse = np.linalg.inv(X @ X.T)
    g, gd = coefficients = inverse @ X @ y
    errors = y - coefficients @ X
    if X[0].std() < LEAST_MOTION * errors.std():
        return Comparison()
    # Slow errors say less than as many independent ones.
    variance = np.mean(errors**2) * autocorrelation_time(errors, TINY)
    g_error, gd_error = np.sqrt(np.diag(inverse) * variance)
    # An output that does not answer has no delay.
    answers = abs(g) > BEYOND_CHANCE * g_error
    delay = Figure(shift + gd / g, gd_error / abs(g)) if answers else UNKNOWN
    return Comparison(gain=Figure(g, g_error), delay=delay, misfit=errors.std() / X[0].std())


def _whole_delay(pieces: list[Array]) -> int:
    """The rate stands only for a short delay, so the cross-correlation finds the whole samples."""
    centred = [piece - np.nanmean(piece, axis=1, keepdims=True) for piece in pieces]
    y, free = np.nan_to_num(np.hstack(centred))
    lags = correlation_lags(len(y), len(y))
    near = np.abs(lags) <= min(LONGEST_DEAD_TIME, len(y) // 4)
    return int(lags[near][np.abs(correlate(y, free))[near].argmax()])


def differences(model: Model, output: int, found: list[Comparison]) -> list[Difference]:
    """For each recording. Without figures for the output, there is nothing to disagree on."""
    functions = [path.function for path in model.paths_with_figures if path.output == output]
    if not functions:
        return [Difference(None, None)] * len(found)
    answer = min(max(each.shape.dead_time, 0) + each.time_constant() for each in functions)
    gains, delays = [each.gain for each in found], [each.delay for each in found]
    # The model's own gain is 1.
    other_gains = _opposed(gains, LEAST_GAIN, _leeway(found))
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


def _leeway(found: list[Comparison]) -> Array:
    """For each two recordings, by how many times the least difference their gains may differ.

    Any friction that the model lacks takes a larger share of a calmer motion. But it leaves a
    misfit too, which bounds that share.
    """
    motions, misfits = np.transpose([(each.motion + TINY, each.misfit) for each in found])
    calmer = np.maximum.outer(motions, motions) / np.minimum.outer(motions, motions)
    lost = LOST_PER_MISFIT * np.maximum.outer(misfits, misfits)
    return np.maximum(np.minimum(calmer / ALIKE, lost / LEAST_GAIN), 1)


def gains_by_range(path: Path, inputs: list[Array]) -> list[float | None]:
    """The path's gain on each recording's inputs over that on the others', if none can test that.

    If a recording has a range of the input to itself, a nonlinear robot and a changed one give the
    same data. The ratio is None for any other, and where it is too near 1 to matter.
    """

    def slope(low: float, high: float) -> float:
        """The usual one. A dead zone or a limit shows within a recording, and does not count."""
        levels = np.linspace(low, high)
        rises = np.diff(path.chain.static(levels))
        return float(np.median(rises[rises != 0]) / (levels[1] - levels[0])) if rises.any() else 0

    # All recordings may rest at 0, which says nothing of a gain.
    moving = [each[each != 0] if each.any() else each for each in inputs]
    lows, highs = np.transpose([(each.min(), each.max()) for each in moving])
    shared = np.minimum.outer(highs, highs) - np.maximum.outer(lows, lows)
    overlap = shared >= LEAST_SHARED * np.minimum.outer(highs - lows, highs - lows)
    slopes, ratios = np.array(list(map(slope, lows, highs))), []
    for number, own in enumerate(slopes):
        rest = np.median(np.delete(slopes, number))
        ratio = own / rest if own and rest and overlap[number].sum() == 1 else 1
        ratios.append(float(ratio) if abs(ratio - 1) > LEAST_GAIN else None)
    return ratios


def differences_of_figures(responses: list[Response]) -> list[Difference]:
    """For each recording, from its own model's figures for one pair."""

    def ratios(name: str) -> list[float | None]:
        estimates = [
            (each.figures() | each.nonlinearities).get(name) if is_alike(each) else None
            for each in responses
        ]
        # `error` is an interval's half width. So scaled, two like intervals differ beyond chance
        # if they do not meet.
        scale = math.sqrt(2) / BEYOND_CHANCE
        figures = [Figure(e.value, scale * e.error) if e else UNKNOWN for e in estimates]
        size = max((abs(each.value) for each in estimates if each), default=0)
        opposed = zip(figures, _opposed(figures, LEAST_GAIN * size), strict=True)
        return [None if other is None else own.value / (other or TINY) for own, other in opposed]

    def is_alike(response: Response) -> bool:
        """Only figures that are good, and that mean the same, compare."""
        return (response.fit or 0) >= ROUGH and INTEGRATORS.get(response.kind) == integrators

    integrators = INTEGRATORS.get(max(responses, key=lambda each: each.fit or 0).kind)
    found = [Difference(gain, None) for gain in ratios("gain")]
    for name in dict.fromkeys(name for each in responses for name in each.nonlinearities):
        for number, ratio in enumerate(ratios(name)):
            if ratio is not None and not found[number].element:
                found[number] = found[number]._replace(element=(name, ratio))
    return found


def _opposed(figures: list[Figure], least: float, leeway: Array | float = 1) -> list[float | None]:
    """For each figure that more of the others contradict than confirm, the median of those.

    Two contradict each other if their difference both matters and is beyond chance. They confirm
    each other if it is too small to matter, and both are known well enough to tell.
    """
    values, errors = np.transpose(figures)
    distances = np.abs(values - values[:, np.newaxis])
    chance = BEYOND_CHANCE * np.hypot(errors, errors[:, np.newaxis])
    contradict = distances > np.maximum(chance, least * leeway)
    confirm = (distances <= least) & (chance < 2 * least) & ~np.eye(len(values), dtype=bool)
    return [
        float(np.median(values[against])) if against.sum() > own.sum() else None
        for against, own in zip(contradict, confirm, strict=True)
    ]
