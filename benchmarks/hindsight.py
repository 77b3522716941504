"""The baselines on real recordings: families of regressions, of which hindsight picks the best.

They share no code with the identifier.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from benchmarks.common import HORIZON
from great_ros.core.arrays import Array

# A fit needs so many whole trajectories.
FIRST_FIT, REFIT_EVERY = 25, 4


def despiked(outputs: Array) -> Array:
    """A jump of five times the range so far is held back, for three samples at most."""
    cleaned = outputs.copy()
    for column in cleaned.T:
        low, high, held = column[:10].min(), column[:10].max(), 0
        for t in range(10, len(column)):
            spike = held < 3 and 0 < 5 * (high - low) < abs(column[t] - column[t - 1])
            column[t], held = (column[t - 1], held + 1) if spike else (column[t], 0)
            low, high = min(low, column[t]), max(high, column[t])
    return cleaned


def _around(values: Array, before: int, after: int) -> Array:
    """(samples, before + 1 + after, channels), with the ends repeated."""
    padded = np.pad(values, ((before, after), (0, 0)), mode="edge")
    return sliding_window_view(padded, before + 1 + after, axis=0).swapaxes(1, 2)


def online_ridge(
    u: Array, y: Array, planned: bool, steps: int, lags: int, fading: float, ridge: float
) -> Array:
    """Regress the next moves on levels, increments and any plan; shrink them at high leverage."""
    count, both = len(y), np.hstack([u, y])
    increments = np.diff(_around(both, lags - 1, 0), axis=1).reshape(count, -1)
    plan, moves = ((_around(z, 0, steps)[:, 1:] - z[:, None]).reshape(count, -1) for z in (u, y))
    x = np.hstack(
        [
            both - both[: FIRST_FIT + steps].mean(axis=0),
            increments,
            plan[:, : None if planned else 0],
        ]
    )
    size, data = x.shape[1], np.hstack([np.ones((count, 1)), x, moves])
    allowed = np.ones((size, moves.shape[1]))
    if planned:
        causal = np.tri(steps).T
        allowed[-plan.shape[1] :] = np.kron(causal, np.ones((u.shape[1], y.shape[1])))

    gram, spread = np.zeros((data.shape[1],) * 2), np.zeros(size)
    predicted, used = np.zeros_like(moves), 0
    for now in range(FIRST_FIT + steps, count, REFIT_EVERY):
        fresh = data[used : now - steps + 1]
        used += len(fresh)
        gram *= fading ** len(fresh)
        gram += fresh.T * fading ** np.arange(len(fresh) - 1, -1, -1) @ fresh
        mean = gram[0, 1:] / gram[0, 0]
        scatter = gram[1:, 1:] - np.outer(gram[0, 1:], mean)
        spread += np.square(fresh[:, 1 : 1 + size] - mean[:size]).sum(axis=0)
        prior = ridge * np.square(np.sqrt(spread / used) + 1e-9)
        try:
            factor = cholesky(scatter[:size, :size] + np.diag(prior), lower=True)
        except LinAlgError:
            continue
        ahead = slice(now, now + REFIT_EVERY)
        news = solve_triangular(factor, (x[ahead] - mean[:size]).T, lower=True).T
        gains = allowed * solve_triangular(factor, scatter[:size, size:], lower=True)
        leverage = np.maximum(np.square(news).sum(axis=1, keepdims=True), 3)
        predicted[ahead] = (mean[size:] + news @ gains) * np.square(3 / leverage)
    return y[:, None] + predicted.reshape(count, steps, -1)


def online_family(u: Array, y: Array, planned: bool, steps: int = HORIZON) -> Iterator[Array]:
    for choice in product((2, 5, 12), (0.996, 0.9995), (1e-6, 3)):
        yield online_ridge(u, despiked(y), planned, steps, *choice)


def arx_family(u: Array, y: Array, times: range, steps: int) -> Iterator[Array]:
    """Free runs from each time, of ARX models fitted on all before the first."""
    seen, y = times.start, despiked(y)
    (_, _), (centre, scale) = sizes = [
        (z[:seen].mean(axis=0), z[:seen].std(axis=0) + 1e-12) for z in (u, y)
    ]
    u, y = ((z - mean) / spread for z, (mean, spread) in zip((u, y), sizes, strict=True))
    for lags, ridge in product((5, 12, 20), (1e-6, 0.1)):
        inputs, outputs = (_around(z, lags, 0) for z in (u, y))
        driving = np.hstack([inputs.reshape(len(u), -1), np.ones((len(u), 1))])
        causes = np.hstack([driving, outputs[:, :-1].reshape(len(y), -1)])[lags:seen]
        moves = y[lags:seen] - y[lags - 1 : seen - 1]
        gains = np.linalg.solve(
            causes.T @ causes + ridge * np.eye(causes.shape[1]), causes.T @ moves
        )
        run = outputs[times][:, 1:]
        for step in range(1, steps + 1):
            now = np.hstack([driving[np.array(times) + step], run[:, -lags:].reshape(len(run), -1)])
            run = np.concatenate([run, (run[:, -1] + now @ gains)[:, None]], axis=1)
        yield centre + scale * run[:, lags:]
