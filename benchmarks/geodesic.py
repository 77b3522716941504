"""The paper's first study: a random geodesic on Gr(5, 3), tracked with three step sizes."""

import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

from benchmarks.common import print_table, save_figure
from great_ros import Settings
from great_ros.core.geometry import chordal_distance, exponential_map
from great_ros.core.theorem import Theorem, window_noise
from great_ros.core.tracking.certificate import Certifier
from great_ros.core.tracking.tracker import Tracker
from great_ros.core.tracking.window import Window
from great_ros.plants.geodesic import geodesic, random_direction, signal_bounds

WINDOW, ITERATIONS, TUBE_RADIUS, DRIFT, NOISE = 100, 10, 0.1, 5e-5, 1e-3
SIGNAL_MIN, SIGNAL_MAX = 8.49, 11.28


def matching_seed() -> int:
    """The paper's signal bounds are those of its own draw; find the first draw that keeps them."""
    for seed in tqdm(range(10_000), "drawing", leave=False):
        low, high = signal_bounds(*geodesic(seed), WINDOW)
        if low >= SIGNAL_MIN and high <= SIGNAL_MAX:
            return seed
    raise RuntimeError("no draw keeps the paper's signal bounds")


def main() -> None:
    seed = matching_seed()
    bases, samples = geodesic(seed)
    times, norms = range(WINDOW, len(samples)), np.linalg.norm(samples, axis=1)
    ages = np.arange(WINDOW, dtype=float)[::-1]
    delta = max(window_noise(norms[t - WINDOW + 1 : t + 1], ages, NOISE, DRIFT) for t in times)
    constants = Theorem(SIGNAL_MIN, SIGNAL_MAX, delta, DRIFT, TUBE_RADIUS, ITERATIONS)
    fastest, tightest = constants.fastest_step, constants.tightest_step
    start = bases[WINDOW - 1]
    first = exponential_map(
        start, (TUBE_RADIUS - DRIFT) * random_direction(start, np.random.default_rng(seed))
    )

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    rows = []
    for axis, (name, step) in zip(
        axes,
        {"α_cvg": fastest, "midway": (fastest + tightest) / 2, "α_ub": tightest}.items(),
        strict=True,
    ):
        theorem = constants.with_step(step)
        settings = Settings.paper(
            iterations=ITERATIONS,
            step_size=step,
            noise_bound=NOISE,
            drift_bound=DRIFT,
            signal_min=SIGNAL_MIN,
            signal_max=SIGNAL_MAX,
        )
        tracker = Tracker(Window(5, WINDOW), settings)
        tracker.basis, certifier = first, Certifier(tracker)
        distances, certified = [], []
        for time, sample in enumerate(samples):
            tracker.window.add(sample, time)
            if time in times:
                tracker.descend()
                certifier.follow(time)
                distances.append(chordal_distance(tracker.basis, bases[time]))
                certified.append(certifier.certify(time).radius)
        tube = [theorem.tube(chordal_distance(first, start), time - WINDOW + 1) for time in times]
        axis.semilogy(times, tube, ":", color="C0", label="Theorem 1's tube")
        axis.axhline(theorem.ultimate_bound, linestyle="--", color="C3", label="ultimate bound")
        axis.semilogy(times, certified, color="C2", label="certified radius")
        axis.semilogy(times, distances, color="black", label="true distance")
        axis.set(title=f"{name} = {step:.2e}", xlabel="sample")
        rows.append(
            [
                name,
                f"{step:.2e}",
                theorem.violation or "true",
                distances[-1],
                tube[-1],
                theorem.ultimate_bound,
                certified[-1],
            ]
        )
    axes[0].set_ylabel("chordal distance")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    print(f"Seed {seed}, δ = {delta:.4f}. Distances at the last sample:")
    print_table(
        [
            "step",
            "size",
            "Assumption 4",
            "true distance",
            "tube",
            "ultimate bound",
            "certified radius",
        ],
        rows,
    )
    save_figure(figure, "geodesic.png")


if __name__ == "__main__":
    main()
