"""How often one of several recordings is named if its gain differs, and if it does not."""

import argparse
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.common import parallel, print_table
from benchmarks.nonlinear_plants import answered, draw_plant, steps
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.offline.levels import levelled
from great_ros.offline.own_fits import compared, doubted_gains

SAMPLES, GAINS = 600, (0.75, 1.25)
# The lowest and the highest command of each recording.
RANGES = {
    "the same": [(-1, 1), (-1, 1), (-1, 1)],
    "calm to lively": [(-0.35, 0.35), (-0.6, 0.6), (-1, 1)],
    "side by side": [(-1, -0.1), (-0.5, 0.5), (0.1, 1)],
    "forward and back": [(0, 1), (-1, 0)],
}


class Trial(NamedTuple):
    is_named: bool
    is_doubted: bool
    has_right_elements: bool


def trial(case: tuple[str, int, bool, int]) -> Trial:
    ranges, elements, differs, seed = case
    random = np.random.default_rng([seed, 36])
    plant, bounds, runs = draw_plant(random, elements), RANGES[ranges], []
    odd = seed % len(bounds)
    for number, (low, high) in enumerate(bounds):
        shares = (1 + steps(random, 10 + 4 * plant.time_constant)[:SAMPLES]) / 2
        commands = np.r_[np.zeros(20), low + (high - low) * shares] + plant.load
        u, y = answered(random, plant, commands)
        factor = random.choice(GAINS) ** (differs and number == odd)
        (run,) = Dataset.whole(u[:, None], factor * y[:, None]).runs
        runs.append(replace(run, start=2 * SAMPLES * number, recording=number))
    plants = [Dataset(runs, 1, 1)]
    model, plants, _ = levelled(fit_model(*plants), plants, lambda _: None)
    (apart,) = compared(model, plants, len(runs))[1]
    is_doubted = bool(doubted_gains(model, plants))
    response = model.response(0, 0)
    is_right = response.nonlinearities.keys() == plant.elements.keys() and not response.reason
    is_named = bool(apart[odd]) if differs else any(apart)
    return Trial(is_named, is_doubted, is_right)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=15)
    seeds, rows = range(parser.parse_args().plants), []
    for ranges, elements in product(RANGES, (0, 1)):
        row = [ranges, elements]
        for differs in (True, False):
            cases = [(ranges, elements, differs, seed) for seed in seeds]
            row += np.sum(parallel(trial, cases, ranges), axis=0).tolist()
        rows.append(row)
    counts = ["disagrees", "is in doubt", "right elements"]
    head = [f"{case}: {count}" for case in ("another gain", "all alike") for count in counts]
    print_table(["commands", "elements", *head], rows)


if __name__ == "__main__":
    main()
