"""An ARX model: one difference equation for all outputs, fitted by robust ridge regression.

It has more poles than a transfer function, and it can go on from any measured past. Its number of
lags and its ridge are chosen by cross-validation of the free run.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.regression import solve

LAGS, RIDGES, FOLDS = (1, 2, 5, 12, 20), (1e-8, 0.1), 5
# An equation needs so many rows per regressor, and has at most so many regressors.
ROWS_PER_REGRESSOR, MOST_REGRESSORS = 3, 400
# Errors beyond this many times the usual one count as if they were that large. Finding the usual
# one takes a few rounds.
OUTLYING, ROUNDS = 3.0, 3
# Free runs of so many steps, from so many rows, judge an equation.
FREE_RUN, STARTS = 40, 200


@dataclass(frozen=True, eq=False)
class Arx:
    """y[t] = Σ y[t - 1 - k] · from_outputs[k] + Σ u[t - k] · from_inputs[k] + constant."""

    from_outputs: Array
    from_inputs: Array
    constant: Array

    @classmethod
    def of_joints(cls, joints: list["Arx"]) -> "Arx":
        """From equations with one input and one output each."""
        return cls(
            _on_diagonals([joint.from_outputs for joint in joints]),
            _on_diagonals([joint.from_inputs for joint in joints]),
            np.concatenate([joint.constant for joint in joints]),
        )

    @cached_property
    def radius(self) -> float:
        """The size of the largest pole."""
        count = len(self.constant)
        companion = np.eye(len(self.from_outputs) * count, k=count)
        companion[:, :count] = self.from_outputs.reshape(-1, count)
        return float(np.abs(np.linalg.eigvals(companion)).max())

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

    def pulse_response(self, steps: int) -> Array:
        """(steps, outputs, inputs), from the sample of the pulse on."""
        reach, n_inputs, n_outputs = self.from_inputs.shape
        pulses = np.zeros((n_inputs, reach - 1 + steps, n_inputs))
        pulses[:, reach - 1] = np.eye(n_inputs)
        linear = Arx(self.from_outputs, self.from_inputs, 0 * self.constant)
        return linear.run(
            np.zeros((n_inputs, len(self.from_outputs), n_outputs)), pulses
        ).transpose(1, 2, 0)


def _on_diagonals(by_joint: list[Array]) -> Array:
    """A diagonal matrix for each lag. A joint with fewer lags gets 0 for the others."""
    matrices = np.zeros((max(map(len, by_joint)), len(by_joint), len(by_joint)))
    for joint, by_lag in enumerate(by_joint):
        matrices[: len(by_lag), joint, joint] = by_lag.ravel()
    return matrices


class FreeRuns:
    """Runs on the inputs alone from some rows of a dataset, and what was measured after them."""

    def __init__(self, data: Dataset, starts: Indices) -> None:
        self._data, self.starts, ahead = data, starts, -np.arange(1, FREE_RUN + 1)
        self.input_moves = _lagged(data.inputs, starts, ahead) - data.inputs[starts, None]
        self._measured = _lagged(data.outputs, starts, ahead)
        # A run counts up to the first row that is no evidence.
        usable = _lagged(np.append(data.usable, False), starts, ahead)
        self._counted = np.minimum.accumulate(usable, axis=1)[..., None]

    @classmethod
    def over(cls, data: Dataset) -> "FreeRuns":
        rows = _training_rows(data)
        return cls(data, rows[:: len(rows) // STARTS + 1])

    def run(self, arx: Arx, held: bool = False) -> Array:
        """With the recorded inputs, or with each start's input held."""
        ages = np.arange(len(arx.from_inputs) - 2, -FREE_RUN - 1, -1)
        inputs = _lagged(self._data.inputs, self.starts, ages.clip(0) if held else ages)
        outputs = _lagged(self._data.outputs, self.starts, np.arange(len(arx.from_outputs))[::-1])
        return arx.run(outputs, inputs)

    def errors(self, runs: Array) -> Array:
        """Per output, the sum of the runs' error norms. One that runs away has a vast error."""
        misses = np.nan_to_num(runs - self._measured, nan=1e9).clip(-1e9, 1e9) * self._counted
        return np.linalg.norm(misses, axis=1).sum(axis=0)


@dataclass(frozen=True)
class Knowledge:
    """What is known of the plant beforehand."""

    # Per input, the delays in samples from which on it acts on some output.
    delays: list[set[int]]
    # The steady gains to all outputs, of those inputs for which they are all known.
    gains: dict[int, Array]
    stable: bool
    # Whether the inputs answer the outputs of their own sample. Then the reverse is ruled out.
    feedback: bool = False


