"""A model's responses by name and with their units, for the node and the replay alike."""

import math
from dataclasses import dataclass
from enum import Enum
from itertools import product
from typing import TYPE_CHECKING

from great_ros.core.model import elements
from great_ros.core.model.response import (
    FIGURES,
    INDEPENDENT,
    NOT_LINEAR,
    ROUGH,
    Estimate,
    Response,
)

if TYPE_CHECKING:
    from great_ros.core.model.model import Model

# The table's first columns, the input, the output and the kind, hold words and not numbers.
WORD_COLUMNS = 3
COLUMNS = [name for name in FIGURES if name != "bandwidth"]
# A figure that changes by less than this share has not moved, however narrow its interval.
LEAST_MOVE = 0.05
EITHER = (
    "Play in a gear and dry friction in a servo look alike from outside. To tell them apart, take "
    "the motor's effort as the input, or the motor's own encoder as the output."
)
OWN_LOOP = (
    "The output follows the input, so the robot likely has its own loop. The gains below are for "
    "a second loop around that one, and not for its settings."
)


@dataclass(frozen=True, kw_only=True)
class Pair(Response):
    """A response with the names of its signals, and with its times in a `TimeUnit`."""

    input: str
    output: str

    @property
    def is_examined(self) -> bool:
        """Under `independent`, a pair of two joints is not, and is not worth showing."""
        return self.reason != INDEPENDENT

    @property
    def is_not_linear(self) -> bool:
        return self.reason.startswith(NOT_LINEAR)

    def estimates(self) -> dict[str, Estimate]:
        """Every figure that the pair has with an interval, by its name."""
        return self.figures() | self.nonlinearities | (self.feedforward or {})


class TimeUnit(Enum):
    """What times are given in. Where no time is known, they can only be counted in samples."""

    SECONDS = "s"
    SAMPLES = "samples"

    @property
    def rate(self) -> str:
        return "per s" if self is TimeUnit.SECONDS else "per sample"

    @property
    def frequency(self) -> str:
        return "Hz" if self is TimeUnit.SECONDS else "cycles per sample"

    def of_figure(self, name: str) -> str:
        """The unit of a figure or an element, or "" if it goes without saying."""
        if elements.UNITS.get(name) is elements.Unit.INPUT_PER_SAMPLE:
            return self.rate
        if elements.UNITS.get(name) is elements.Unit.OUTPUT:
            return "in the output's unit"
        if name in ("frequency", "bandwidth"):
            return self.frequency
        return {"time_constant": self.value, "dead_time": self.value, "angle": "rad"}.get(name, "")

    def moment(self, time: float) -> str:
        return f"{time:g} s" if self is TimeUnit.SECONDS else f"sample {time:.0f}"

    def spacing(self, period: float) -> str:
        """What follows a count of samples."""
        if self is TimeUnit.SECONDS:
            return f"{period:g} s apart"
        return "with no time known, so times are in samples and rates per sample"


def pairs(model: "Model", inputs: list[str], outputs: list[str], period: float) -> list[Pair]:
    """Inputs outermost."""
    return [
        Pair(
            **vars(model.response(row, column).in_seconds(period)),
            input=input_name,
            output=output_name,
        )
        for (row, input_name), (column, output_name) in product(
            enumerate(inputs), enumerate(outputs)
        )
    ]


def written(estimate: Estimate | None, unit: str = "") -> str:
    """The value and the longer arm of its interval, to the digits that this allows."""
    if estimate is None:
        return ""
    value, unit = estimate.value, unit and f" {unit}"
    error = max(estimate.error, 1e-3 * abs(value), 1e-300)
    if value == estimate.low == estimate.high == 0:
        return f"0{unit}"
    digits = 1 - math.floor(math.log10(error))
    if not 0 <= digits <= 6:
        return f"{value:.3g} ± {error:.1g}{unit}"
    # Adding 0 takes the sign off a value that rounds to 0.
    return f"{round(value, digits) + 0.0:.{digits}f} ± {error:.{digits}f}{unit}"


def written_fit(fit: float | None) -> str:
    if fit is None:
        return ""
    percent = f"{math.floor(100 * fit)}%" if fit >= 0 else "below 0%"
    return percent if fit >= ROUGH else f"{percent} (rough)"


def summary(pair: Pair, unit: TimeUnit = TimeUnit.SECONDS) -> str:
    figures = [
        f"{name.replace('_', ' ')} {written(estimate, unit.of_figure(name))}"
        for name, estimate in pair.figures().items()
    ]
    if not figures:
        return f"{pair.kind}: {pair.reason}"
    bent = [NOT_LINEAR] if pair.is_not_linear else []
    fit = f"fit {written_fit(pair.fit)}"
    return ", ".join([pair.kind, *figures, *_elements(pair, unit), *bent, fit])


