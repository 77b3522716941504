"""From samples of the plain signals to samples of those that were asked for."""

import math
from collections.abc import Callable, Sequence
from itertools import count

from great_ros.signals.expressions import Expression, parse
from great_ros.signals.sample import Sample
from great_ros.signals.settings import SECOND, SignalSettings

# A signal is judged after this many samples, and is an angle after this many wraps.
ENOUGH, WRAPS = 20, 2


class Derived:
    """`inputs` and `outputs` are the plain signals to align. One that both need is an output."""

    def __init__(
        self, settings: SignalSettings, is_column: Callable[[str], bool] | None = None
    ) -> None:
        settings.require_signals()
        self._asked = [
            [parse(text, is_column) for text in side]
            for side in (settings.inputs, settings.outputs)
        ]
        inputs, outputs = (
            dict.fromkeys(leaf for each in side for leaf in each.leaves()) for side in self._asked
        )
        self.inputs, self.outputs = [each for each in inputs if each not in outputs], list(outputs)
        self.input_names: list[str] = []
        self.output_names: list[str] = []
        self._sides: list[list[Expression]] = []
        self._samples = 0

    def bind(self, elements: Sequence[Sequence[str]]) -> None:
        """Take the names of each plain signal's elements, inputs first."""
        places = count()
        self._elements = {
            leaf: [(name, next(places)) for name in names]
            for leaf, names in zip(self.inputs + self.outputs, elements, strict=True)
        }
        self._sides = [
            [one for each in side for one in each.bound(self._elements)] for side in self._asked
        ]
        self.input_names, self.output_names = ([str(each) for each in side] for side in self._sides)
        self._never_finite = set(range(next(places)))
        self._previous = [math.nan] * len(self.output_names)
        self._wraps = [0] * len(self.output_names)

    def apply(self, sample: Sample, period: int) -> Sample:
        """The period is in nanoseconds."""
        seconds = period / SECOND
        elapsed = math.inf if sample.missed is None else (1 + sample.missed) * seconds
        values = sample.inputs + sample.outputs
        self._samples += 1
        if self._never_finite:
            self._never_finite = {
                each for each in self._never_finite if not math.isfinite(values[each])
            }
        measured = sample.outputs
        sample.inputs, sample.outputs = (
            [each.value(values, elapsed=elapsed) for each in side] for side in self._sides
        )
        for index, (now, before) in enumerate(zip(sample.outputs, self._previous, strict=True)):
            if (
                abs(abs(now - before) - math.tau) < 0.7
                and max(abs(now), abs(before)) < math.tau + 0.01
            ):
                self._wraps[index] += (
                    min(abs(now), abs(before)) < 0.7 or max(abs(now), abs(before)) < 3.15
                )
            elif abs(now) > math.tau + 0.01 or abs(now - before) > 2:
                # An angle keeps within a turn, and is calm between its wraps.
                self._wraps[index] -= 1
        self._previous = sample.outputs
        if ahead := sample.ahead:
            sample.ahead = lambda step: [
                each.value(ahead(step) + measured, remember=False, elapsed=step * seconds)
                for each in self._sides[0]
            ]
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
            if bad := [name for name, place in elements if place in self._never_finite]:
                named = bad[0] + (f" to {bad[-1]} are" if len(bad) > 1 else " is")
                good = [name for name, _ in elements if name not in bad]
                notes.append(f"{named} never finite; {_instead(leaf, good)}")
        return notes


def _instead(leaf: str, good: list[str]) -> str:
    """The slice that has just the good elements, if there is one."""
    if not good:
        return "leave it out"
    stem = leaf.rpartition("[")[0]
    first = good[0].removeprefix(f"{stem}[").removesuffix("]")
    if first.isdigit() and good == [f"{stem}[{int(first) + each}]" for each in range(len(good))]:
        return f"use {stem}[{first}:{int(first) + len(good)}]"
    return f"use {', '.join(good)}"
