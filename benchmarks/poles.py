"""The model's poles and gain beside the airplane's own, through one flight and over many."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import parallel, print_table, save_figure
from great_ros import Identifier, Model
from great_ros.core.arrays import Array
from great_ros.core.model.fit import fit_model
from great_ros.plants.airplane import SAMPLE_PERIOD, STEPS, airplane, fly
from great_ros.plants.commands import white

FAULT, EVERY = 600, 25
# The samples flown, and the sample of the fault.
FLIGHTS, SEEDS = {"short": (400, -1), "long": (1000, -1), "with the fault": (900, FAULT)}, 20


def figures(poles: np.ndarray, gain: float) -> list[float]:
    """The real and the imaginary parts of up to three poles, and the gain."""
    padding = [np.nan] * (3 - len(poles))
    return [*np.real(poles), *padding, *np.abs(np.imag(poles)), *padding, gain]


def of_model(model: Model) -> list[float]:
    """Those of the path to the pitch rate."""
    for path in model.paths_with_figures:
        if path.output == 1:
            return figures(np.exp(path.function.shape.poles), path.function.gain())
    return figures(np.zeros(0), np.nan)


def of_airplane(dynamics: Array, actuation: Array, sensing: Array) -> list[float]:
    gain = sensing @ np.linalg.solve(np.eye(len(dynamics)) - dynamics, actuation)
    return figures(np.linalg.eigvals(dynamics), gain[1, 0])


def errors(trial: tuple[int, int, int]) -> tuple[float, float]:
    """The largest distance from a true pole to the model's, and the gain's relative error."""
    seed, samples, fault = trial
    u, identifier = white(np.random.default_rng([seed, 7]), samples, 1), Identifier(1, 3)
    for sample in zip(u, airplane(seed, fault_step=fault).run(u), strict=True):
        identifier.update(*sample)
    model = identifier.model()
    dynamics, actuation, _ = airplane(fault_step=fault).matrices(sum(model.span) // 2)
    poles, gain = np.linalg.eigvals(model.state_space().A), model.frequency_response(0)[0, 1, 0]
    true_gain = np.linalg.solve(np.eye(3) - dynamics, actuation)[1, 0]
    distance = max(abs(poles - each).min() for each in np.linalg.eigvals(dynamics))
    return distance, abs(gain / true_gain - 1)


def many_flights() -> None:
    rows = []
    for name, flight in FLIGHTS.items():
        trials = [(seed, *flight) for seed in range(SEEDS)]
        distances, gains = np.transpose(parallel(errors, trials, name))
        rows.append([name, f"{np.mean(distances < 0.1):.0%}", f"{np.median(gains):.0%}"])
    print_table(["flight", "all poles within 0.1", "median error of the pitch rate's gain"], rows)


def main() -> None:
    many_flights()
    identifier, stretches = Identifier(1, 3), {}
    for t, sample in enumerate(zip(*fly(0, FAULT), strict=True)):
        identifier.update(*sample)
        if t >= 100 and t % EVERY == EVERY - 1:
            (stretches[t],) = identifier.stretch()
    found = np.array(list(map(of_model, parallel(fit_model, list(stretches.values()), "fits"))))
    true = np.array([of_airplane(*airplane(fault_step=FAULT).matrices(t)) for t in range(STEPS)])

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    titles = {
        "Poles, real part": slice(3),
        "Poles, imaginary part": slice(3, 6),
        "Pitch rate's gain": slice(6, 7),
    }
    for chart, (title, columns) in zip(axes, titles.items(), strict=True):
        lines = chart.plot(
            SAMPLE_PERIOD * np.arange(STEPS), true[:, columns], ".", color="0.6", markersize=1
        )
        dots = chart.plot(
            SAMPLE_PERIOD * np.array(list(stretches)),
            found[:, columns],
            "o",
            color="C0",
            markersize=3,
        )
        fault = chart.axvline(SAMPLE_PERIOD * FAULT, color="C1", linewidth=1)
        chart.set(title=title, xlabel="time, s")
    figure.legend(
        [lines[0], dots[0], fault],
        ["true", "model", "elevator fault"],
        loc="outside lower center",
        ncols=3,
        markerscale=2,
    )
    save_figure(figure, "poles.png")


if __name__ == "__main__":
    main()
