"""The model's poles and gain beside the airplane's own, through a flight with the fault."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common import parallel, save_figure
from great_ros import Identifier
from great_ros.core.arrays import Array
from great_ros.core.model.fit import fit_model
from great_ros.plants.airplane import SAMPLE_PERIOD, STEPS, airplane, fly

FAULT, EVERY = 600, 25


def figures(dynamics: Array, actuation: Array, sensing: Array) -> list[float]:
    """The three largest poles' real and imaginary parts, and the pitch rate's static gain."""
    poles = sorted(np.linalg.eigvals(dynamics), key=abs)[-3:]
    gain = sensing @ np.linalg.solve(np.eye(len(dynamics)) - dynamics, actuation)
    padding = [np.nan] * (3 - len(poles))
    return [*np.real(poles), *padding, *np.abs(np.imag(poles)), *padding, gain[1, 0]]


def main() -> None:
    identifier, stretches = Identifier(1, 3), {}
    for t, sample in enumerate(zip(*fly(0, FAULT), strict=True)):
        identifier.update(*sample)
        if t >= 100 and t % EVERY == EVERY - 1:
            (stretches[t],) = identifier.stretch()
    systems = [each.state_space() for each in parallel(fit_model, list(stretches.values()), "fits")]
    found = np.array([figures(each.A, each.B, each.C) for each in systems])
    true = np.array([figures(*airplane(fault_step=FAULT).matrices(t)) for t in range(STEPS)])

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
