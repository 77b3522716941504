"""Whether a second run of a real machine confirms the first. That needs no known truth."""

import argparse
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

from benchmarks.common import parallel, print_table
from great_ros import Model
from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.model.response import Response

FIGURES = ("gain", "time_constant", "dead_time")
# So many first rows of a run show its state to another run's model.
PAST = 20


def read(path: Path) -> tuple[Array, Array]:
    _, u, y = np.hsplit(np.loadtxt(path, delimiter=",", skiprows=1), 3)
    return u, y


def fitted(path: Path) -> Model:
    return fit_model(Dataset.whole(*read(path)))


def fit_on(model: Model, path: Path) -> float:
    u, y = read(path)
    run, measured = model.simulate(u[:PAST], y[:PAST], u[PAST:]), y[PAST:]
    return float(1 - np.linalg.norm(run - measured) / np.linalg.norm(measured - measured.mean()))


def overlaps(one: Response, other: Response) -> list[bool]:
    """Per figure. One that a run lacks confirms nothing."""
    both = [(getattr(one, name), getattr(other, name)) for name in FIGURES]
    return [bool(a and b and max(a.low, b.low) <= min(a.high, b.high)) for a, b in both]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        help="has a folder per machine, with a CSV file per run: a head, and evenly timed rows of "
        "time, input and output",
    )
    rows, all_overlaps = [], []
    for machine in sorted(parser.parse_args().folder.iterdir()):
        paths = sorted(machine.glob("*.csv"))
        if len(paths) < 2:
            continue
        models = dict(zip(paths, parallel(fitted, paths, machine.name), strict=True))
        responses = [model.response(0, 0) for model in models.values()]
        found = [each for pair in combinations(responses, 2) for each in overlaps(*pair)]
        fit = np.median([fit_on(models[one], other) for one, other in permutations(paths, 2)])
        width = np.median(
            [r.gain.error / abs(r.gain.value) if r.gain else np.inf for r in responses]
        )
        rows.append(
            [
                machine.name,
                len(paths),
                f"{fit:.0%}",
                f"{sum(found)} of {len(found)}",
                f"{width:.1%}",
            ]
        )
        all_overlaps += found
    print_table(["machine", "runs", "fit on another run", "intervals that meet", "gain's ±"], rows)
    print(f"\nOf all the intervals, {np.mean(all_overlaps):.0%} meet.")


if __name__ == "__main__":
    main()
