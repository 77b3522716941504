"""The defaults on a folder of real recordings, beside the best of a family of regressions."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks import hindsight
from benchmarks.common import HORIZON, parallel, print_table
from great_ros import Identifier
from great_ros.core.arrays import Array
from great_ros.offline.sources import ReadOptions
from great_ros.offline.tuning import load
from great_ros.signals.settings import SignalSettings

MOST_SCORED = 2000


def arguments(description: str | None) -> dict[str, tuple[Array, Array]]:
    """Read the recordings that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--list",
        type=Path,
        default=Path(__file__).with_suffix(".yaml"),
        help="which files and signals to take; see the default one",
    )
    options, found = parser.parse_args(), {}
    for name, entry in yaml.safe_load(options.list.read_bytes()).items():
        if (path := options.folder / entry["file"]).exists():
            found[name] = read(path, entry)
        else:
            print(f"{path} is missing, so {name} is left out")
    return found or parser.error(f"none of the recordings is in {options.folder}")


def read(path: Path, entry: dict[str, Any]) -> tuple[Array, Array]:
    period = entry.get("period", 0)
    signals = SignalSettings(
        inputs=entry["inputs"],
        outputs=entry["outputs"],
        sample_period=period,
        time_source="receive",
    )
    inputs, outputs = load(path, signals, ReadOptions(time_column="" if period else "none")).signals
    return inputs, outputs


class Judge:
    """The mean norm of the error from these times on, in spreads, as a share of hold's."""

    def __init__(self, y: Array, times: range, steps: int) -> None:
        self.truth = np.array([y[t + 1 : t + 1 + steps] for t in times])
        self.hold = y[times][:, None].repeat(steps, axis=1)
        self._spread = y.clip(*np.percentile(y, [1, 99], axis=0)).std(axis=0)

    def __call__(self, outputs: Array) -> float:
        ours, hold = (
            np.linalg.norm((each - self.truth) / self._spread, axis=(1, 2)).mean()
            for each in (outputs, self.hold)
        )
        return float(np.nan_to_num(ours / hold, nan=np.inf))

    def best(self, family: Iterable[Array]) -> float:
        with np.errstate(all="ignore"):
            return min(1.0, *map(self, family))


def score(signals: tuple[Array, Array]) -> list[float]:
    """Ours, the baseline and the coverage, with a plan and without; the share of `changed`."""
    u, y = (each[:MOST_SCORED] for each in signals)
    times = range(min(len(y) // 3, 333), len(y) - HORIZON)
    judge, identifier = Judge(y, times, HORIZON), Identifier(u.shape[1], y.shape[1])
    outputs, stddev = np.array([judge.hold] * 2), np.zeros((2, *judge.hold.shape))
    changed = []
    for t, sample in enumerate(zip(*signals, strict=True)):
        identifier.update(*sample)
        if identifier.ready:
            changed.append(identifier.status.state == "changed")
        if identifier.ready and t in times:
            both = identifier.predict(u[t + 1 : t + 1 + HORIZON]), identifier.forecast()
            outputs[:, t - times.start] = [each.outputs for each in both]
            stddev[:, t - times.start] = [each.stddev for each in both]
    figures = []
    for mode, planned in enumerate((True, False)):
        baseline = judge.best(each[times] for each in hindsight.online_family(u, y, planned))
        covered = np.mean(np.abs(outputs[mode] - judge.truth) <= 1.96 * stddev[mode])
        figures += [judge(outputs[mode]), baseline, covered]
    return [*figures, np.mean(changed)]


def summary(label: str, ours: Array, baseline: Array) -> None:
    ratios = ours / baseline
    print(
        f"{label}: {np.exp(np.log(ratios).mean()):.3f} of the baseline, at worst {ratios.max():.2f}"
    )


def main() -> None:
    recordings = arguments(__doc__)
    figures = np.array(parallel(score, list(recordings.values()), "recordings"))
    shares = [f"{value:.0%}" for value in figures.ravel()]
    cells = np.where(
        [0, 0, 1, 0, 0, 1, 1], np.reshape(shares, figures.shape), np.char.mod("%.3f", figures)
    )
    print_table(
        ["recording", "plan", "baseline", "covered", "no plan", "baseline", "covered", "changed"],
        [[name, *row] for name, row in zip(recordings, cells, strict=True)],
    )
    print()
    summary("With a plan", figures[:, 0], figures[:, 1])
    summary("Without", figures[:, 3], figures[:, 4])


if __name__ == "__main__":
    main()
