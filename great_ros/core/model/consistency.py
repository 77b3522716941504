"""How far back the plant has been the same."""

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.arx import regressors
from great_ros.core.model.scan import survey
from great_ros.core.model.stretch import Stretch

BLOCKS, LAGS = 32, 4
# Two parts differ if they do so this many times more than neighbouring blocks do, and by this
# share of the inputs' effect.
UNUSUAL, MATERIAL = 5.0, 0.025


def consistent_part(stretch: Stretch) -> Stretch:
    """Cut off the older part for as long as it disagrees with the newer."""
    rows = stretch.active(100)
    shortest = max(100, 3 * (LAGS + 2) * (stretch.inputs.shape[1] + stretch.outputs.shape[1]))
    if len(rows) < 2 * shortest:
        return stretch
    inputs, outputs = stretch.inputs, stretch.outputs
    delays = np.zeros((outputs.shape[1], inputs.shape[1]), dtype=np.int64)
    for output, row in enumerate(delays):
        for index, (term, _) in survey(stretch, output).items():
            row[index] = max(term.dead_time - 2, 0)

    first, count = 0, len(rows)
    # A recent change is a sliver of a long stretch, so its ends are tested by themselves too.
    while count >= 2 * shortest:
        tested = rows[-count:]
        splits = [
            _split(
                regressors(inputs, outputs, tested, LAGS, lags),
                outputs[tested, output],
                outputs.shape[1],
            )
            for output, lags in enumerate(delays)
        ]
        strength, kept = max(splits)
        if strength > UNUSUAL:
            count = max(kept, shortest)
            first = int(rows[-count])
        else:
            count //= 3
    return stretch.part(first) if first else stretch


def _split(causes: Array, effect: Array, n_outputs: int) -> tuple[float, int]:
    """How unusual the best split is, and how many rows come safely after it.

    Under one model for all rows, each block pulls its parameters some way. Without a change,
    those pulls add up as a random walk does.
    """
    gram = causes.T @ causes
    energies, directions = np.linalg.eigh(gram)
    kept = energies > 1e-10 * energies[-1]
    white = causes @ (directions[:, kept] / np.sqrt(energies[kept]))
    errors = effect - white @ (white.T @ effect)
    limit = 4 * errors.std()
    edges: Indices = len(errors) * np.arange(BLOCKS) // BLOCKS
    pulls = np.add.reduceat(white * errors.clip(-limit, limit)[:, None], edges)
    pulls -= pulls.mean(axis=0)
    # Each block's own jumpiness, so that a lively stretch beside a calm one is no change.
    steps = np.square(np.diff(pulls, axis=0)).sum(axis=1) / 2
    steps = np.minimum(steps, np.sort(steps)[-3])
    noise = np.cumsum(np.r_[steps[0], (steps[1:] + steps[:-1]) / 2, steps[-1]]) + 1e-300
    share = np.arange(1, BLOCKS) / BLOCKS
    usual = noise[:-1] * (1 - share) ** 2 + (noise[-1] - noise[:-1]) * share**2
    walked = np.square(np.cumsum(pulls, axis=0)[:-1]).sum(axis=1)

    own = causes[:, : 1 + LAGS * n_outputs]
    blind = effect - own @ np.linalg.lstsq(own.T @ own, own.T @ effect, rcond=1e-12)[0]
    inputs_effect = blind @ blind - errors @ errors
    material = (walked - usual) / (1 - share) ** 2 > MATERIAL**2 * inputs_effect
    strength = np.where(material, walked / np.maximum(usual, 0.6 * _wandering(pulls)), 0)[
        : BLOCKS - 2
    ]
    if strength.max() <= UNUSUAL:
        return 0.0, 0
    best = int(
        np.argmax(np.where(strength > UNUSUAL, (walked / (share * (1 - share)))[: BLOCKS - 2], 0))
    )
    return float(strength.max()), len(errors) - int(edges[best + 2])


def _wandering(pulls: Array) -> Array:
    """Per split, the squared walk to expect from how far the pulls wander within its two parts.

    A nonlinear robot goes from one regime to another and back, and has not changed by that.
    """
    expected = []
    for count in range(1, BLOCKS):
        parts = pulls[:count], pulls[count:]
        bridges = sum(
            np.square(np.cumsum(each - each.mean(axis=0), axis=0)).sum() for each in parts
        )
        variance = 6 * bridges / sum(len(each) ** 2 for each in parts)
        expected.append(variance * count * (1 - count / BLOCKS))
    return np.array(expected)
