"""How often the figures are right, and their intervals hold, on plants drawn at random."""

import argparse
from typing import Any

import numpy as np
from scipy import signal

from benchmarks.common import parallel, print_table
from great_ros import Identifier
from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model

SAMPLES, SUBSTEPS = 1500, 10
KINDS = ("first order", "second order", "integrating")
# Numerator and denominator, with time in units of a lag.
FOREIGN = {
    "four equal lags": ([1], np.poly([-1] * 4)),
    "five lags, each half the last": ([1024], np.poly([-1, -2, -4, -8, -16])),
    "two resonances": ([9], np.polymul([1, 0.6, 1], [1, 1.2, 9])),
    "an inverse response and three lags": ([-4, 8], np.poly([-1, -2, -4])),
    "a slow creep behind two lags": ([0.8 * 4, 0.8], np.poly([-0.2, -1, -4])),
}
FIGURES = ("gain", "time_constant", "dead_time")


def draw_response(random: np.random.Generator, kind: str) -> tuple[dict[str, float], Array]:
    """The true figures, and the pulse response from a simulation in tenths of a sample."""
    gain = random.choice([-1, 1]) * 10 ** random.uniform(-0.3, 0.3)
    lag = np.exp(random.uniform(np.log(2), np.log(30)))
    dead_time = random.integers(0, 41) + random.integers(0, SUBSTEPS) / SUBSTEPS * random.integers(
        2
    )
    denominator = [lag, 1]
    if kind == "second order":
        damping = random.uniform(0.2, 0.9)
        times, step = signal.step(([1], [1, 2 * damping, 1]), T=np.linspace(0, 4, 4001))
        scale = lag / times[np.argmax(step > 1 - 1 / np.e)]
        denominator = [scale**2, 2 * damping * scale, 1]
    elif kind == "integrating":
        gain, denominator = gain / 20, [lag, 1, 0]
    times = np.arange(SAMPLES * SUBSTEPS) / SUBSTEPS
    step = signal.step(([gain], denominator), T=times)[1]
    sampled = np.interp(np.arange(SAMPLES) - dead_time, times, step)
    return dict(zip(FIGURES, (gain, lag, dead_time), strict=True)), np.diff(sampled, prepend=0)


def steps(random: np.random.Generator, longest: int) -> Array:
    lengths = random.integers(2, longest + 1, SAMPLES)
    return np.repeat(random.uniform(-1, 1, SAMPLES), lengths)[:SAMPLES]


def trial(seed: int) -> dict[str, Any]:
    """The last input of every plant is unrelated to it."""
    random = np.random.default_rng([seed, 10])
    kind, closed, count = KINDS[seed % 3], seed % 4 == 1, 1 + (seed % 5 == 0)
    kinds = [kind, kind if kind == "integrating" else "first order"][:count]
    truths, pulses = zip(*(draw_response(random, each) for each in kinds), strict=True)
    gain, lag, dead_time = truths[0].values()
    u = np.column_stack([steps(random, round(10 + lag)) for _ in range(count + 1)])
    pole = random.uniform(0.5, 0.95)
    coloured = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=SAMPLES))
    y = random.uniform(0.01, 0.04) * (coloured + 0.5 * random.normal(size=SAMPLES))
    feedback = 0.3 / gain / (dead_time + lag if kind == "integrating" else 1) * closed
    for t in range(SAMPLES):
        u[t, 0] -= feedback * y[t]
        for index, pulse in enumerate(pulses):
            y[t:] += u[t, index] * pulse[: SAMPLES - t]

    identifier = Identifier(count + 1, 1)
    for inputs, output in zip(u, y, strict=True):
        identifier.update(inputs, [output])
    model = identifier.model()
    found = [model.response(index, 0) for index in range(count + 1)]
    return {
        "closed": closed,
        "pairs": list(zip(kinds, truths, found, strict=False)),
        "unrelated": found[-1],
    }


def shares(pairs: list[Any]) -> list[str]:
    """An answer of "unknown" counts as a miss."""
    rows = []
    for kind, truth, response in pairs:
        found = [getattr(response, name) for name in FIGURES]
        limits = 0.05 * abs(truth["gain"]), 0.1 * truth["time_constant"], 1
        cases = list(zip(found, truth.values(), limits, strict=True))
        near = [bool(each) and abs(each.value - true) <= limit for each, true, limit in cases]
        held = [bool(each) and each.low <= true <= each.high for each, true, _ in cases]
        rows.append([response.kind == kind, *near, *held])
    return [f"{share:.0%}" for share in np.mean(rows, axis=0)]


def foreign_trial(seed: int) -> tuple[str, list[bool]]:
    """A plant of none of the fitter's structures, with a gain of 1 and a dead time of 5."""
    random, name = np.random.default_rng([seed, 11]), list(FOREIGN)[seed % len(FOREIGN)]
    lag = np.exp(random.uniform(np.log(5), np.log(20)))
    times = np.arange(SAMPLES * SUBSTEPS) / SUBSTEPS
    step = signal.step(FOREIGN[name], T=times / lag)[1]
    rise = 5 + times[np.argmax(step > 1 - 1 / np.e)]
    pulse = np.diff(np.interp(np.arange(SAMPLES) - 5, times, step), prepend=0)
    u = steps(random, round(3 * rise))
    y = np.convolve(u, pulse)[:SAMPLES] + random.uniform(0.01, 0.04) * random.normal(size=SAMPLES)
    found = fit_model(Dataset.whole(u[:, None], y[:, None])).response(0, 0)
    if not found.gain:
        return name, [False] * 4
    near = abs(found.dead_time.value + found.time_constant.value - rise) <= 0.1 * rise
    return name, [
        True,
        abs(found.gain.value - 1) <= 0.05,
        near,
        found.gain.low <= 1 <= found.gain.high,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    count = parser.parse_args().plants
    trials = parallel(trial, range(count), "plants")
    pairs = [pair for each in trials for pair in each["pairs"]]
    groups = {"all": pairs} | {kind: [pair for pair in pairs if pair[0] == kind] for kind in KINDS}
    groups["closed loop"] = [pair for each in trials if each["closed"] for pair in each["pairs"]]
    near = "gain within 5%", "time constant within 10%", "dead time within 1"
    print_table(
        [
            "responses",
            "count",
            "right kind",
            *near,
            *(f"{name.replace('_', ' ')} covered" for name in FIGURES),
        ],
        [[name, len(group), *shares(group)] for name, group in groups.items()],
    )
    kinds = [each["unrelated"].kind for each in trials]
    quiet = kinds.count("no effect"), kinds.count("unknown")
    print(
        f'\nUnrelated inputs: {quiet[0]} "no effect", {quiet[1]} "unknown", '
        f"{len(kinds) - sum(quiet)} given an effect."
    )
    foreign = parallel(foreign_trial, range(count // 2), "other plants")
    groups = {name: [row for kind, row in foreign if kind == name] for name in FOREIGN}
    print_table(
        ["plant", "figures", "gain within 5%", "time to 63% within 10%", "gain covered"],
        [
            [name, *(f"{share:.0%}" for share in np.mean(rows, axis=0))]
            for name, rows in groups.items()
        ],
    )


if __name__ == "__main__":
    main()
