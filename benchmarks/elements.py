"""How often the model names the right nonlinear elements, on plants drawn at random."""

import time
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import print_table
from benchmarks.nonlinear_plants import Plant, draw_experiment, grouped_trials
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from great_ros.core.model.response import NOT_LINEAR, Response


class Trial(NamedTuple):
    is_right: bool
    figures: int
    # Figures that are both more than 10% off and outside their intervals, also in a linear fit.
    wrong: int
    wrong_if_linear: int
    time_ratio: float


def wrong_figures(plant: Plant, response: Response) -> list[bool]:
    """Per figure that the response gives. An element that the plant lacks is wrong."""
    truths = {name: getattr(plant, name) for name in ("gain", "time_constant", "dead_time")}
    found = {name: getattr(response, name) for name in truths} | response.nonlinearities
    truths |= plant.elements
    return [
        name not in truths
        or (
            abs(estimate.value - truths[name]) > 0.1 * abs(truths[name])
            and not estimate.low <= truths[name] <= estimate.high
        )
        for name, estimate in found.items()
        if estimate
    ]


def trial(seed: int) -> Trial:
    plant, u, y = draw_experiment(seed)
    data, start = Dataset.whole(u[:, None], y[:, None]), time.process_time()
    linear = fit_model(data, linear=True).response(0, 0)
    between = time.process_time()
    response = fit_model(data).response(0, 0)
    ratio = (time.process_time() - between) / (between - start)
    is_right = response.nonlinearities.keys() == plant.elements.keys() and not response.reason
    wrong = wrong_figures(plant, response)
    return Trial(is_right, len(wrong), sum(wrong), sum(wrong_figures(plant, linear)), ratio)


def row(trials: list[Trial]) -> list[object]:
    is_right, figures, wrong, wrong_if_linear, ratios = np.transpose(trials)
    return [
        len(trials),
        f"{is_right.mean():.0%}",
        f"{wrong.sum() / figures.sum():.1%}",
        f"{wrong_if_linear.mean() / 3:.0%}",
        f"{ratios.mean():.1f}",
        f"{ratios.max():.1f}",
        int((ratios > 4).sum()),
    ]


def square_law_shows(levels: int) -> bool:
    """On one staircase up and down. In so slow a cycle, a long lag can imitate it."""
    up, pole = np.arange(300) * levels // 300 / levels, np.exp(-1 / 6)
    u = np.r_[up, up[::-1]][:, None]
    y = lfilter([0, 0, 0, 1 - pole], [1, -pole], u**2, axis=0)
    y += 0.007 * np.random.default_rng(levels).normal(size=y.shape)
    return fit_model(Dataset.whole(u, y)).response(0, 0).reason.startswith(NOT_LINEAR)


def main() -> None:
    groups = grouped_trials(trial, __doc__)
    head = ["plants", "count", "right elements", "wrong figures", "those of a linear fit"]
    print_table(
        [*head, "time / linear fit's", "at worst", "above 4"],
        [[name, *row(group)] for name, group in groups.items()],
    )
    shown = [square_law_shows(levels) for levels in range(8, 28)]
    print(f"\nA square law on a single staircase is named in {sum(shown)} of {len(shown)} runs.")


if __name__ == "__main__":
    main()
