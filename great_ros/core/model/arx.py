"""A difference equation for all outputs, chosen by how it runs on data that it has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from great_ros.core.arrays import Array, Indices
from great_ros.core.model.stretch import Stretch, lagged

LAGS = (1, 2, 3, 5, 8, 12, 20)
RIDGES = (1e-8, 0.1)
FOLDS, FREE_RUN, STARTS = 5, 40, 200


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


class Trials:
    """Free runs from rows spread over a stretch."""

    def __init__(self, stretch: Stretch, starts: Indices) -> None:
        self.stretch, self.starts, self._ahead = stretch, starts, range(-1, -FREE_RUN - 1, -1)
        self.truth = lagged(stretch.outputs, starts, self._ahead)
        self.counted = lagged(stretch.usable, starts, self._ahead)[..., None]

    @classmethod
    def over(cls, stretch: Stretch) -> "Trials":
        rows = (
            stretch.active(100)
            if len(stretch.active(100)) > 100
            else np.flatnonzero(stretch.usable)
        )
        rows = rows[(rows < len(stretch) - FREE_RUN) & (rows >= min(max(LAGS), len(stretch) // 4))]
        return cls(stretch, rows[:: len(rows) // STARTS + 1])

    def run(self, arx: Arx, held: bool = False) -> Array:
        lags = np.arange(len(arx.from_inputs) - 2, -FREE_RUN - 1, -1)
        inputs = lagged(self.stretch.inputs, self.starts, lags.clip(0) if held else lags)
        return arx.run(
            lagged(self.stretch.outputs, self.starts, range(len(arx.from_outputs))[::-1]), inputs
        )

    def input_moves(self) -> Array:
        inputs = self.stretch.inputs
        return lagged(inputs, self.starts, self._ahead) - inputs[self.starts, None]

    def error(self, runs: Array) -> float:
        """The summed norms."""
        errors = np.nan_to_num(runs - self.truth, nan=1e9).clip(-1e9, 1e9) * self.counted
        return float(np.sqrt(np.square(errors).sum(axis=(1, 2))).sum())


def regressors(inputs: Array, outputs: Array, rows: Indices, lags: int, first: Indices) -> Array:
    """A constant, the outputs' lags from 1, and each input's from its `first`; newest first."""
    ages = first + np.arange(lags + 2)[:, None]
    delayed = inputs[np.maximum(rows[:, None, None] - ages, 0), np.arange(len(first))]
    parts = np.ones(len(rows)), lagged(outputs, rows, range(1, lags + 1)), delayed
    return np.hstack([part.reshape(len(rows), -1) for part in parts])


def fit_arx(stretch: Stretch, delays: Indices, closed_loop: bool) -> tuple[Arx, float]:
    """Return the best equation, and its error on the unseen folds of `Trials.over`.

    The signals have unit spread. `delays` are by output and input; In closed loop no output answers
    the input of its own sample, and few lags are not tried: both would take the controller in.
    """
    trials, rows = Trials.over(stretch), np.flatnonzero(stretch.usable)
    rows = rows[rows >= min(max(LAGS), len(stretch) // 4)]
    folds = np.array_split(rows, FOLDS)
    tests = [Trials(stretch, trials.starts[np.isin(trials.starts, fold)]) for fold in folds]
    earliest = np.full_like(delays, int(closed_loop))
    firsts = [earliest, np.maximum(delays, earliest)][: 1 + (delays > earliest).any()]
    scored = []
    for first in firsts:
        for whole, *without_fold in _candidates(stretch, folds, first, 8 if closed_loop else 1):
            pairs = zip(tests, without_fold, strict=True)
            error = sum(test.error(test.run(arx)) for test, arx in pairs if len(test.starts))
            scored.append((error + 1e-6 * len(trials.starts), whole))
    # An equation must earn its lags, and its instability all the more.
    scored.sort(key=lambda each: each[0] * (1 + 0.001 * len(each[1].from_outputs)))
    close = (each for each in scored if each[0] < 1.3 * scored[0][0])
    error, best = next((each for each in close if each[1].radius < 1), scored[0])
    # Which of the best comes first is luck, and their mean is steadier.
    blend = _mean([each for _, each in scored[:3] if each.radius < 1 or best.radius >= 1] or [best])
    return (blend if blend.radius < max(1, best.radius + 1e-3) else best), error


def _mean(equations: list[Arx]) -> Arx:
    def mean(arrays: list[Array]) -> Array:
        total = np.zeros_like(max(arrays, key=len))
        for each in arrays:
            total[: len(each)] += each / len(arrays)
        return total

    return Arx(
        *(
            mean([getattr(each, name) for each in equations])
            for name in ("from_outputs", "from_inputs", "constant")
        )
    )


def _candidates(
    stretch: Stretch, folds: list[Indices], first: Indices, fewest: int
) -> Iterator[list[Arx]]:
    """For each choice of lags and ridge: the fit on all folds, then those without each."""
    (_, m), (_, p), inputs, outputs = (
        stretch.inputs.shape,
        stretch.outputs.shape,
        stretch.inputs,
        stretch.outputs,
    )
    count = sum(map(len, folds))
    choices = [lags for lags in LAGS if 3 * lags * (m + p) < count and lags * (m + p) < 400] or [1]
    most, grams = choices[-1], {}
    for key in {tuple(row) for row in first}:
        parts = []
        for rows in folds:
            # The target is the move, so that the ridge pulls towards hold.
            data = np.hstack(
                [
                    regressors(inputs, outputs, rows, most, np.array(key)),
                    outputs[rows] - outputs[rows - 1],
                ]
            )
            parts.append(data.T @ data)
        grams[key] = sum(parts) - np.array([0 * parts[0], *parts])
    for lags in [each for each in choices if each >= min(fewest, most)]:
        columns = np.r_[: 1 + lags * p, 1 + most * p : 1 + most * p + (lags + 2) * m]
        ages = np.arange(lags + 2)[:, None]
        for ridge in RIDGES:
            from_outputs, constant = np.zeros((FOLDS + 1, lags, p, p)), np.zeros((FOLDS + 1, p))
            from_inputs = np.zeros((FOLDS + 1, first.max() + lags + 2, m, p))
            for output, row in enumerate(first):
                gram = grams[tuple(row)][:, columns]
                square = gram[:, :, columns] + ridge * np.eye(len(columns))
                gains = np.linalg.solve(square, gram[:, :, output - p, None])[..., 0]
                constant[:, output] = gains[:, 0]
                from_outputs[..., output] = gains[:, 1 : 1 + lags * p].reshape(-1, lags, p)
                from_inputs[:, row + ages, np.arange(m), output] = gains[:, 1 + lags * p :].reshape(
                    -1, lags + 2, m
                )
            from_outputs[:, 0] += np.eye(p)
            yield [Arx(*each) for each in zip(from_outputs, from_inputs, constant, strict=True)]
