"""The time of an update plus a prediction, beside peers on the same samples in the same run."""

import time
from collections.abc import Mapping

import numpy as np
import padasip
import pymanopt
from tqdm import trange

from benchmarks.common import HORIZON, LIMIT, print_table
from great_ros import Identifier, Settings
from great_ros.baselines import N4sid, RlsArx
from great_ros.baselines.base import Baseline
from great_ros.core.arrays import Array
from great_ros.core.layout import Layout
from great_ros.plants.airplane import airplane
from great_ros.plants.linear import LinearPlant, random_plant

# Methods take turns in blocks, so that a slow spell of the machine hits them all alike.
BLOCK = 200


class WindowSvd(Baseline):
    """The best subspace for the window, computed anew at each sample."""

    def __init__(self, n_inputs: int, n_outputs: int, order: int, window: int) -> None:
        super().__init__(n_inputs, n_outputs, HORIZON, memory=10)
        self.layout = Layout(n_inputs, n_outputs, 5, HORIZON)
        self.dimension = self.layout.input_rows + order
        self.data = np.zeros((window, self.layout.rows))
        self.scatter = np.zeros((self.layout.rows, self.layout.rows))
        self.count = 0
        self.basis: Array | None = None

    def _learn(self) -> None:
        if len(self.rows) < self.layout.span:
            return
        sample, slot = self.layout.stack(np.array(self.rows)), self.count % len(self.data)
        self.scatter += np.outer(sample, sample) - np.outer(self.data[slot], self.data[slot])
        self.data[slot] = sample
        self.count += 1
        if self.count >= len(self.data):
            self.basis = self._estimate()

    def _estimate(self) -> Array:
        return np.linalg.svd(self.data, full_matrices=False)[2][: self.dimension].T

    def _forecast(self, plan: Array) -> Array | None:
        if self.basis is None:
            return None
        past, known = np.array(self.rows)[-5:], self.layout.known
        query = np.concatenate(
            [past[:, : self.n_inputs], plan, past[:, self.n_inputs :]], axis=None
        )
        return (self.basis[known:] @ np.linalg.pinv(self.basis[:known]) @ query).reshape(
            HORIZON, -1
        )


class Pymanopt(WindowSvd):
    """The paper's set-up on pymanopt, with the rank-2 update and an analytic gradient."""

    def __init__(self, n_inputs: int, n_outputs: int, order: int, window: int) -> None:
        super().__init__(n_inputs, n_outputs, order, window)
        manifold = pymanopt.manifolds.Grassmann(self.layout.rows, self.dimension)
        wrap = pymanopt.function.numpy(manifold)
        self.problem = pymanopt.Problem(
            manifold,
            wrap(lambda point: -np.vdot(point, self.scatter @ point)),
            euclidean_gradient=wrap(lambda point: -2 * self.scatter @ point),
        )
        self.optimizer = pymanopt.optimizers.SteepestDescent(max_iterations=2, verbosity=0)

    def _estimate(self) -> Array:
        if self.basis is None:
            return super()._estimate()
        return self.optimizer.run(self.problem, initial_point=self.basis).point


class Padasip(RlsArx):
    """One padasip filter per output, on the paper's ARX orders."""

    def __init__(self, n_inputs: int, n_outputs: int) -> None:
        super().__init__(n_inputs, n_outputs, output_lags=3, input_lags=1, affine=False)
        size = 3 * n_outputs + n_inputs
        self.filters = [
            padasip.filters.FilterRLS(size, mu=1.0, w="zeros") for _ in range(n_outputs)
        ]

    def _learn(self) -> None:
        if len(self.rows) > self.lags:
            regressor = self._regressor(np.array(self.rows))
            for target, rls in zip(self.rows[-1][self.n_inputs :], self.filters, strict=True):
                rls.adapt(target, regressor)
            self.weights = np.array([rls.w for rls in self.filters]).T


def measure(
    methods: Mapping[str, Identifier | Baseline],
    plant: LinearPlant,
    warm_up: int,
    timed: int,
    limit: float = np.inf,
) -> dict[str, Array]:
    """Microseconds per sample after the warm-up. The plant's inputs saturate at the `limit`.

    A method with fewer signals gets the first.
    """
    u = np.random.default_rng(0).normal(size=(warm_up + timed + HORIZON, plant.n_inputs))
    y = plant.run(u.clip(-limit, limit))
    times: dict[str, list[int]] = {name: [] for name in methods}
    for start in trange(0, warm_up + timed, BLOCK, leave=False):
        for name, method in methods.items():
            own_u, own_y = u[:, : method.n_inputs], y[:, : method.n_outputs]
            for t in range(start, start + BLOCK):
                inputs, outputs, plan = own_u[t], own_y[t], own_u[t + 1 : t + 1 + HORIZON]
                began = time.perf_counter_ns()
                method.update(inputs, outputs)
                method.forecast() if name.endswith("forecast") else method.predict(plan)
                times[name].append(time.perf_counter_ns() - began)
    return {name: np.array(values[warm_up:]) / 1e3 for name, values in times.items()}


def against_peers(
    label: str, plant: LinearPlant, window: int, timed: int, limit: float = np.inf
) -> None:
    sizes, order = (plant.n_inputs, plant.n_outputs), len(plant.state)
    methods: dict[str, Identifier | Baseline] = {
        "pymanopt": Pymanopt(*sizes, order, window),
        "`Settings.paper()`": Identifier(*sizes, Settings.paper(order=order, window=window)),
        "the same, forecast": Identifier(*sizes, Settings.paper(order=order, window=window)),
        "defaults": Identifier(*sizes),
        "defaults, forecast": Identifier(*sizes),
        "SVD of the window": WindowSvd(*sizes, order, window),
        "online N4SID": N4sid(*sizes, order=order, window=window),
        "padasip RLS": Padasip(*sizes),
    }
    times = measure(methods, plant, warm_up=600, timed=timed, limit=limit)
    peer = times["pymanopt"]
    print_table(
        [label, "median, µs", "speed-up, median", "speed-up, mean", "99th percentile / median"],
        [
            [
                name,
                round(np.median(t)),
                np.median(peer) / np.median(t),
                peer.mean() / t.mean(),
                np.percentile(t, 99) / np.median(t),
            ]
            for name, t in times.items()
        ],
    )


def against_window() -> None:
    rows = []
    for label, make in (("`Settings.paper()`", Settings.paper), ("defaults", Settings)):
        methods = {str(size): Identifier(1, 3, make(window=size)) for size in (120, 12_000)}
        short, long = measure(methods, airplane(), warm_up=12_200, timed=12_000).values()
        rows.append([label, np.median(long) / np.median(short), long.mean() / short.mean()])
    print_table(["T = 12,000 over T = 120", "median", "mean"], rows)


if __name__ == "__main__":
    against_peers("n = 40, d = 13", airplane(steps=2500), window=120, timed=2000)
    against_peers(
        "the same, with a limit", airplane(steps=2500), window=120, timed=2000, limit=LIMIT
    )
    against_peers(
        "n = 140, d = 84", random_plant(0, 14, 7, 7, noise=0.05, drift=1e-3), window=420, timed=800
    )
    against_window()
