"""A replay's result in plain words."""

from typing import Any

from great_ros.offline.replay import MODES
from great_ros.offline.scores import OURS

FEWEST_SCORED = 30
# Differences smaller than this share are a tie.
TIE = 0.05
DIVERGED = 10.0
LEAST_COVERAGE = 0.88
LEAST_EXCITED = 0.1


def verdict(result: dict[str, Any]) -> list[str]:
    """The answer first, and then what qualifies it."""
    still = result["constant_inputs"]
    if len(still) == len(result["inputs"]):
        return [
            "The input never changes, so it is not exciting enough to identify anything.",
            "Record again while you vary the commands.",
        ]
    if result["scored"] < FEWEST_SCORED:
        return [
            f"Too short to judge: {result['scored']} of {result['samples']} samples were scored.",
            "Record for longer and without gaps, or use a shorter sample period.",
        ]
    ours, rls = result["methods"][OURS], result["methods"]["rls"]
    recorded, held = (ours[mode]["error_to_hold"] for mode in MODES)
    coverage = min(figures["coverage"] for figures in ours.values())
    bars = "hold" if coverage >= LEAST_COVERAGE else "are too narrow"
    lines = [
        f"{_answer(recorded, held)}: the error is {recorded:.2g} times hold's with the recorded "
        f"inputs, and {held:.2g} times with held inputs, as in a node without a plan.",
        f"{_standing(recorded, rls[MODES[0]]['error_to_hold'])} "
        f"The error bars {bars}: the 95% band covers {coverage:.0%}.",
    ]
    if still:
        lines.append(f"Nothing is known of the effect of {', '.join(still)}, which never changes.")
    if result["excited_share"] < LEAST_EXCITED:
        lines.append(
            "The input is not exciting enough to identify the plant: it was rich enough "
            f"{result['excited_share']:.0%} of the time. Trust the predictions only for motion "
            "like this, and not the basis."
        )
    return lines


def _answer(recorded: float, held: float) -> str:
    if held < 1 - TIE:
        return "It works"
    return "It works with an input plan" if recorded < 1 - TIE else "It does not help here"


def _standing(ours: float, rls: float) -> str:
    if rls > DIVERGED * max(ours, 1):
        return "RLS-ARX diverges on this recording."
    standing = "level with"
    if abs(ours - rls) > TIE * rls:
        standing = "better than" if ours < rls else "worse than"
    return f"That is {standing} RLS-ARX ({rls:.2g} with the recorded inputs)."
