"""The distance from the airplane's basis to its reference's, with and without its fault."""

import numpy as np

from benchmarks.common import parallel, print_table
from great_ros import Identifier
from great_ros.plants.airplane import STEPS, airplane

FLIGHTS, REFERENCE, FAULT = 50, 500, 600
# By name: the samples from Mach 0.9 to 1.5, and the fault's sample.
CASES = {
    "steady": (10**9, -1),
    "steady, with the fault": (10**9, FAULT),
    "speeding up": (STEPS, -1),
}


def flight(case: tuple[int, int, int]) -> tuple[float, float, bool]:
    """At its end: the distance, the sum of the radii, and whether an output differs."""
    seed, steps, fault_step = case
    u, identifier = np.random.default_rng(seed).normal(size=(STEPS, 1)), Identifier(1, 3)
    y = airplane(seed, steps=steps, fault_step=fault_step).run(u)
    for time, sample in enumerate(zip(u, y, strict=True)):
        if time == REFERENCE:
            identifier.set_reference()
        identifier.update(*sample)
    found, differs = identifier.basis_distance, any(each.differs for each in identifier.health)
    return found.distance, found.radius + found.reference_radius, differs


def main() -> None:
    rows = []
    for name, case in CASES.items():
        flights = parallel(flight, [(seed, *case) for seed in range(FLIGHTS)], name)
        distances, radii, differs = np.array(flights).T
        counts = int((distances > radii).sum()), int(differs.sum())
        rows.append([name, np.median(distances), np.median(radii), *counts])
    print_table(["flight", "distance", "sum of the radii", "beyond them", "with an alarm"], rows)


if __name__ == "__main__":
    main()
