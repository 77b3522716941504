"""Difference equations, fitted by robust ridge regression.

An ARX model is one such equation for several outputs. It has more poles than a transfer function,
and so it can describe plants that the figures do not. An autoregression is one without inputs. The
number of lags and the ridge are chosen by cross-validation of the free run.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import Dataset, spread
from great_ros.core.model.regression import solve

# Cross-validation over so many folds picks one of these numbers of lags, and a ridge: next to none
# for clean data, or a firm one for noisy data.
LAGS, RIDGES, FOLDS = (1, 2, 5, 12, 20), (1e-8, 0.1), 5
# An equation needs so many rows per regressor, and has at most so many regressors.
ROWS_PER_REGRESSOR, MOST_REGRESSORS = 3, 400
# Errors beyond this many times the usual one count as if they were that large. Finding the usual
# one takes a few rounds.
OUTLYING, ROUNDS = 3.0, 3
# Free runs of so many steps, from so many rows, judge an equation.
FREE_RUN, STARTS = 40, 200
# An equation that runs away is taken only if the best stable one has this many times its error.
FAR_WORSE = 1.5
# An equation is fitted on so many rows at most, which are spread evenly over the data.
MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Arx:
    """y[t] = Σ y[t - 1 - k] · from_outputs[k] + Σ u[t - k] · from_inputs[k] + constant."""

    from_outputs: Array
    from_inputs: Array
    constant: Array

    @cached_property
    def radius(self) -> float:
        """The size of the largest pole."""
        count = len(self.constant)
        companion = np.eye(len(self.from_outputs) * count, k=count)
        companion[:, :count] = self.from_outputs.reshape(-1, count)
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def after(self, past_u: Array, past_y: Array, future_u: Array) -> Array:
        """The outputs that follow a past of any length."""
        inputs = np.vstack([last_rows(past_u, len(self.from_inputs) - 1), future_u])
        return self.run(last_rows(past_y, len(self.from_outputs)), inputs)

    def run(self, outputs: Array, inputs: Array) -> Array:
        """Go on from (…, lags, outputs), with inputs from len(from_inputs) - 1 rows earlier."""
        lags, reach = len(self.from_outputs), len(self.from_inputs)
        steps = inputs.shape[-2] - reach + 1
        driven = np.zeros((*inputs.shape[:-2], steps, len(self.constant))) + self.constant
        for lag in np.flatnonzero(self.from_inputs.any(axis=(1, 2))):
            driven += inputs[..., reach - 1 - lag :, :][..., :steps, :] @ self.from_inputs[lag]
        run = np.concatenate([outputs, driven], axis=-2)
        gains = self.from_outputs[::-1].reshape(-1, len(self.constant))
        with np.errstate(over="ignore", invalid="ignore"):  # An unstable plant runs away.
            for step in range(steps):
                past = run[..., step : step + lags, :]
                run[..., lags + step, :] += past.reshape(*past.shape[:-2], len(gains)) @ gains
        return run[..., lags:, :]

    @property
    def balance(self) -> Array:
        """B, for which steady inputs and outputs move the outputs by [u, y] B + constant."""
        unit = np.eye(len(self.constant))
        return np.vstack([self.from_inputs.sum(axis=0), self.from_outputs.sum(axis=0) - unit])


def last_rows(past: Array, count: int) -> Array:
    """Before a past that is too short, its first row is taken to have held."""
    return past[np.arange(len(past) - count, len(past)).clip(0)]


class Validated(NamedTuple):
    arx: Arx
    # Per output, the error of its free runs through rows that it was not fitted on.
    errors: Array


def fit_arx(data: Dataset, *, feedthrough: bool) -> Validated:
    """For signals as they differ from their means. Without `feedthrough`, u[t] has no part."""
    input_spread, output_spread = data.spreads()
    scaled = data.with_signals(data.inputs / input_spread, data.outputs / output_spread)
    first_age = 0 if feedthrough else 1
    layouts = [_Layout(scaled, lags, first_age, has_constant=True) for lags in _lags(data)]
    candidates = _candidates(scaled, layouts, growth=np.ones(1))
    stable = next((each for each in candidates if each.arx.radius < 1), candidates[0])
    is_far_worse = stable.errors.sum() > FAR_WORSE * candidates[0].errors.sum()
    arx, errors = candidates[0] if is_far_worse else stable
    from_outputs = arx.from_outputs * output_spread / output_spread[:, np.newaxis]
    from_inputs = arx.from_inputs * output_spread / input_spread[:, np.newaxis]
    unscaled = Arx(from_outputs, from_inputs, arx.constant * output_spread)
    return Validated(unscaled, errors * output_spread)


def fit_autoregression(data: Dataset, growth: Array) -> Validated:
    """For one output about 0 and no inputs. Its errors count as they are after 1 / `growth`."""
    output_spread = spread(data.outputs[data.usable])
    scaled = data.with_signals(data.inputs, data.outputs / output_spread)
    layouts = [_Layout(scaled, lags, first_age=0, has_constant=False) for lags in _lags(data)]
    candidates = _candidates(scaled, layouts, growth)
    arx, errors = next((each for each in candidates if each.arx.radius < 1), candidates[0])
    return Validated(arx, errors * output_spread)


def _candidates(data: Dataset, layouts: list["_Layout"], growth: Array) -> list[Validated]:
    """Each layout with each ridge, from the best to the worst."""
    rows = data.unbroken(max(layout.lags for layout in layouts) + 1)
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    most = min(len(rows) / ROWS_PER_REGRESSOR, MOST_REGRESSORS)
    folds = np.array_split(np.arange(len(rows)), FOLDS)
    tests = [np.intersect1d(rows[:: len(rows) // STARTS + 1], rows[fold]) for fold in folds]
    candidates = []
    for layout in [each for each in layouts if each.size <= most] or layouts[:1]:
        table = layout.table(rows)
        table *= _robust_weights(table, layout.size)[:, np.newaxis]
        grams = [table[fold].T @ table[fold] for fold in folds]
        total = np.sum(grams, axis=0)
        for ridge in RIDGES:
            without_folds = (layout.equation(total - gram, ridge) for gram in grams)
            errors = [
                _free_run_errors(arx, data, starts, growth)
                for arx, starts in zip(without_folds, tests, strict=True)
            ]
            candidates.append(Validated(layout.equation(total, ridge), np.sum(errors, axis=0)))
    return sorted(candidates, key=lambda candidate: candidate.errors.sum())


def _free_run_errors(arx: Arx, data: Dataset, starts: Indices, growth: Array) -> Array:
    """Per output, the sum of the error norms of runs from these rows, after 1 / `growth`."""
    ahead = -np.arange(1, FREE_RUN + 1)
    inputs = _lagged(data.inputs, starts, np.arange(len(arx.from_inputs) - 2, -FREE_RUN - 1, -1))
    outputs = _lagged(data.outputs, starts, np.arange(len(arx.from_outputs))[::-1])
    misses = arx.run(outputs, inputs) - _lagged(data.outputs, starts, ahead)
    misses = lfilter([1.0], growth, np.nan_to_num(misses, nan=1e9).clip(-1e9, 1e9), axis=1)
    # A free run counts up to the first row that is no evidence, or that begins another run.
    goes_on = np.append(data.usable, False)
    goes_on[data.starts] = False
    counted = np.minimum.accumulate(_lagged(goes_on, starts, ahead), axis=1)
    return np.linalg.norm(misses * counted[..., np.newaxis], axis=1).sum(axis=0)


class _Layout:
    """The regressors of an equation: a constant, the outputs' past, and the inputs at some ages."""

    def __init__(self, data: Dataset, lags: int, first_age: int, *, has_constant: bool) -> None:
        self._data, self.lags, self._constant = data, lags, float(has_constant)
        # The inputs reach one sample further back, as a dead time of part of a sample needs.
        self._ages = np.arange(first_age, lags + 2)
        self.size = 1 + lags * data.n_outputs + len(self._ages) * data.n_inputs

    def table(self, rows: Indices) -> Array:
        """The regressors, and then the target. That is the outputs' move, so a ridge holds them."""
        outputs = _lagged(self._data.outputs, rows, np.arange(1, self.lags + 1))
        inputs = _lagged(self._data.inputs, rows, self._ages)
        constant, moves = (
            np.full(len(rows), self._constant),
            self._data.outputs[rows] - outputs[:, 0],
        )
        lagged = (each.reshape(len(rows), -1) for each in (outputs, inputs))
        return np.column_stack([constant, *lagged, moves])

    def equation(self, gram: Array, ridge: float) -> Arx:
        """From the Gram matrix of a table."""
        m, p, ages = self._data.n_inputs, self._data.n_outputs, self._ages
        coefficients = _ridge(gram, self.size, ridge)
        constant, of_outputs, of_inputs = np.split(coefficients, [1, 1 + self.lags * p])
        from_outputs = of_outputs.reshape(self.lags, p, p).copy()
        from_outputs[0] += np.eye(p)
        from_inputs = np.zeros((ages[-1] + 1, m, p))
        from_inputs[ages] = of_inputs.reshape(len(ages), m, p)
        return Arx(from_outputs, from_inputs, constant[0])


