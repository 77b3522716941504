"""A best-first search over the candidates for one input's path.

It fits the simplest ones, and then the neighbours of each *leader*, until no new one leads.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from great_ros.core.model import jumps
from great_ros.core.model.candidates import Grid, neighbours, simplest, variants
from great_ros.core.model.credits import CREDITS
from great_ros.core.model.inputs import acts
from great_ros.core.model.noise import Noise
from great_ros.core.model.optimizer import BESIDE_THE_KINK, Scan, refine
from great_ros.core.model.pem import Fit
from great_ros.core.model.response import ROUGH
from great_ros.core.model.score import LATE, Candidate, ranked
from great_ros.core.model.transfer import Reading, Shape, Start, TransferFunction

# A dead time is plainly more than none from one sample and this share of the commands' interval on.
LATE_SHARE = 0.2
# In radians: how far a joint may fall from rest within one sample.
LONGEST_FALL = 0.25


def search(rough: Fit, index: int) -> list[Candidate]:
    """From a rough fit of one input alone, the candidates that were tried, from the best on."""
    problem, pool = rough.problem, _Pool(rough, index)
    pool.add([rough.shapes[index]], rough.noise)
    # Inputs that repeat can fit a gain of either sign, so each sign is a candidate of its own.
    scan = Scan(problem, index, rough.noise)
    for grid, sign in product(simplest(problem, index, rough.shapes[index]), (1, -1)):
        pool.add([scan.best(grid, sign).shape], rough.noise)

    credited = []
    while leader := pool.next_leader():
        fit = Fit(problem, {index: leader.shape}, leader.noise(rough.noise))
        scan = Scan(problem, index, fit.noise)
        for grid in neighbours(fit, index):
            if not pool.has(grid[0], leader.gain):
                for seeds in _seeds(grid, scan, fit.transfer_function(index)):
                    pool.add(seeds, fit.noise)
        for shape in variants(problem, index, leader.shape):
            pool.add([shape], fit.noise)
        credited += [leader.credited(fit, index, credit) for credit in CREDITS]
    return ranked(pool.ranked() + credited)


def _seeds(grid: Grid, scan: Scan, leader: TransferFunction) -> list[Grid]:
    """One or two sets of shapes to begin from. The candidate is fitted from the best of each."""
    dead_time, lag = leader.shape.dead_time, 1 + leader.time_constant()
    if grid[0].structure.zeros:
        # A scan fits no numerator, so the leader's dead time serves. Zeros may take over a part
        # of it, from half a sample up to a good part of the lag.
        dead_times = {max(dead_time - part, BESIDE_THE_KINK) for part in (0.5, 2 + lag / 3)}
        return [[shape.with_dead_time(each) for shape in grid] for each in sorted(dead_times)]
    shape = scan.best(grid).shape
    seeds = [[shape, shape.with_dead_time(dead_time)]]
    if shape.links and shape.dead_time > LATE * lag:
        # On a ramp or a staircase, a long dead time can stand in for a dead zone.
        seeds.append([scan.best(grid, longest=lag).shape])
    return seeds


class _Pool:
    """The best fit so far of each candidate."""

    def __init__(self, rough: Fit, index: int) -> None:
        self._rough, self._problem, self._index = rough, rough.problem, index
        self._fitted: dict[Hashable, Candidate] = {}
        # The log s² with which each candidate has led.
        self._led: dict[Hashable, float] = {}

    def has(self, shape: Shape, gain: float) -> bool:
        return _key(shape, gain) in self._fitted

    def ranked(self) -> list[Candidate]:
        return ranked(self._fitted.values())

    def add(self, seeds: Grid, noise: Noise) -> None:
        """Fit a candidate from the best of these shapes."""
        problem, index = self._problem, self._index
        fits = (Fit(problem, {index: shape}, noise) for shape in seeds)
        seed = min(fits, key=lambda fit: fit.squared_errors)
        fit = refine(seed, rival := self._deviance_to_beat(seeds[0]))
        if jumps.places(seeds[0]) and fit.deviance < rival:
            fit = refine(jumps.placed(fit, index))
        new = Candidate.of(fit, index)
        # Every real robot is a little bent, which is no reason to call it "not linear".
        if new.shape.chain(problem.knots[index]).is_slightly_bent:
            return
        if self._may_be_the_controller(fit) or _explains_itself(fit, index):
            return
        old = self._fitted.setdefault(key := _key(new.shape, new.gain), new)
        self._fitted[key] = ranked([old, new])[0]

    def next_leader(self) -> Candidate | None:
        """A candidate whose neighbours are yet to be fitted, or None if the search is over.

        Further poles, a free initial state and a curve can each imitate elements, and would then
        hide them. A smooth input can imitate a lag, and gravity a spring. So the best candidates
        without those lead too, and so does the best under a load.
        """
        everything = self.ranked()
        unloaded = [each for each in everything if not each.shape.takes_loads]
        straight = [each for each in unloaded if not each.shape.structure.has_curve]
        one_lag = [each for each in straight if len(each.shape.poles) == 1]
        stateless = [each for each in one_lag if each.shape.structure.start is not Start.UNKNOWN]
        held = [each for each in everything if each.shape.structure.reading is Reading.HELD]
        loaded = [each for each in everything if each.shape.takes_loads]
        classes = [loaded, stateless or one_lag, straight, everything, held]
        if len(self._problem.runs) > 1:
            # Taken as settled, a run with one constant command needs no dynamics at all. That fits
            # fairly well, and would hide the candidates from rest.
            classes.append([each for each in one_lag if each.shape.structure.start is Start.REST])
        for best, *_ in filter(None, classes):
            # One that has since been fitted much better leads again, as it may now need less.
            key = _key(best.shape, best.gain)
            if best.log_variance < self._led.get(key, math.inf) - best.least_share:
                self._led[key] = best.log_variance
                return best
        return None

    def _may_be_the_controller(self, fit: Fit) -> bool:
        """A smooth reading looks ahead to the next message, which a controller may have set.

        That explains a disturbance well, with the wrong sign or a wrong dead time. So little of the
        output may be a disturbance, and the sign must be that of the rough fit. That sign counts
        if the held input shows it clearly, or if there is a dead time, which no such answer has.
        """
        function, rough = fit.transfer_function(self._index), self._rough
        if not (self._problem.closed_loop and function.shape.structure.reading is Reading.SMOOTH):
            return False
        same_sign = function.gain() * rough.transfer_function(self._index).gain() > 0
        interval = self._problem.messages[self._index].interval
        is_late = function.shape.dead_time > 1 + LATE_SHARE * interval
        return not (same_sign and fit.explained_share() >= ROUGH and (is_late or self._held_shows))

    @cached_property
    def _held_shows(self) -> bool:
        # Behind a noise filter, a smooth input can explain the output and yet not seem to act.
        return self._rough.explained_share() >= ROUGH or acts(self._rough, self._index)

    def _deviance_to_beat(self, shape: Shape) -> float:
        """The least of the candidates that have no more unknowns than this shape."""
        simpler = [
            each.log_variance
            for each in self._fitted.values()
            if each.shape.size <= shape.size and each.shape.transients <= shape.transients
        ]
        return min(simpler, default=math.inf) * len(self._problem.rows)


def _explains_itself(fit: Fit, index: int) -> bool:
    """Gravity acts at the measured angle. If it acted quickly, it would just copy the output."""
    function, problem = fit.transfer_function(index), fit.problem
    if (weight := function.shape.chain(problem.knots[index]).weight) is None:
        return False
    move = function.step(np.array([function.shape.dead_time + 1])).item()
    return bool(abs(move) * math.hypot(*weight) * problem.angles[problem.rows].std() > LONGEST_FALL)


def _key(shape: Shape, gain: float) -> Hashable:
    """What tells one candidate from another. The order of its elements does not."""
    structure = shape.structure
    return replace(structure, elements=(), value_counts=()), frozenset(structure.elements), gain > 0
