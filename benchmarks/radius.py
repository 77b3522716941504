"""How often `radius` covers the true distance, on plants that it was not fitted on."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from benchmarks.common import errors, parallel, print_table
from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance
from great_ros.core.theorem import Theorem, window_noise
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.geodesic import signal_bounds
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


def certificate_on_the_airplane() -> None:
    """Give both proofs the airplane's true constants, as tight as they can be."""
    (u, y), plant = fly(0), airplane(0, noise=0)
    noise, times = y - plant.run(u), range(9, len(u))
    bases = [plant.behavior(time, 10) for time in times]
    samples = np.array([np.concatenate([u[t - 9 : t + 1], y[t - 9 : t + 1]], None) for t in times])
    epsilon = max(float(np.linalg.norm(noise[t - 9 : t + 1])) for t in times)
    drift = max(chordal_distance(*pair) for pair in pairwise(bases))
    low, high = signal_bounds(bases, samples, 120)
    norms, ages = np.linalg.norm(samples, axis=1), np.arange(120.0)[::-1]
    delta = max(
        window_noise(norms[end - 120 : end], ages, epsilon, drift) for end in range(120, len(norms))
    )
    print(
        f"\nThe airplane has ε = {epsilon:.2g}, c = {drift:.2g}, δ = {delta:.3g}, and a signal "
        f"from {low:.3g} to {high:.3g}."
    )
    for label, bound in (("With", delta), ("Even without", 0.0)):
        theorems = [
            Theorem(low, high, bound, drift, radius, 2) for radius in np.linspace(0.05, 0.95, 19)
        ]
        cases = [
            each.with_step(share * each.fastest_step)
            for each in theorems
            for share in np.logspace(-3, 0.25, 30)
        ]
        print(
            f"{label} noise, Theorem 1 applies for {sum(not each.violation for each in cases)} "
            f"of {len(cases)} steps and radii."
        )
    identifier = Identifier(1, 3, Settings.paper(noise_bound=epsilon, drift_bound=drift))
    errors(identifier, u, y)
    print(
        f"The certificate at the end: {identifier.certified_radius}, "
        f"{identifier.certificate.reason}."
    )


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
    certificate_on_the_airplane()


if __name__ == "__main__":
    main()
