"""What gaps cost a fit: its time and its memory, beside those of the same rows in one run."""

import time
import tracemalloc

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import print_table
from great_ros.core.model.dataset import Dataset, Run
from great_ros.core.model.fit import fit_model
from great_ros.plants.commands import stepwise, white

GAP, LAG, DEAD_TIME = 200, 6, 2
# The number of rows, and that of the gaps between them.
CASES = ((3000, 20), (30_000, 20), (90_000, 20), (30_000, 49))


def data(rows: int, gaps: int, dead_zone: float) -> Dataset:
    """A lag behind a dead zone, which goes on moving during each gap."""
    random, pole, length = np.random.default_rng(0), np.exp(-1 / LAG), rows // (gaps + 1)
    u = stepwise(random, rows + gaps * GAP, 1)
    acting = u - u.clip(-dead_zone, dead_zone)
    y = lfilter([*[0] * (DEAD_TIME + 1), 1 - pole], [1, -pole], acting, axis=0)
    y += 0.01 * white(random, len(u), 1)
    spans = [slice(start, start + length) for start in (length + GAP) * np.arange(gaps + 1)]
    return Dataset(
        [Run(each.start, u[each], y[each], np.ones(length, bool)) for each in spans], 1, 1
    )


def cost(given: Dataset) -> tuple[float, float, float]:
    """Processor seconds, peak megabytes and the fit. Tracing is slow, so it has its own turn."""
    start = time.process_time()
    fit = fit_model(given).response(0, 0).fit
    seconds = time.process_time() - start
    tracemalloc.start()
    fit_model(given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, fit


def main() -> None:
    table = []
    # The first fit also loads scipy's modules.
    fit_model(data(1000, 0, 0))
    for rows, gaps in CASES:
        for name, dead_zone in (("linear", 0), ("dead zone", 0.2)):
            whole, broken = (cost(data(rows, count, dead_zone)) for count in (0, gaps))
            ratios = broken[0] / whole[0], broken[1] / whole[1]
            table.append([name, rows, gaps, *ratios, broken[1], f"{broken[2]:.0%}"])
    print_table(
        ["robot", "rows", "gaps", "time / one run's", "memory / one run's", "MB", "fit"], table
    )


if __name__ == "__main__":
    main()
