"""How the paths into one output go on from a measured past.

    R y = Σ R pathᵢ(uᵢ) + offset + v        D v = e

R has the poles that make the output grow without bound, and is 1 if it settles. The disturbance v
is what the paths miss. Its past is known, and the autoregression D says how it fades from there.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy.signal import lfilter, lfiltic

from great_ros.core.arrays import TINY, Array, Indices
from great_ros.core.model.arx import fit_autoregression
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.joint import swing
from great_ros.core.model.path import Path, filtered
from great_ros.core.model.regression import solve

# So many rows of a past show its state, as do so many first rows of a run.
LONGEST_PAST = 2500
# A response has settled after so many time constants.
SETTLING = 5
# The median size of normal noise, in standard deviations.
NORMAL_MEDIAN = 0.6745


@dataclass(frozen=True, eq=False)
class Disturbance:
    offset: float
    # D's coefficients, from the 1 at lag 0 on, and the standard deviation of e.
    filter: Array
    noise: float


WHITE = Disturbance(0.0, np.ones(1), 0.0)


@dataclass(frozen=True, eq=False)
class Simulation:
    paths: list[Path]
    disturbance: Disturbance

    @property
    def integrators(self) -> int:
        return max((path.function.shape.structure.integrators for path in self.paths), default=0)

    @cached_property
    def growth(self) -> Array:
        """R. The paths share their integrators, and each has its own unstable poles."""
        shapes = [path.function.shape for path in self.paths]
        growth: Array = polypow([1.0, -1.0], self.integrators).astype(float)
        for shape in shapes:
            if shape.structure.unstable:
                growth = np.convolve(growth, shape.growth)
        return growth

    @property
    def joint(self) -> Path | None:
        """The path that has gravity."""
        return next((path for path in self.paths if path.chain.weight is not None), None)

    def driven(self, inputs: Array, outputs: Array) -> Array:
        """R y as the inputs make it, for each of their rows. Only gravity needs the `outputs`."""
        answers = [path.answer(inputs, outputs, self.growth) for path in self.paths]
        return sum(answers, np.full(len(inputs), self.disturbance.offset))

    def run(self, inputs: Array, now: int, past: Array) -> Array:
        """The output from the inputs' row `now` on. `past` is the output up to that row."""
        if not (joint := self.joint) or len(inputs) <= now + 2:
            return self._under_known_loads(inputs, now, past)
        # Two samples give the joint's state. From there on, gravity needs the simulated angle. A
        # disturbance has no further say, since the joint's own dynamics decide how it fades.
        first, second = self._under_known_loads(inputs[: now + 2], now, past)
        others = (path for path in self.paths if path is not joint)
        answers = (path.answer(inputs, np.zeros(len(inputs)), self.growth) for path in others)
        rates = sum(answers, np.full(len(inputs), self.disturbance.offset))[now + 1 :]
        added = np.append(0, lfilter([1.0], self.growth, rates))
        return swing(joint, inputs[:, joint.input], (first, second), added)

    def _under_known_loads(self, inputs: Array, now: int, past: Array) -> Array:
        past = past[-now:]
        # The angle is taken to go on at its last rate.
        ahead = past[-1] + (past[-1] - past[-2:][0]) * np.arange(1, len(inputs) - now + 1)
        driven = self.driven(inputs, np.r_[np.full(now - len(past), past[0]), past, ahead])
        # R looks back, so its first rows rest on a guess. They count only if there are no others.
        measured = filtered(self.growth, past)[min(len(self.growth), len(past)) - 1 :]
        known = np.arange(now - len(measured), now)
        driven += self.transient(measured - driven[known], known, len(inputs))
        disturbance = _continued(
            self.disturbance.filter, measured - driven[known], np.zeros(len(inputs) - now)
        )
        return _continued(self.growth, past, driven[now:] + disturbance)

    def transient(self, missed: Array, known: Indices, count: int) -> Array:
        """What the inputs from before the first row most likely add in so many rows.

        Those are unknown, but about as large as in the data. So this is a ridge regression of
        what the paths have `missed` in the `known` rows. It gives a short past its state.
        """
        if not self.paths:
            return np.zeros(count)
        effects = np.vstack([path.earlier_effects(count, self.growth) for path in self.paths])
        white = lfilter(self.disturbance.filter, [1.0], np.vstack([effects[:, known], missed]))
        gram = white @ white.T + (self.disturbance.noise**2 + TINY) * np.eye(len(white))
        return solve(gram[:-1, :-1], gram[:-1, -1]) @ effects


def _continued(polynomial: Array, past: Array, forcing: Array) -> Array:
    """Solve polynomial · x = forcing, for an x that follows this past."""
    if len(polynomial) == 1 or not len(forcing):
        return forcing
    latest_first = np.pad(past, (len(polynomial), 0), "edge")[: -len(polynomial) : -1]
    return lfilter([1.0], polynomial, forcing, zi=lfiltic([1.0], polynomial, latest_first))[0]


def fit_simulation(
    data: Dataset, output: int, paths: list[Path], recording_gains: dict[int, float]
) -> tuple[Simulation, float]:
    """The paths with the disturbance that they leave, and the error of their free runs.

    Each recording is simulated with its own gain, or the difference would pass for an offset.
    """
    undisturbed = Simulation(paths, WHITE)
    growth = undisturbed.growth
    by_run = []
    for run in data.runs:
        y, gain = run.outputs[:, output], recording_gains[run.recording]
        by_run.append(filtered(growth, y) - gain * undisturbed.driven(run.inputs, y))
    offset, values = _offset_and_disturbance(np.concatenate(by_run), data, paths)
    without_inputs = data.with_signals(data.inputs[:, :0], values[:, np.newaxis])
    arx, errors = fit_autoregression(without_inputs, growth)
    filter_ = np.append(1, -arx.from_outputs.ravel())
    innovations = lfilter(filter_, [1.0], values)[data.unbroken(1)]
    noise = float(np.median(np.abs(innovations)) / NORMAL_MEDIAN)
    return Simulation(paths, Disturbance(offset, filter_, noise)), errors.item()


def _offset_and_disturbance(missed: Array, data: Dataset, paths: list[Path]) -> tuple[float, Array]:
    """Split what the paths miss by least squares: missed = offset + each run's transient + v.

    Let M take the transients out of a signal. Then M missed = offset · M 1 + v, and v sums to 0.
    """
    settled = missed[settled_rows(data, paths)]
    simulation = Simulation(paths, replace(WHITE, noise=float(settled.std())))

    def without_transients(values: Array) -> Array:
        for span in data.spans:
            early = values[span][:LONGEST_PAST]
            known = np.flatnonzero(data.usable[span][:LONGEST_PAST])
            early -= simulation.transient(early[known], known, len(early))
        return values

    # Starting from a rough offset keeps the digits of a small motion about a large level.
    rough = settled.mean()
    left, ones = without_transients(missed - rough), without_transients(np.ones(len(missed)))
    correction = left[data.usable].sum() / ones[data.usable].sum()
    return float(rough + correction), left - correction * ones


def settled_rows(data: Dataset, paths: list[Path]) -> Indices:
    """The usable rows in which a run's initial state has faded, and at least half of each run."""
    functions = [path.function for path in paths]
    times = [each.shape.dead_time + SETTLING * each.time_constant() for each in functions]
    settling, usable = math.ceil(max([0, *times])) + 1, data.usable.copy()
    for start, span in zip(data.starts, data.spans, strict=True):
        usable[start : start + min(settling, (span.stop - start) // 2)] = False
    return np.flatnonzero(usable)
