"""The time and memory of `great inspect` on a large CSV, beside numpy.loadtxt in the same run."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import trange

from benchmarks.common import print_table

ROWS, COLUMNS, PIECES, REPEATS = 800_000, 10, 80, 3
LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1)"


def write_table(path: Path) -> None:
    """In pieces, since a child's peak memory starts from this process's."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print("time", *(f"x{index}" for index in range(COLUMNS)), sep=",", file=file)
        for rows in np.array_split(np.arange(ROWS), PIECES):
            values = random.normal(size=(len(rows), COLUMNS))
            np.savetxt(file, np.column_stack([rows / 1000, values]), "%.6f", ",")


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process, start-up included."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    with TemporaryDirectory() as folder:
        write_table(path := Path(folder) / "log.csv")
        commands = {
            "numpy.loadtxt": ("-c", LOADTXT, str(path)),
            "great inspect": ("-m", "great_ros.cli", "inspect", str(path)),
        }
        # They take turns, so that a slow spell of the machine hits both alike.
        runs = [[measure(*each) for each in commands.values()] for _ in trange(REPEATS)]
        print(f"{path.stat().st_size / 1e6:.0f} MB, {ROWS} rows, the median of {REPEATS} runs")
    medians = np.median(runs, axis=0)
    print_table(
        ["Reader", "Seconds", "Peak MB", "Time / loadtxt's", "Memory / loadtxt's"],
        [[name, *row, *(row / medians[0])] for name, row in zip(commands, medians, strict=True)],
    )


if __name__ == "__main__":
    main()
