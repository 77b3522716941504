"""The node's one rule: it must know what "still" means for every number that it sends.

speed       still at 0
effort      still at its rest value, which is 0 unless the user states another
position    still where it is, which must be measured; it changes only at its rate limit
unknown     a position if it has `rest_from`, else still at the value in `rest_values`
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.errors import SignalError
from great_ros.excitation.fields import Field
from great_ros.excitation.quantities import Quantity
from great_ros.excitation.readings import Readings
from great_ros.signals.paths import Signal

# A joint may always be this far from its rest value, in rad or m, since joints sag and are noisy.
SAG = 0.05
MOST_NAMES_LISTED = 6


@dataclass(frozen=True)
class Rest:
    """Where one field's commands start and end."""

    # The run moves about this value, and finishes there.
    value: float
    # What the first command goes on from.
    start: float
    # What an abort sends. None repeats the last command, so that a position stays where it is.
    on_abort: float | None


def rest_of(field: Field, quantity: Quantity, followed: float, measured: float) -> Rest:
    """Raise an error if the rule does not cover the field.

    `followed` is the value of its `rest_from` signal, and `measured` is where it is now if it is
    a position. Each is NaN only if there is none, since `Readings` refuses a reading of NaN.
    """
    name, follows = field.signal, not math.isnan(followed)
    value = followed if follows else field.stated_rest
    if value is None and not quantity.is_still_at_zero:
        raise SignalError(
            f"{name} has no rest value, and 0 could make the robot jump; if it is a position, set "
            "rest_from to the signal that measures it, and else set rest_values"
        )
    value = value or 0.0
    if (follows or quantity is Quantity.POSITION) and math.isinf(field.rate_limit):
        raise SignalError(f"{name} needs rate_limits, since it is a position or has rest_from")
    if quantity is Quantity.UNKNOWN and follows:
        quantity = Quantity.POSITION
    if quantity is Quantity.SPEED:
        return Rest(value, start=value, on_abort=0.0)
    if quantity is not Quantity.POSITION:
        return Rest(value, start=value, on_abort=value)
    if math.isnan(measured):
        raise SignalError(
            f"{name} is a position that nothing measures, so going to {value:.4g} could make it "
            "jump; set rest_from to the signal that measures it"
        )
    # It must be within the range that the run would move it over anyway.
    if abs(measured - value) > max(field.amplitude, SAG):
        raise SignalError(
            f"the joint of {name} is at {measured:.4g}, and the run would make it jump to "
            f"{value:.4g}; set rest_from to the joint's position, or move the joint there first"
        )
    return Rest(value, start=measured, on_abort=None)


def check_unnamed(unnamed: Mapping[Signal, Quantity]) -> None:
    """The numbers that no input names keep their defaults, so those must mean "still"."""
    names = [str(signal) for signal, quantity in unnamed.items() if not quantity.is_still_at_zero]
    if names:
        listed = ", ".join(names[:MOST_NAMES_LISTED])
        if len(names) > MOST_NAMES_LISTED:
            listed += ", …"
        raise SignalError(
            f"no input names {listed}, and a default there could move the robot; command a speed "
            "or an effort instead, or add each as an input with an amplitude of 0 and a rest value"
        )


def followed_values(
    fields: Sequence[Field], settings: ExcitationSettings, readings: Readings, now: float
) -> list[float]:
    """Per field, the value that its `rest_from` signal has now, or NaN if it has none."""
    followed = [math.nan] * len(fields)
    for owner, signal in enumerate(settings.rest_from):
        if not signal:
            continue
        values = readings.values(signal, "the rest_from signal", now).values()
        columns = [column for column, field in enumerate(fields) if field.owner == owner]
        if len(values) != len(columns):
            raise SignalError(
                f"the rest_from signal {signal} has {len(values)} values for the "
                f"{len(columns)} of {settings.inputs[owner]}"
            )
        for column, value in zip(columns, values, strict=True):
            followed[column] = value
    return followed
