"""The model on real recordings: its free run, and its figures when an input is moved in time."""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np

from benchmarks import hindsight
from benchmarks.common import parallel, print_table
from benchmarks.recordings import MOST_SCORED, Judge, arguments, summary
from great_ros import Identifier, Model
from great_ros.core.arrays import Array

STEPS, DELAY = 40, 7


def fitted(u: Array, y: Array) -> Model:
    identifier = Identifier(u.shape[1], y.shape[1])
    for sample in zip(u, y, strict=True):
        identifier.update(*sample)
    return identifier.model()


def trial(signals: tuple[Array, Array]) -> dict[str, Any]:
    u, y = (each[:MOST_SCORED] for each in signals)
    times = range(int(0.6 * len(y)), len(y) - STEPS, 10)
    judge, clean = Judge(y, times, STEPS), hindsight.despiked(y)
    model = fitted(u[: times.start], y[: times.start])
    runs = [model.simulate(u[: t + 1], clean[: t + 1], u[t + 1 : t + 1 + STEPS]) for t in times]

    later_outputs = np.vstack([y[:1].repeat(DELAY, axis=0), y[:-DELAY]])
    models = fitted(u, y), fitted(u, later_outputs), fitted(u[::-1], y)
    pairs = list(product(range(u.shape[1]), range(y.shape[1])))
    plain, later, backwards = ([each.response(*pair) for pair in pairs] for each in models)
    return {
        "errors": (judge(np.array(runs)), judge.best(hindsight.arx_family(u, y, times, STEPS))),
        "known": sum(bool(each.gain) for each in plain),
        "pairs": len(pairs),
        "shifts": [
            b.dead_time.value - a.dead_time.value
            for a, b in zip(plain, later, strict=True)
            if a.gain and b.gain
        ],
        "backwards": [each.kind for each in backwards],
    }


def main() -> None:
    recordings = arguments(__doc__)
    trials = parallel(trial, list(recordings.values()), "recordings")
    print_table(
        ["recording", "free run", "baseline", "pairs with figures", f"dead times' rise by {DELAY}"],
        [
            [
                name,
                *(f"{error:.3f}" for error in each["errors"]),
                f"{each['known']} of {each['pairs']}",
                ", ".join(f"{shift:.1f}" for shift in each["shifts"]),
            ]
            for name, each in zip(recordings, trials, strict=True)
        ],
    )
    print()
    summary("Free run", *np.array([each["errors"] for each in trials]).T)
    print(
        "With the inputs reversed in time:",
        dict(Counter(kind for each in trials for kind in each["backwards"])),
    )


if __name__ == "__main__":
    main()
