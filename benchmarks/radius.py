"""How often `radius` covers the true distance, on plants that it was not fitted on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.common import parallel, print_table
from great_ros import Identifier, Settings
from great_ros.plants.airplane import airplane
from great_ros.plants.linear import LinearPlant, random_plant

SEEDS = range(100, 110)


def oscillator(seed: int) -> LinearPlant:
    """A resonance whose frequency rises by half."""
    actuation, sensing = np.random.default_rng(seed).normal(size=(2, 2, 2))

    def matrices(time: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cosine, sine = np.cos(0.6 + 3e-4 * time), np.sin(0.6 + 3e-4 * time)
        return 0.85 * np.array([[cosine, -sine], [sine, cosine]]), actuation[:, :1], sensing

    return LinearPlant(matrices, 0.05, seed)


def drifting(
    order: int, n_inputs: int, n_outputs: int, drift: float
) -> Callable[[int], LinearPlant]:
    return partial(
        random_plant, order=order, n_inputs=n_inputs, n_outputs=n_outputs, noise=0.05, drift=drift
    )


PLANTS = {
    "airplane": airplane,
    "drifting resonance, 1 × 2": oscillator,
    "drifting gains, 1 × 1": drifting(2, 1, 1, 0.002),
    "drifting gains, 2 × 2": drifting(3, 2, 2, 0.001),
    "fast drifting gains, 2 × 3": drifting(4, 2, 3, 0.004),
    "no drift, 1 × 1": drifting(2, 1, 1, 0),
}


def ratios(job: tuple[str, bool, int]) -> list[float]:
    name, paper, seed = job
    plant = PLANTS[name](seed)
    identifier = Identifier(
        plant.n_inputs, plant.n_outputs, Settings.paper(order=len(plant.state)) if paper else None
    )
    found = []
    for time, inputs in enumerate(np.random.default_rng(seed).normal(size=(1000, plant.n_inputs))):
        identifier.update(inputs, plant.step(inputs))
        if time % 5 == 0 and (radius := identifier.radius) is not None:
            found.append(radius / plant.distance(identifier, time))
    return found


def main() -> None:
    rows = []
    for name in PLANTS:
        row = [name]
        for paper in (False, True):
            found = np.concatenate(parallel(ratios, [(name, paper, seed) for seed in SEEDS], name))
            row += [f"{np.mean(found >= 1):.0%}", f"{np.median(found):.2f}"]
        rows.append(row)
    print_table(
        [
            "plant, inputs × outputs",
            "defaults: covered",
            "median ratio",
            "paper: covered",
            "median ratio",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
