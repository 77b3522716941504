"""Two million samples with spikes and standstills: memory, orthonormality, error and speed."""

import argparse
import resource
import time

import numpy as np
from tqdm import trange

from benchmarks.common import errors, print_table
from great_ros import Identifier, Settings
from great_ros.plants.airplane import airplane

LAP, SCORED = 20_000, 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--paper", action="store_true", help="use Settings.paper()")
    options = parser.parse_args()
    settings = Settings.paper() if options.paper else Settings()
    identifier, random = Identifier(1, 3, settings), np.random.default_rng(0)
    # Every lap ends with the same stretch of flight, so that its errors compare.
    ending = random.normal(size=(SCORED + 5, 1))
    laps = []
    for lap in trange(options.samples // LAP):
        u = random.normal(size=(LAP, 1))
        u[5000:9000], u[-len(ending) :] = 0, ending
        y = airplane(lap, steps=1).run(u)
        measured = y.copy()
        measured[random.integers(200, 15_000, 30), random.integers(3, size=30)] = [
            100,
            1e12,
            np.nan,
        ] * 10
        errors(identifier, u, y, stop=LAP - len(ending), measured=measured)
        began = time.process_time()
        error = errors(identifier, u, y, LAP - len(ending)).mean()
        spent = time.process_time() - began
        # A new identifier on the same stretch is the peer for the speed.
        fresh = Identifier(1, 3, settings)
        errors(fresh, u, y, LAP - len(ending) - 200, LAP - len(ending))
        began = time.process_time()
        errors(fresh, u, y, LAP - len(ending))
        slowdown = spent / (time.process_time() - began)
        for row in range(LAP - 5, LAP):
            identifier.update(u[row], y[row])
        identifier.restart_history()
        basis = identifier.basis
        skew = np.abs(basis.T @ basis - np.eye(basis.shape[1])).max()
        laps.append(
            [error, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, skew, slowdown]
        )
    tenth = max(len(laps) // 10, 1)
    first, last = np.mean(laps[:tenth], axis=0), np.mean(laps[-tenth:], axis=0)
    names = (
        "relative error",
        "peak memory, MB",
        "largest entry of UᵀU - I",
        "time per sample / a new identifier's",
    )
    print_table(
        ["", "first tenth", "last tenth", "worst lap"],
        zip(names, first, last, np.max(laps, axis=0), strict=True),
    )


if __name__ == "__main__":
    main()
