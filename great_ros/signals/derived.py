"""From samples of the plain signals to samples of those that were asked for."""

import math
from collections.abc import Callable, Sequence
from itertools import count

from great_ros.core.arrays import LARGEST_VALUE
from great_ros.signals.expressions import Expression, parse
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# A signal is judged after this many samples, and is an angle after this many wraps.
ENOUGH, WRAPS = 20, 2
# In radians: how far an angle may move in the sample in which it wraps, and in any other.
WRAP_STEP, CALM_STEP = 0.7, 2.0
# An angle may be this far outside its range, by rounding.
ROUNDING = 0.01


class Derived:
    """`inputs` and `outputs` are the plain signals to align. One that both need is an output.

    `non_finite` counts the samples with a value that came and cannot be used.
    """

    def __init__(
        self, settings: SignalSettings, is_column: Callable[[str], bool] | None = None
    ) -> None:
        settings.require_signals()
        self._asked_inputs = [parse(text, is_column) for text in settings.inputs]
        self._asked_outputs = [parse(text, is_column) for text in settings.outputs]
        self.outputs = _leaves(self._asked_outputs)
        self.inputs = [leaf for leaf in _leaves(self._asked_inputs) if leaf not in self.outputs]
        self.input_names: list[str] = []
        self.output_names: list[str] = []
        self._samples = self.non_finite = 0

    def bind(self, elements: Sequence[Sequence[str]]) -> None:
        """Take the names of each plain signal's elements, inputs first."""
        indices = count()
        self._elements = {
            leaf: [(name, next(indices)) for name in names]
            for leaf, names in zip(self.inputs + self.outputs, elements, strict=True)
        }
        self._input_formulas, self._output_formulas = (
            [formula for asked in side for formula in asked.bound(self._elements)]
            for side in (self._asked_inputs, self._asked_outputs)
        )
        self.input_names = [str(formula) for formula in self._input_formulas]
        self.output_names = [str(formula) for formula in self._output_formulas]
        plain_names = [name for names in elements for name in names]
        n_inputs = sum(map(len, elements[: len(self.inputs)]))
        # Mostly the signals that were asked for are the plain ones, and nothing is to compute.
        self._are_plain = (
            self.input_names == plain_names[:n_inputs]
            and self.output_names == plain_names[n_inputs:]
        )
        self._input_sources = [formula.indices() for formula in self._input_formulas]
        self._never_finite = set(range(next(indices)))
        self._previous = [math.nan] * len(self.output_names)
        self._wraps = [0] * len(self.output_names)

    def apply(self, sample: Sample, period: int) -> Sample:
        """The period is in nanoseconds."""
        values = sample.inputs + sample.outputs
        if not self._are_plain:
            self._compute(sample, period)
        if not (sample.bridged or sum(map(abs, sample.inputs + sample.outputs)) < LARGEST_VALUE):
            self.non_finite += 1
        self._watch(values, sample.outputs)
        return sample

    def remarks(self) -> list[str]:
        if self._samples < ENOUGH:
            return []
        notes = [
            f"{name} keeps wrapping; use unwrap({name})"
            for name, wraps in zip(self.output_names, self._wraps, strict=True)
            if wraps >= WRAPS
        ]
        for leaf, elements in self._elements.items():
            if bad := [name for name, index in elements if index in self._never_finite]:
                named = bad[0] + (f" to {bad[-1]} are" if len(bad) > 1 else " is")
                good = [name for name, _ in elements if name not in bad]
                notes.append(f"{named} never finite; {_instead(leaf, good)}")
        return notes

    def _compute(self, sample: Sample, period: int) -> None:
        """Put the formulas' values in place of the plain signals'."""
        seconds = period / SECOND
        elapsed = math.inf if sample.missed is None else (1 + sample.missed) * seconds
        values, measured = sample.inputs + sample.outputs, sample.outputs
        sample.inputs, sample.outputs = (
            [formula.value(values, elapsed=elapsed) for formula in side]
            for side in (self._input_formulas, self._output_formulas)
        )
        if sample.input_ages:
            # A formula is as new as its newest signal.
            age_of = [*sample.input_ages, *[0] * len(measured)].__getitem__
            sample.input_ages = [min(map(age_of, sources)) for sources in self._input_sources]
        if ahead := sample.ahead:
            sample.ahead = lambda step: [
                formula.value(ahead(step) + measured, remember=False, elapsed=step * seconds)
                for formula in self._input_formulas
            ]

    def _watch(self, values: list[float], outputs: list[float]) -> None:
        self._samples += 1
        if self._never_finite:
            self._never_finite = {i for i in self._never_finite if not math.isfinite(values[i])}
        for index, (before, now) in enumerate(zip(self._previous, outputs, strict=True)):
            self._wraps[index] += _wrap_vote(before, now)
        self._previous = outputs


def _leaves(formulas: list[Expression]) -> list[str]:
    return list(dict.fromkeys(leaf for formula in formulas for leaf in formula.leaves()))


def _wrap_vote(before: float, now: float) -> int:
    """1 if an angle has wrapped at 0 or at ±π, -1 if no angle would move so, and else 0."""
    step, (smaller, larger) = abs(now - before), sorted([abs(now), abs(before)])
    if abs(step - math.tau) < WRAP_STEP and larger < math.tau + ROUNDING:
        return int(smaller < WRAP_STEP or larger < math.pi + ROUNDING)
    return -int(abs(now) > math.tau + ROUNDING or step > CALM_STEP)


def _instead(leaf: str, good: list[str]) -> str:
    """The slice that has just the good elements, if there is one."""
    if not good:
        return "leave it out"
    stem = leaf.rpartition("[")[0]
    first = good[0].removeprefix(f"{stem}[").removesuffix("]")
    if first.isdigit() and good == [f"{stem}[{int(first) + step}]" for step in range(len(good))]:
        return f"use {stem}[{first}:{int(first) + len(good)}]"
    return f"use {', '.join(good)}"
