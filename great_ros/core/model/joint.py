"""Runs a path that has gravity. That depends on the joint's own angle q, so it goes step by step.

    ka dv/dt = u(t - L) - kv v - ks sign(v) - a cos q - b sin q - load

u has passed the elements that come before gravity. Times are in samples.
"""

import math
from dataclasses import replace
from itertools import takewhile
from typing import cast

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.elements import GRAVITY
from great_ros.core.model.path import Path

SUBSTEPS = 8


def holding_input(path: Path, angle: float) -> float:
    """The input that bears the loads at this angle."""
    return float(_weight(path) @ [math.cos(angle), math.sin(angle)] + path.chain.load)


def swing(path: Path, inputs: Array, start: tuple[float, float], added: Array) -> Array:
    """The angles in the last rows of the inputs, of which the first two are known as `start`.

    `added` has a value for each of those rows: what else has moved the joint since the first.
    """
    shape, gain = path.function.shape, path.function.gain()
    (a, b), load = _weight(path).tolist(), path.chain.load
    drag = sum(link.figures.get("friction", 0.0) for link in shape.links)
    # Within a substep, v moves towards push / kv: v⁺ = kept v + share push.
    if shape.structure.integrators == 2:
        # It has no damping, and its small lag acts as a dead time.
        kept, share, dead_time = 1.0, gain / SUBSTEPS, shape.dead_time + shape.time_scale
    else:
        kept = math.exp(-1 / (SUBSTEPS * shape.time_scale))
        share, dead_time = gain * (1 - kept), shape.dead_time
    braking = abs(share) * drag

    # It starts halfway between the two known angles, where their difference is the velocity.
    first = len(inputs) - len(added)
    times = np.arange(SUBSTEPS // 2, SUBSTEPS * (len(added) - 1) + 1) / SUBSTEPS
    pushes = _means(_drives(path, inputs), first + times - dead_time) - load
    moves = np.diff(np.interp(times, np.arange(len(added)), added))
    q, v, angles = sum(start) / 2, start[1] - start[0] - added[1], []
    for push, move in zip(pushes.tolist(), moves.tolist(), strict=True):
        midway = q + v / (2 * SUBSTEPS)
        free = kept * v + share * (push - a * math.cos(midway) - b * math.sin(midway))
        # Friction slows it, and never turns it back.
        after = free - max(min(free, braking), -braking)
        q, v = q + (v + after) / (2 * SUBSTEPS) + move, after
        angles.append(q)
    return np.append(start[0], angles[SUBSTEPS // 2 - 1 :: SUBSTEPS])


def _weight(path: Path) -> Array:
    return cast(Array, path.chain.weight)


def _drives(path: Path, inputs: Array) -> Array:
    links = takewhile(lambda link: link.element != GRAVITY, path.chain.links)
    return replace(path.chain, links=list(links)).before(inputs)


def _means(values: Array, times: Array) -> Array:
    """Of values that each last one sample, from each of these times to the next."""
    times, areas = times + 1, np.r_[0, values[0], values].cumsum()
    # Before the first value, that one has held.
    early = np.minimum(times, 0) * values[0]
    return np.diff(np.interp(times, np.arange(len(areas)), areas) + early) / np.diff(times)
