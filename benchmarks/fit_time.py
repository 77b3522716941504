"""How long `model()` takes, beside a replay's predictions and a linear fit on the same samples."""

import time

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import print_table
from great_ros import Identifier
from great_ros.core.arrays import Array
from great_ros.core.model.fit import fit_model
from great_ros.offline.replay import replay
from great_ros.plants.commands import stepwise, white
from great_ros.plants.linear import random_plant
from great_ros.signals.sample import Sample

SAMPLES = 3000


def joints(count: int) -> tuple[Array, Array]:
    """Each output is a lag of 6 samples behind its own input."""
    random, pole = np.random.default_rng(0), np.exp(-1 / 6)
    u = stepwise(random, SAMPLES, count)
    y = lfilter([0, 0, 0, 1 - pole], [1, -pole], u, axis=0)
    return u, y + 0.01 * white(random, SAMPLES, count)


def coupled(count: int) -> tuple[Array, Array]:
    """Every input acts on every output, through twice as many states."""
    u = white(np.random.default_rng(0), SAMPLES, count)
    return u, random_plant(0, 2 * count, count, count, noise=0.05).run(u)


def seconds(u: Array, y: Array) -> tuple[float, float, float]:
    """Of the predictions, of the fit, and of a fit that looks for no elements."""
    identifier = Identifier(u.shape[1], y.shape[1])
    samples = [Sample(t, u[t].tolist(), y[t].tolist(), 0) for t in range(len(u))]
    start = time.perf_counter()
    for _ in replay(samples, identifier, {}):
        pass
    predicted = time.perf_counter()
    identifier.model()
    fitted = time.perf_counter()
    fit_model(*identifier.stretch(), linear=True)
    return predicted - start, fitted - predicted, time.perf_counter() - fitted


def main() -> None:
    plants = {"one pair": joints(1), "7 joints": joints(7), "7 × 7, all coupled": coupled(7)}
    # The first fit also loads scipy's modules.
    seconds(*joints(1))
    times = {name: seconds(*signals) for name, signals in plants.items()}
    print_table(
        ["plant", "predictions, s", "fit, s", "fit / predictions", "fit / linear fit"],
        [
            [name, predicting, fit, fit / predicting, fit / linear]
            for name, (predicting, fit, linear) in times.items()
        ],
    )


if __name__ == "__main__":
    main()
