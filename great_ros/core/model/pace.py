"""Whether the sample period suits the plant."""

import math
from itertools import product

from great_ros.core.model.forms import Form, Term
from great_ros.core.model.model import Model
from great_ros.core.model.scan import survey
from great_ros.core.model.stretch import Stretch

# A response that takes this many horizons is slow, and one that takes this many samples is fast.
SLOW, FAST = 8.0, 0.4


def period_advice(source: Model | Stretch, horizon: int, period: float) -> str:
    """Name a better sample period, or return "". A stretch gives a rough answer quickly."""
    terms = source.terms() if isinstance(source, Model) else _strongest_terms(source)
    lengths = [max(term.dead_time, 0) + term.time_constant() for term in terms]
    if lengths and min(lengths) > SLOW * horizon:
        return (
            f"the horizon covers only {horizon / min(lengths):.0%} of the time that the outputs "
            f"take to answer; try sample_period {_rounded(period * min(lengths) / horizon)}"
        )
    if lengths and max(lengths) < FAST and all(term.form is not Form.INTEGRATING for term in terms):
        return (
            "the response is over within a sample; if the outputs come often enough, "
            f"try sample_period {_rounded(period / 5)}"
        )
    return ""


def _strongest_terms(stretch: Stretch) -> list[Term]:
    if stretch.usable.sum() < 100:
        return []
    found = (survey(stretch, output).values() for output in range(stretch.outputs.shape[1]))
    return [max(each, key=lambda match: match[1])[0] for each in found if each]


def _rounded(period: float) -> str:
    """The nearest below of 1, 2 and 5 times a power of ten."""
    power = math.floor(math.log10(period))
    choices = (digit * 10.0**each for each, digit in product((power - 1, power), (1, 2, 5)))
    return f"{max(each for each in choices if each <= 1.01 * period):g}"