def _lags(data: Dataset) -> list[int]:
    """Those of LAGS that leave most of the rows with enough of a past in their own run."""
    enough = data.usable.sum() / 2
    return [lags for lags in LAGS if len(data.unbroken(lags + 1)) > enough] or [LAGS[0]]


def _ridge(gram: Array, size: int, ridge: float) -> Array:
    """Regress the last columns of a table on its first `size`, given its Gram matrix."""
    return solve(gram[:size, :size] + ridge * np.eye(size), gram[:size, size:])


def _robust_weights(table: Array, size: int) -> Array:
    """Per row, the factor that brings an outlying error down to the limit."""
    weights, spreads = np.ones(len(table)), table[:, size:].std(axis=0) + 1e-100
    for _ in range(ROUNDS):
        weighted = table * weights[:, None]
        misses = table[:, size:] - table[:, :size] @ _ridge(weighted.T @ weighted, size, RIDGES[0])
        errors = np.linalg.norm(misses / spreads, axis=1) + 1e-100
        weights = np.minimum(OUTLYING * np.sqrt(np.mean(np.square(weights * errors))) / errors, 1)
    return weights


def _lagged(values: np.ndarray, rows: Indices, ages: Indices) -> Array:
    """(rows, ages, …) of earlier values. Beyond either end, the row at that end stands in."""
    return values.take(rows[:, None] - ages, axis=0, mode="clip")
