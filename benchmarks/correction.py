"""Predictions of robots that are not linear, with the correction by similar moments and without."""

from collections.abc import Callable
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

from benchmarks import car, hindsight, working_robots
from benchmarks.common import HORIZON, parallel, print_table
from great_ros import Identifier, Settings
from great_ros.core.arrays import Array
from great_ros.core.prediction import correction

SEEDS, HORIZONS, SECONDS = range(8), (HORIZON, 40), 180
# With 40 steps, the arm's first prediction comes after some 600 samples.
FIRST_SCORED = 1000
# A row of the table for each of these, with the outputs that it is about.
ROWS = {"arm": {"arm's angles": [0, 1, 2]}, "car": {"car's speed": [0], "car's yaw rate": [1]}}


def rate_limited(u: Array) -> Array:
    result = u.copy()
    for time in range(1, len(u)):
        result[time] = u[time].clip(result[time - 1] - 0.1, result[time - 1] + 0.1)
    return result


ELEMENTS: dict[str, Callable[[Array], Array]] = {
    "dead zone": lambda u: u - u.clip(-0.2, 0.2),
    "limits": lambda u: u.clip(-0.6, 0.6),
    "rate limit": rate_limited,
}


def recorded(robot: str, seed: int) -> tuple[Array, Array]:
    random = np.random.default_rng(seed)
    if robot == "car":
        u = car.commands(random, round(SECONDS / car.PERIOD))
        return u, car.run(random, u)
    arm = working_robots.draw_arm(random, joints=3)
    u = working_robots.commands(arm, random, round(SECONDS / working_robots.PERIOD), repeats=True)
    return u, working_robots.run(arm, u, random)


def predicted(u: Array, y: Array, steps: int) -> tuple[Array, Array, float]:
    """The last step's outputs and their error bars, with a plan and without; share of `changed`."""
    identifier, found, changed = Identifier(u.shape[1], y.shape[1], Settings(horizon=steps)), [], []
    for t in range(len(y) - steps):
        identifier.update(u[t], y[t])
        if t % 10 == 0:
            changed.append(identifier.status.state == "changed")
        if t >= FIRST_SCORED:
            both = identifier.predict(u[t + 1 : t + 1 + steps]), identifier.forecast()
            found.append([(each.outputs[-1], each.stddev[-1]) for each in both])
    outputs, stddev = np.transpose(found, (2, 1, 0, 3))
    return outputs, stddev, float(np.mean(changed))


def trial(job: tuple[str, int, int]) -> list[list[float]]:
    """For each of the robot's rows: three errors with a plan, three without, and two shares."""
    robot, steps, seed = job
    u, y = recorded(robot, seed)
    scored = slice(FIRST_SCORED, -steps)
    truth, hold = y[FIRST_SCORED + steps :], y[scored]
    outputs, stddev, changed = predicted(u, y, steps)
    with patch.object(correction, "LARGEST_SHARE", 0.0):
        uncorrected = predicted(u, y, steps)[0]
    families = [
        [each[scored, -1] for each in hindsight.online_family(u, y, planned, steps)]
        for planned in (True, False)
    ]

    def error(values: Array, columns: list[int]) -> float:
        return float(
            np.abs(values - truth)[:, columns].mean() / np.abs(hold - truth)[:, columns].mean()
        )

    rows = []
    for columns in ROWS[robot].values():
        row = []
        for before, after, family in zip(uncorrected, outputs, families, strict=True):
            baseline = min(error(each, columns) for each in (hold, *family))
            row += [error(before, columns), error(after, columns), baseline]
        rows.append(
            [*row, (np.abs(outputs - truth) <= 1.96 * stddev)[..., columns].mean(), changed]
        )
    return rows


def plain_over_named(job: tuple[str, int]) -> Array:
    """The error with the plain input over that with the element named, with a plan and without."""
    element, seed = job
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, (300, 1)).repeat(random.integers(10, 60, 300), axis=0)[:3000]
    named = ELEMENTS[element](u)
    y = lfilter([0, 0, 0.2], [1, -0.8], named, axis=0) + random.normal(0, 0.01, u.shape)
    errors = [predicted(each, y, HORIZON)[0] - y[FIRST_SCORED + HORIZON :] for each in (u, named)]
    return np.divide(*np.abs(errors).mean(axis=(2, 3)))


def main() -> None:
    table = []
    for robot, steps in product(ROWS, HORIZONS):
        means = np.mean(parallel(trial, [(robot, steps, seed) for seed in SEEDS], robot), axis=0)
        for name, (*errors, covered, changed) in zip(ROWS[robot], means.tolist(), strict=True):
            table.append([name, steps, *errors, f"{covered:.0%}", f"{changed:.1%}"])
    methods = ["corrected", "baseline"]
    header = ["", "steps", "plan: uncorrected", *methods, "no plan: uncorrected", *methods]
    print_table([*header, "covered", "changed"], table)

    ratios = np.reshape(
        parallel(plain_over_named, [*product(ELEMENTS, SEEDS)], "elements"), (len(ELEMENTS), -1, 2)
    )
    rows = zip(ELEMENTS, ratios.mean(axis=1).tolist(), strict=True)
    print_table(["plain input / named", "plan", "no plan"], [[name, *row] for name, row in rows])


if __name__ == "__main__":
    main()
