"""From samples of the plain signals to samples of those that were asked for."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from operator import attrgetter

from great_ros.core.arrays import LARGEST_VALUE
from great_ros.core.timing import STEADY_SPREAD, Timing
from great_ros.signals.expressions import Expression, parse
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings
from great_ros.signals.wraps import WrapWatch

# A signal is judged after this many samples.
ENOUGH = 20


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
        self._never_finite = set(range(next(indices)))
        self._wraps = [WrapWatch(name, is_output=False) for name in self.input_names]
        self._wraps += [WrapWatch(name, is_output=True) for name in self.output_names]

    def apply(self, sample: Sample, period: int) -> Sample:
        """The period is in nanoseconds."""
        values = sample.inputs + sample.outputs
        if not self._are_plain:
            self._compute(sample, period)
        if not (sample.bridged or sum(map(abs, sample.inputs + sample.outputs)) < LARGEST_VALUE):
            self.non_finite += 1
        self._watch(values, sample.inputs + sample.outputs)
        return sample

    def remarks(self) -> list[str]:
        if self._samples < ENOUGH:
            return []
        notes = [remark for watch in self._wraps if (remark := watch.remark())]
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
        if timings := sample.timings:
            n_commands = len(sample.inputs)
            sample.timings = [
                *(_timing_of_input(each, timings, n_commands) for each in self._input_formulas),
                *(_timing_of_output(each, timings) for each in self._output_formulas),
            ]
        sample.inputs, sample.outputs = (
            [formula.value(values, elapsed=elapsed) for formula in side]
            for side in (self._input_formulas, self._output_formulas)
        )
        if ahead := sample.ahead:
            sample.ahead = lambda step: [
                formula.value(ahead(step) + measured, remember=False, elapsed=step * seconds)
                for formula in self._input_formulas
            ]

    def _watch(self, plain: list[float], asked: list[float]) -> None:
        self._samples += 1
        if self._never_finite:
            self._never_finite = {i for i in self._never_finite if not math.isfinite(plain[i])}
        for watch, value in zip(self._wraps, asked, strict=True):
            watch.add(value)


def _leaves(formulas: list[Expression]) -> list[str]:
    return list(dict.fromkeys(leaf for formula in formulas for leaf in formula.leaves()))


def _timing_of_input(formula: Expression, timings: list[Timing], n_commands: int) -> Timing:
    """A formula changes when its newest command does. Its mean between samples is not known."""
    if not formula.arguments and formula.index < n_commands:
        return timings[formula.index]
    if commands := [timings[index] for index in formula.indices() if index < n_commands]:
        newest = min(commands, key=attrgetter("age"))
        return newest._replace(excess=0.0, standing=max(each.standing for each in commands))
    # A measured signal moves steadily from one sample to the next.
    age = _timing_of_output(formula, timings).age
    return Timing(age, phase=-age - 0.5, spread=STEADY_SPREAD)


def _timing_of_output(formula: Expression, timings: list[Timing]) -> Timing:
    return Timing(min(timings[index].age for index in formula.indices()))


def _instead(leaf: str, good: list[str]) -> str:
    """The slice that has just the good elements, if there is one."""
    if not good:
        return "leave it out"
    stem = leaf.rpartition("[")[0]
    first = good[0].removeprefix(f"{stem}[").removesuffix("]")
    if first.isdigit() and good == [f"{stem}[{int(first) + step}]" for step in range(len(good))]:
        return f"use {stem}[{first}:{int(first) + len(good)}]"
    return f"use {', '.join(good)}"
