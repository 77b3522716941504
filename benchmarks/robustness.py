"""The defaults on the airplane: against the paper's set-up, after upsets, and with a fault."""

import copy

import numpy as np

from benchmarks.common import errors, parallel, print_table
from great_ros import Identifier, Settings
from great_ros.plants.airplane import airplane, fly

UPSET, STANDSTILL = 500, 4000


def nominal(seed: int) -> tuple[float, float, bool, int]:
    """Both errors over the last third, whether an alarm came, and the delay after a fault."""
    identifier = Identifier(1, 3)
    default, paper = (
        errors(each, *fly(seed))[667:].mean()
        for each in (identifier, Identifier(1, 3, Settings.paper()))
    )
    u, y = fly(seed, fault_step=UPSET)
    faulty = Identifier(1, 3)
    errors(faulty, u, y, stop=UPSET)
    before, delay = faulty.status.changes, 0
    while faulty.status.changes == before and delay < 100:
        faulty.update(u[UPSET + delay], y[UPSET + delay])
        delay += 1
    return default, paper, identifier.status.changes > 0, delay


def upsets(seed: int) -> list[float]:
    """The error after each upset as a multiple of the clean flight's."""
    u, y = fly(seed)
    identifier = Identifier(1, 3)
    errors(identifier, u, y, stop=UPSET)
    found = []
    for size in (0, 100, 1e12, np.nan):
        measured = y.copy()
        measured[UPSET] += size
        found.append(
            errors(copy.deepcopy(identifier), u, y, UPSET, UPSET + 120, measured)[20:].mean()
        )

    # The airplane keeps its Mach number while it stands still.
    plant = airplane(seed)
    flying, resume = plant.matrices, UPSET + STANDSTILL
    plant.matrices = lambda time: flying(time - min(max(time - UPSET, 0), STANDSTILL))
    u = np.vstack([u[:UPSET], np.zeros((STANDSTILL, 1)), u[UPSET:]])
    after = errors(identifier, u, plant.run(u), UPSET, resume + 110)[-100:].mean()
    clean = errors(Identifier(1, 3), *fly(seed), stop=UPSET + 110)[-100:].mean()
    return [*(error / found[0] for error in found[1:]), after / clean]


def main() -> None:
    default, paper, alarms, delays = np.array(parallel(nominal, range(100), "flights")).T
    print_table(
        ["100 flights", "mean", "worst"],
        [
            ["error of `Settings.paper()`", paper.mean(), paper.max()],
            ["error of the defaults", default.mean(), default.max()],
            [
                "defaults / paper",
                f"{(default / paper).mean():.3f}",
                f"{(default / paper).max():.3f}",
            ],
            ["samples until the fault is flagged", delays.mean(), delays.max()],
        ],
    )
    print(
        f"\nFlagged within 20 samples: {(delays <= 20).sum()}. Clean flights with an alarm: "
        f"{alarms.sum():.0f}."
    )
    print(f"Flights on which `Settings.paper()` exceeds 0.075: {(paper > 0.075).sum()}.")
    found = np.array(parallel(upsets, range(20), "upsets")).T
    names = ("a spike of 100", "a spike of 1e12", "a NaN", "a standstill")
    print_table(
        ["error / clean, 20 flights", "mean", "worst"],
        [[f"after {name}", row.mean(), row.max()] for name, row in zip(names, found, strict=True)],
    )


if __name__ == "__main__":
    main()
