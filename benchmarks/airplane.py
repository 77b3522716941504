"""The paper's second study: five methods and our defaults on the accelerating airplane."""

import argparse
import copy
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import errors, parallel, print_table, save_figure
from great_ros import Identifier, Settings
from great_ros.baselines import Grouse, N4sid, Past, Predictor, RlsArx
from great_ros.core.arrays import Array
from great_ros.plants.airplane import STEPS, airplane, fly

VALIDATION, TEST = 333, 667
ERROR_AT, ERROR_SIZE = 100, 10.0
# Hankel samples in the first third.
INITIAL = VALIDATION - 9
FORGETTING, DIMENSIONS = (0.98, 0.985, 0.99, 0.995, 1.0), (11, 12, 13, 14, 15)


def great(d: int, window: int) -> Predictor:
    return Identifier(1, 3, Settings.paper(order=d - 10, window=window))


def past(d: int, forgetting: float) -> Predictor:
    return Past(1, 3, order=d - 10, forgetting=forgetting, warm_up=INITIAL)


def grouse(d: int, step: float) -> Predictor:
    return Grouse(1, 3, order=d - 10, step=step, warm_up=INITIAL)


def rls(output_lags: int, input_lags: int, forgetting: float) -> Predictor:
    lags = {"output_lags": output_lags, "input_lags": input_lags}
    return RlsArx(
        1, 3, **lags, forgetting=forgetting, warm_up=VALIDATION - max(lags.values()), affine=False
    )


METHODS: dict[str, tuple[Callable[..., Predictor], dict[str, Any]]] = {
    "GREAT": (great, {"d": DIMENSIONS, "window": (30, 60, 90, 120, 150)}),
    "GREAT, the paper's choice": (great, {"d": [13], "window": [120]}),
    "our defaults": (partial(Identifier, 1, 3), {}),
    # The windows hold as much as the paper's forgetting factors do.
    "N4SID": (
        partial(N4sid, 1, 3, centred=False),
        {"order": (2, 3, 4), "window": (50, 67, 100, 200, 333), "block_rows": (3, 5)},
    ),
    "RLS": (
        rls,
        {"output_lags": range(1, 11), "input_lags": range(1, 11), "forgetting": FORGETTING},
    ),
    "RLS, the paper's choice": (
        rls,
        {"output_lags": [3], "input_lags": [1], "forgetting": [0.985]},
    ),
    "PAST": (past, {"d": DIMENSIONS, "forgetting": FORGETTING}),
    "GROUSE": (grouse, {"d": DIMENSIONS, "step": (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)}),
    "GROUSE, line search": (partial(grouse, step=1.0), {"d": DIMENSIONS}),
}


def validate(job: tuple[str, dict[str, Any]]) -> float:
    name, choice = job
    # Predictions that reach into the test third are not scored.
    found = errors(METHODS[name][0](**choice), *fly(0), stop=TEST - 5)[VALIDATION:]
    return float(np.nan_to_num(found.mean(), nan=np.inf))


def test_flight(job: tuple[dict[str, Predictor], int]) -> Array:
    """Errors by method, without and with the large error, and by sample."""
    trained, seed = job
    u, y = fly(0)
    plant = airplane(0)
    plant.run(u[:TEST])
    fresh = airplane(seed)
    fresh.state, fresh.time = plant.state, plant.time
    u[TEST:] = np.random.default_rng(seed).normal(size=(STEPS - TEST, 1))
    y[TEST:] = fresh.run(u[TEST:])
    spoiled, split = y.copy(), TEST + ERROR_AT
    spoiled[split] += ERROR_SIZE * np.random.default_rng([seed, 2]).normal(size=3)
    found = []
    for original in trained.values():
        method = copy.deepcopy(original)
        before = errors(method, u, y, TEST, split)
        cases = [errors(copy.deepcopy(method), u, y, split, measured=each) for each in (y, spoiled)]
        found.append([np.concatenate([before, after]) for after in cases])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100)
    flights = parser.parse_args().flights
    choices, trained = {}, {}
    for name, (make, ranges) in METHODS.items():
        grid = [
            dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())
        ]
        losses = parallel(validate, [(name, choice) for choice in grid], f"validating {name}")
        choices[name] = grid[int(np.argmin(losses))]
        trained[name] = make(**choices[name])
        errors(trained[name], *fly(0), stop=TEST)
        if make is great and len(grid) > 1:
            best = sorted(zip(losses, map(str, grid), strict=True))[:4]
            print_table(
                ["GREAT's best candidates", "validation error"],
                [(choice, f"{loss:.4f}") for loss, choice in best],
            )
    results = np.array(
        parallel(test_flight, [(trained, seed) for seed in range(1, flights + 1)], "testing")
    )

    during, after = slice(ERROR_AT, ERROR_AT + 10), slice(ERROR_AT + 10, ERROR_AT + 110)
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
    rows = []
    for index, name in enumerate(METHODS):
        nominal, spoiled = results[:, index, 0], results[:, index, 1]
        chosen = ", ".join(f"{key} {value}" for key, value in choices[name].items()) or "none"
        parts = (nominal, spoiled[:, during], spoiled[:, after])
        rows.append(
            [
                name,
                chosen,
                *(f"{part.mean():.3f} ± {part.std(axis=0).mean():.3f}" for part in parts),
            ]
        )
        # The variants would only crowd the figure.
        if "," not in name:
            style = {"color": "black", "zorder": 3} if name == "our defaults" else {}
            axes[0].plot(nominal.mean(axis=0), label=name, linewidth=1, **style)
            axes[1].semilogy(spoiled.mean(axis=0), linewidth=1, **style)
    axes[0].set(
        title="Nominal", xlabel="test sample", ylabel="mean relative 5-step error", ylim=(0.04, 0.1)
    )
    axes[1].set(title=f"Large measurement error at sample {ERROR_AT}", xlabel="test sample")
    figure.legend(loc="outside lower center", ncols=6)
    print_table(["method", "settings", "nominal", "first 10 after the error", "next 100"], rows)
    save_figure(figure, "airplane.png")


if __name__ == "__main__":
    main()
