"""The circumstances of a prediction. Weights and error bars are kept apart for each."""

from enum import Enum, IntEnum


class Mode(IntEnum):
    """What a prediction knows of the inputs. An array "by mode" has an entry for each."""

    # The coming inputs are given.
    PLANNED = 0
    # They are taken to stay as they are. This is a plan too, but often a wrong one.
    HELD = 1
    # Only the past inputs are known.
    FORECAST = 2
    # No input is known. Users never get this one; it shows what knowing the inputs is worth.
    OUTPUT_ONLY = 3


class Regime(str, Enum):
    """Whether the inputs move. What predicts a standstill best says nothing of a manoeuvre."""

    RESTING = "resting"
    MOVING = "moving"