def fit_arx(data: Dataset, known: Knowledge) -> tuple[Arx, float]:
    """The best equation for signals of unit spread, and its `FreeRuns.over` error when unseen."""
    rows, starts = _training_rows(data), FreeRuns.over(data).starts
    layouts = [_Layout(data, lags, known) for lags in LAGS]
    most = min(len(rows) / ROWS_PER_REGRESSOR, MOST_REGRESSORS)
    layouts = [layout for layout in layouts if layout.size <= most] or layouts[:1]
    if known.feedback:
        # Too few lags leave coloured errors, which the controller would pass on to the inputs.
        layouts = layouts[-2:]
    folds = np.array_split(np.arange(len(rows)), FOLDS)
    tests = [FreeRuns(data, np.intersect1d(starts, rows[fold])) for fold in folds]
    candidates = []
    for layout in layouts:
        table, steady = layout.table(rows), layout.steady_table(known.gains)
        table *= _robust_weights(table, layout.size)[:, np.newaxis]
        grams = [table[fold].T @ table[fold] for fold in folds]
        # Each known steady state weighs as much as all the rows.
        total = sum(grams) + len(rows) * steady.T @ steady
        for ridge in RIDGES:
            error = 0.0
            for gram, test in zip(grams, tests, strict=True):
                without_fold = layout.equation(_ridge(total - gram, layout.size, ridge))
                error += test.errors(test.run(without_fold)).sum()
            candidates.append((layout.equation(_ridge(total, layout.size, ridge)), error))
    candidates.sort(key=lambda candidate: candidate[1])
    fitting = (each for each in candidates if not known.stable or each[0].radius < 1)
    return next(fitting, candidates[0])


class _Layout:
    """The regressors of an equation: a constant, the outputs' past, and the inputs at some ages."""

    def __init__(self, data: Dataset, lags: int, known: Knowledge) -> None:
        self._data, self._lags = data, lags
        ages_and_inputs = {
            (delay + lag, index)
            for index, delays in enumerate(known.delays)
            for delay, lag in product({0, *delays}, range(lags + 2))
            if delay + lag or not known.feedback
        }
        self._ages, self._inputs = np.transpose(sorted(ages_and_inputs))
        self.size = 1 + lags * data.outputs.shape[1] + len(ages_and_inputs)

    def table(self, rows: Indices) -> Array:
        """The regressors, and then the target. That is the outputs' move, so a ridge holds them."""
        outputs = _lagged(self._data.outputs, rows, np.arange(1, self._lags + 1))
        inputs = self._data.inputs[np.maximum(rows[:, None] - self._ages, 0), self._inputs]
        moves = self._data.outputs[rows] - outputs[:, 0]
        return np.column_stack([np.ones(len(rows)), outputs.reshape(len(rows), -1), inputs, moves])

    def steady_table(self, gains: dict[int, Array]) -> Array:
        """Rows that say: with an input higher by 1 and the outputs by its gains, nothing moves."""
        table = np.zeros((len(gains), self.size + self._data.outputs.shape[1]))
        for row, (index, outputs) in zip(table, gains.items(), strict=True):
            row[1 : self.size] = np.append(np.tile(outputs, self._lags), self._inputs == index)
        return table

    def equation(self, coefficients: Array) -> Arx:
        """From a row of coefficients per regressor, which give the outputs' move."""
        n_inputs, n_outputs = self._data.inputs.shape[1], self._data.outputs.shape[1]
        constant, of_outputs, of_inputs = np.split(coefficients, [1, 1 + self._lags * n_outputs])
        from_outputs = of_outputs.reshape(self._lags, n_outputs, n_outputs).copy()
        from_outputs[0] += np.eye(n_outputs)
        from_inputs = np.zeros((self._ages.max() + 1, n_inputs, n_outputs))
        from_inputs[self._ages, self._inputs] = of_inputs
        return Arx(from_outputs, from_inputs, constant[0])


def _training_rows(data: Dataset) -> Indices:
    rows = data.unbroken(max(LAGS))
    return rows if len(rows) > data.usable.sum() / 2 else np.flatnonzero(data.usable)[1:]


def sees_the_motion(data: Dataset) -> bool:
    """Whether the rows that an equation learns from hold most of the outputs' moves.

    They do not if each run begins with its only step, since a run's first rows have no past.
    """
    moves = np.square(np.diff(data.outputs, axis=0, prepend=0)).sum(axis=1)
    return bool(moves[_training_rows(data)].sum() > moves[data.unbroken(1)].sum() / 2)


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