def _elements(pair: Pair, unit: TimeUnit) -> list[str]:
    return [
        f"{element_words(name)} {written(estimate, unit.of_figure(name))}"
        for name, estimate in pair.nonlinearities.items()
    ]


def element_words(name: str) -> str:
    return "backlash or dry friction" if name == "backlash" else name.replace("_", " ")


def controller_lines(pair: Pair) -> list[str]:
    """The feedforward and the feedback gains, in so far as the pair has them."""
    lines = []
    if estimates := pair.feedforward:
        listed = ", ".join(
            f"{name} {written(each, TimeUnit.SECONDS.of_figure(name))}"
            for name, each in estimates.items()
        )
        lines.append(f"Feedforward: {listed}")
    if gains := pair.feedback:
        listed = ", ".join(f"{name} {gain:.3g}" for name, gain in gains.items())
        if pair.follows_its_input:
            lines.append(OWN_LOOP)
        lines.append(f"Feedback to start from, by the SIMC rule: {listed}")
    return lines


def reading_line(pair: Pair, unit: TimeUnit = TimeUnit.SECONDS) -> str:
    """How the input was read between its messages, or "" if it was simply held."""
    if pair.timeout:
        return (
            f"The input is read as expiring after {pair.timeout:.2g} {unit.value}, as under a "
            f"watchdog. Set input_timeout to {pair.timeout:.2g}, so that the predictions know too."
        )
    smooth = "The input is read as changing smoothly between its values, as if logged slowly."
    return smooth if pair.reading == "smooth" else ""


def details(found: list[Pair], unit: TimeUnit = TimeUnit.SECONDS) -> dict[str, list[str]]:
    """What the table has no column for, under the name of each pair that has any."""
    by_pair = {}
    for pair in found:
        lines = [f"Elements: {', '.join(_elements(pair, unit))}"] if pair.nonlinearities else []
        lines += [EITHER] if "backlash" in pair.nonlinearities else []
        lines += [f"It is {pair.reason}."] if pair.is_not_linear else []
        lines += filter(None, [reading_line(pair, unit)])
        lines += [f"Bandwidth: {written(pair.bandwidth, unit.frequency)}"] if pair.bandwidth else []
        if lines := lines + controller_lines(pair):
            by_pair[f"{pair.input} to {pair.output}"] = lines
    return by_pair


def table(found: list[Pair], unit: TimeUnit = TimeUnit.SECONDS) -> list[list[str]]:
    """With a head, and without the columns that are empty throughout."""
    names = [name for name in COLUMNS if any(name in pair.figures() for pair in found)]
    head = ["input", "output", "kind", *(name.replace("_", " ") for name in names)]
    rows = [[*head, "fit"]]
    for pair in (each for each in found if each.is_examined):
        figures = [written(pair.figures().get(name), unit.of_figure(name)) for name in names]
        words = [pair.input, pair.output, pair.kind]
        rows.append([*words, *figures, written_fit(pair.fit)])
    return rows if names else [row[:WORD_COLUMNS] for row in rows]


def lines(found: list[Pair], unit: TimeUnit = TimeUnit.SECONDS) -> list[str]:
    """The table as text, then why any pair is unknown, and then the details."""
    rows = table(found, unit)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [
            *map(str.ljust, row[:WORD_COLUMNS], widths),
            *map(str.rjust, row[WORD_COLUMNS:], widths[WORD_COLUMNS:]),
        ]
        for row in rows
    )
    unknown: dict[str, list[str]] = {}
    for pair in found:
        if pair.kind == "unknown":
            unknown.setdefault(pair.reason, []).append(f"{pair.input} to {pair.output}")
    text = ["  " + "  ".join(cells).rstrip() for cells in aligned]
    text += [f"  Unknown, since {reason}: {', '.join(names)}." for reason, names in unknown.items()]
    for name, details_of_pair in details(found, unit).items():
        text += ["", f"  From {name}:", *(f"    {line}" for line in details_of_pair)]
    return text


def has_moved(before: Pair, after: Pair) -> bool:
    """Whether the kind or the elements differ, or a figure has left its interval by a twentieth."""
    before_form, after_form = (
        (pair.kind, pair.is_not_linear, set(pair.nonlinearities)) for pair in (before, after)
    )
    if before_form != after_form:
        return True
    for name, old in before.estimates().items():
        if new := after.estimates().get(name):
            apart = max(old.low - new.high, new.low - old.high) > 0
            if apart and abs(new.value - old.value) > LEAST_MOVE * abs(old.value):
                return True
    return False
