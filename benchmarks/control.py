"""The example's controller on the learning model, on a frozen one and on the true one."""

import numpy as np

from benchmarks.common import HORIZON, parallel, print_table
from examples.adaptive_control import (
    DITHER,
    LARGEST_STDDEV,
    LIMIT,
    PITCH_RATE,
    SAFE,
    best_input,
    reference,
)
from great_ros import Identifier
from great_ros.core.arrays import Array
from great_ros.plants.airplane import SAMPLE_PERIOD, STEPS, airplane
from great_ros.plants.linear import LinearPlant

FREEZE, FAULT, FLIGHTS = 200, 500, 20
MODELS = ("learning", "frozen", "true")


def truth(plant: LinearPlant, last: float) -> tuple[Array, Array]:
    """The held prediction and the sensitivity, from the true matrices and the true state."""
    dynamics, actuation, _ = plant.matrices(plant.time)
    state, effects, held, rows = plant.state, np.zeros((3, HORIZON)), [], []
    for step in range(HORIZON):
        held.append(state[PITCH_RATE])
        rows.append(effects[PITCH_RATE])
        state = dynamics @ state + actuation[:, 0] * last
        effects = dynamics @ effects + actuation * np.eye(HORIZON)[step]
    return np.array(held), np.array(rows)


def flight(job: tuple[str, int]) -> list[float]:
    """The root mean square of the true pitch rate's error, before the fault and after."""
    model, seed = job
    plant, identifier = airplane(seed, fault_step=FAULT), Identifier(1, 3)
    random, command, errors = np.random.default_rng(seed), SAFE, []
    for t in range(STEPS):
        wanted = reference(SAMPLE_PERIOD * np.arange(t, t + HORIZON + 1))
        errors.append(plant.state[PITCH_RATE] - wanted[0])
        identifier.learning = model != "frozen" or t < FREEZE
        identifier.update([command], plant.step(np.array([command])))
        best, prediction = SAFE, identifier.predict()
        if model == "true":
            best = best_input(*truth(plant, command), command, wanted[1:])
        elif prediction and prediction.stddev[0, PITCH_RATE] < LARGEST_STDDEV:
            held, sensitivity = prediction.outputs[:, PITCH_RATE], identifier.sensitivity
            best = best_input(held, sensitivity[PITCH_RATE::3], command, wanted[1:])
        command = float(np.clip(best + DITHER * random.normal(), -LIMIT, LIMIT))
    parts = errors[FREEZE:FAULT], errors[FAULT + 100 :]
    return [float(np.sqrt(np.mean(np.square(each)))) for each in parts]


def main() -> None:
    jobs = [(model, seed) for model in MODELS for seed in range(FLIGHTS)]
    errors = np.reshape(parallel(flight, jobs, "flights"), (len(MODELS), FLIGHTS, 2)).mean(axis=1)
    print_table(
        ["model", "before the fault", "from 100 samples after it"],
        [[model, *row] for model, row in zip(MODELS, errors.tolist(), strict=True)],
    )
    learning, frozen, true = errors[:, 1]
    print(
        f"\nLearning has {learning / true:.2f} times the true model's error, "
        f"and {learning / frozen:.2f} times the frozen one's."
    )


if __name__ == "__main__":
    main()
