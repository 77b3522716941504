"""A replay's result in plain words."""

from typing import Any

from great_ros.offline.scores import OURS

FEWEST_SCORED = 30
# Differences smaller than this share are a tie.
TIE = 0.05
LEAST_COVERAGE = 0.88
LEAST_EXCITED = 0.1


def verdict(result: dict[str, Any]) -> list[str]:
    """The answer first, and then what qualifies it."""
    still, inputs = result["constant_inputs"], result["inputs"]
    if len(still) == len(inputs):
        return [
            "The input never changes, so it is not exciting enough to identify anything. Record "
            "again while you vary the commands."
        ]
    if result["scored"] < FEWEST_SCORED:
        return [
            f"Too short to judge: {result['scored']} of {result['samples']} samples could be "
            "scored. "
            "Record for longer and without gaps, or use a shorter sample period."
        ]
    ours, rls = result["methods"][OURS], result["methods"]["rls"]
    recorded, held = (ours[mode]["error_to_hold"] for mode in ("recorded_inputs", "held_inputs"))
    rival = rls["recorded_inputs"]["error_to_hold"]
    answer = (
        "It works"
        if held < 1 - TIE
        else "It works with an input plan"
        if recorded < 1 - TIE
        else "It does not help here"
    )
    standing = (
        "better than"
        if recorded < rival * (1 - TIE)
        else "worse than"
        if recorded > rival * (1 + TIE)
        else "level with"
    )
    lines = [
        f"{answer}: the error is {recorded:.2g} times hold's with the recorded inputs, and "
        f"{held:.2g} "
        f"times with held inputs, as in a node without a plan. That is {standing} RLS-ARX "
        f"({rival:.2g} with the recorded inputs)."
    ]
    coverage = min(figures["coverage"] for figures in ours.values())
    holds = "hold" if coverage >= LEAST_COVERAGE else "are too narrow"
    lines.append(f"The error bars {holds}: the 95% band covers {coverage:.0%}.")
    if still:
        lines.append(f"Nothing is known of the effect of {', '.join(still)}, which never changes.")
    if result["excited_share"] < LEAST_EXCITED:
        lines.append(
            "The input is not exciting enough to identify the plant: it was rich enough "
            f"{result['excited_share']:.0%} "
            "of the time. Trust the predictions only for motion like this, and not the basis."
        )
    return lines
