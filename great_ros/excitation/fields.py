"""The fields that the inputs name, and how numbers are written into them."""

import math
import sys
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.signals.expressions import parse
from great_ros.signals.paths import MOST_ELEMENTS, NAME_LISTS, Signal, numeric_signals, unwrapped


@dataclass(frozen=True)
class Field:
    """One number in a command message. An input with a slice stands for several."""

    signal: Signal
    # Its input's place in `inputs`.
    owner: int
    amplitude: float
    # Per second; infinite if the user has given none.
    rate_limit: float
    # From `rest_values`; None if the user has given none.
    stated_rest: float | None


def fields_of(settings: ExcitationSettings) -> list[Field]:
    """In the order of the columns of `waveforms.commands`."""
    rests = settings.rest_values or [None] * len(settings.inputs)
    limits = settings.rate_limits or [math.inf] * len(settings.inputs)
    fields = [
        Field(signal, owner, settings.amplitudes[owner], limits[owner], rests[owner])
        for owner, text in enumerate(settings.inputs)
        for signal in command_fields(text)
    ]
    if len({field.signal for field in fields}) < len(fields):
        raise SignalError("a field is named twice in inputs")
    return fields


def command_fields(text: str) -> list[Signal]:
    """The single fields that an input stands for."""
    if parse(text).arguments:
        raise SignalError(f"'{text}' is a formula; only a field can be commanded")
    signal = Signal.parse(text)
    if not signal.steps:
        raise SignalError(f"'{text}' names no field; add one, such as .data")
    *head, (_, pick) = signal.steps
    if any(each is not None for _, each in head):
        raise SignalError(f"'{text}' leads through an array; only its last field may be one")
    if isinstance(pick, slice) and (pick.stop or 0) <= (pick.start or 0):
        raise SignalError(f"'{text}' has no known length; give the slice an end, as in [0:2]")
    picks = range(pick.start or 0, pick.stop) if isinstance(pick, slice) else [pick]
    if isinstance(picks[-1], int) and not 0 <= picks[-1] < MOST_ELEMENTS:
        raise SignalError(f"the elements of '{text}' must be from 0 to {MOST_ELEMENTS - 1}")
    return [signal.with_selector(each) for each in picks]


def write(message: Any, signal: Signal, value: float, rest: float) -> None:
    """Arrays and their lists of names grow as needed. A whole number is rounded towards rest."""
    *head, (field, pick) = signal.steps
    owner = unwrapped(message, signal.steps[0][0])
    try:
        for name, _ in head:
            owner = getattr(owner, name)
        target = getattr(owner, field)
    except AttributeError:
        # Reading says what is there instead.
        signal.read(message)
        raise
    if pick is None:
        signal.read(message)
        setattr(owner, field, _like(target, value, rest, signal))
        return
    if not isinstance(target, array | np.ndarray):
        raise SignalError(f"{signal}: '{field}' is not an array of numbers")
    if isinstance(pick, str):
        names = next(
            (
                getattr(owner, each)
                for each in NAME_LISTS
                if isinstance(getattr(owner, each, 0), list)
            ),
            None,
        )
        if names is None:
            raise SignalError(f"{signal}: the message has no list of names; give an index")
        names += [pick] * (pick not in names)
        pick = names.index(pick)
    assert isinstance(pick, int)
    if isinstance(target, array):
        target.extend([0] * (pick + 1 - len(target)))
    elif pick >= len(target):
        raise SignalError(f"{signal}: the array has {len(target)} elements")
    target[pick] = _like(target[pick], value, rest, signal)


def unnamed_signals(kind: Any, signals: Sequence[Signal]) -> list[Signal]:
    """The numbers that a message of this kind carries besides those that the signals name."""
    # A default can equal one trial value, as a quaternion's w does, but never both.
    ones, twos = kind(), kind()
    for signal in signals:
        write(ones, signal, 1.0, rest=0.0)
        write(twos, signal, 2.0, rest=0.0)
    numbers = numeric_signals(signals[0].topic, ones, longest=sys.maxsize)
    return [number for number in numbers if (number.read(ones), number.read(twos)) != (1, 2)]


def _like(sample: Any, value: float, rest: float, signal: Signal) -> float | int:
    if isinstance(sample, bool):
        raise SignalError(f"{signal} is true or false, not a number")
    if isinstance(sample, float | np.floating):
        return float(value)
    return math.floor(value) if value > rest else math.ceil(value)
