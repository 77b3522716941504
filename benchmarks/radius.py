"""How often the radii cover the true errors, on plants that they were not fitted on."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from benchmarks.common import errors, parallel, print_table
from great_ros import Identifier, Settings
from great_ros.core.geometry import chordal_distance, project_out
from great_ros.core.theorem import Theorem, window_noise
from great_ros.core.tracking.advice import WELL_KNOWN
from great_ros.plants.airplane import airplane, fly
from great_ros.plants.commands import COMMANDS
from great_ros.plants.geodesic import signal_bounds
from great_ros.plants.linear import LinearPlant, in_scale, random_plant

SEEDS = range(100, 110)
SAMPLES, CHECK_EVERY = 1000, 5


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
}


class Run(NamedTuple):
    plant: str
    seed: int
    commands: str = "white"
    drifts: bool = True
    paper: bool = False


class Check(NamedTuple):
    ratio: float  # of the radius to the true distance
    order_is_right: bool
    columns: int
    well_known: int
    well_known_and_covered: int


def checks(run: Run) -> list[Check]:
    plant = PLANTS[run.plant](run.seed)
    if not run.drifts:
        frozen = plant.matrices(0)
        plant.matrices = lambda _: frozen
    order, n_inputs = len(plant.state), plant.n_inputs
    settings = Settings.paper(order=order) if run.paper else Settings()
    identifier = Identifier(n_inputs, plant.n_outputs, settings)
    span = settings.past + settings.horizon
    commands = COMMANDS[run.commands](np.random.default_rng(run.seed), SAMPLES, n_inputs)
    found = []
    for time, inputs in enumerate(commands):
        identifier.update(inputs, plant.step(inputs))
        if time % CHECK_EVERY or identifier.basis is None:
            continue
        truth = in_scale(plant.behavior(time, span), identifier.scale, n_inputs)
        basis, radii = identifier.basis, identifier.direction_radii
        covered = np.linalg.norm(project_out(truth, basis), axis=0) <= radii
        found.append(
            Check(
                ratio=identifier.radius / chordal_distance(basis, truth),
                order_is_right=identifier.order == order,
                columns=len(radii),
                well_known=np.sum(radii < WELL_KNOWN),
                well_known_and_covered=np.sum(covered[radii < WELL_KNOWN]),
            )
        )
    return found


def figures(runs: list[Run], label: str) -> dict[str, str]:
    pooled = Check(*np.concatenate(parallel(checks, runs, label)).T)
    return {
        "covered": f"{np.mean(pooled.ratio >= 1):.0%}",
        "median ratio": f"{np.median(pooled.ratio):.2f}",
        "columns well known": f"{pooled.well_known.sum() / pooled.columns.sum():.0%}",
        "of those, covered": f"{pooled.well_known_and_covered.sum() / pooled.well_known.sum():.0%}",
        "order right": f"{np.mean(pooled.order_is_right):.0%}",
    }


def by_commands() -> None:
    rows = []
    for commands, drifts in product(COMMANDS, (False, True)):
        runs = [Run(plant, seed, commands, drifts) for plant in PLANTS for seed in SEEDS]
        rows.append({"commands": commands, "drift": "yes" if drifts else "no"})
        rows[-1] |= figures(runs, commands)
    print_table(list(rows[0]), [row.values() for row in rows])


def by_plant() -> None:
    rows = []
    for plant in PLANTS:
        rows.append([plant])
        for paper in (False, True):
            found = figures([Run(plant, seed, paper=paper) for seed in SEEDS], plant)
            rows[-1] += [found["covered"], found["median ratio"]]
    header = ["defaults: covered", "median ratio", "paper: covered", "median ratio"]
    print_table(["plant, inputs × outputs", *header], rows)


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


if __name__ == "__main__":
    by_commands()
    by_plant()
    certificate_on_the_airplane()
