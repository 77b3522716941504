"""A replay's result in plain words."""

import shlex
from typing import Any

from great_ros.core.model.response import MOVES_TOGETHER, ROUGH
from great_ros.offline.replay import MODES, OURS, UNPLANNED
from great_ros.signals.figures import Pair, TimeUnit, is_examined, is_not_linear, written_fit

FEWEST_SCORED = 30
# Differences smaller than this share are a tie.
TIE = 0.05
DIVERGED = 10.0
LEAST_COVERAGE = 0.88
LEAST_EXCITED = 0.1
# The share of the time in the state "no effect" that is worth a word.
NOTABLE = 0.2


def verdict(result: dict[str, Any]) -> list[str]:
    """Whether the predictions can be used and what qualifies that, then whether the figures can."""
    if len(result["constant_inputs"]) == len(result["inputs"]):
        return [
            "The input never changes, so it is not exciting enough to identify anything.",
            "Record again while you vary the commands. If the robot had none before the first one "
            "that was recorded, set input_timeout to count that time as 0.",
        ]
    return [*_of_predictions(result), *_of_figures(result), *_of_joints(result)]


def _of_figures(result: dict[str, Any]) -> list[str]:
    pairs = list(filter(is_examined, result["model"]["responses"])) if result["model"] else []
    if not (fits := [pair["fit"] for pair in _with_figures(result)]):
        reasons = dict.fromkeys(pair["reason"] for pair in pairs)
        cause = "; ".join(reasons) or result["model_failure"] or "there are too few samples"
        return [f"There are no figures: {cause}."]
    rough = dict.fromkeys(pair["output"] for pair in _with_figures(result) if pair["fit"] < ROUGH)
    if rough:
        line = (
            f"The figures for {', '.join(rough)} are rough: the model leaves much of the "
            "motion unexplained, so take them as a first guess."
        )
    else:
        least = "at least " if len(set(fits)) > 1 else ""
        line = f"The figures can be used: their fit is {least}{written_fit(min(fits))}."
    unknown = sum(pair["kind"] == "unknown" for pair in pairs)
    lines = [line] + [f"They are unknown for {unknown} of {len(pairs)} pairs."] * bool(unknown)
    names = dict.fromkeys(name for pair in pairs for name in pair["nonlinearities"])
    if names:
        listed = ", ".join(name.replace("_", " ") for name in names)
        lines.append(f"They describe the linear part behind these elements: {listed}.")
    if bent := dict.fromkeys(pair["output"] for pair in pairs if is_not_linear(pair)):
        lines.append(f"The response of {', '.join(bent)} is not linear, so no single gain holds.")
    return lines


def _of_joints(result: dict[str, Any]) -> list[str]:
    """Advise `independent` if input i goes with output i, and no other pair shows an effect."""
    inputs, outputs, model = result["inputs"], result["outputs"], result["model"]
    if result["settings"]["independent"] or not (model and len(inputs) == len(outputs) > 1):
        return []
    own = model["responses"][:: len(outputs) + 1]
    if any(pair["gain"] for pair in model["responses"] if pair not in own):
        return []
    # Joints that move along one path hide each other's effects, and their own too.
    pair_up = any(pair["gain"] or pair["reason"] == MOVES_TOGETHER for pair in own)
    if not pair_up or any(pair["kind"] == "no effect" for pair in own):
        return []
    return [
        "No input shows an effect on another one's output. If each acts on its own alone, give "
        "--independent, or set independent: it needs fewer samples and less computing time."
    ]


def _with_figures(result: dict[str, Any]) -> list[Pair]:
    return [pair for pair in (result["model"] or {}).get("responses", []) if pair["gain"]]


def _of_predictions(result: dict[str, Any]) -> list[str]:
    if result["scored"] < FEWEST_SCORED:
        has_times = TimeUnit(result["time_unit"]) is TimeUnit.SECONDS
        alternative = ", or use a shorter sample period" if has_times else ""
        return [
            f"Too short to judge: {result['scored']} of {result['samples']} samples were scored.",
            f"Record for longer and without gaps{alternative}.",
        ]
    modes = MODES[0], MODES[UNPLANNED[result["unplanned_inputs"]]]
    ours, rls = ([result["methods"][name][mode] for mode in modes] for name in (OURS, "rls"))
    recorded, unplanned = (figures["error_to_hold"] for figures in ours)
    label = modes[1].replace("_", " ")
    coverage = min(figures["coverage"] for figures in ours)
    bars = "hold" if coverage >= LEAST_COVERAGE else "are too narrow"
    standings = [
        _standing(*(method["error_to_hold"] for method in pair))
        for pair in zip(ours, rls, strict=True)
    ]
    lines = [
        f"{_answer(result, recorded, unplanned)}: the error is {unplanned:.2g} times hold's with "
        f"{label}, as in a node without a plan, and {recorded:.2g} times with the recorded inputs.",
        f"That is {standings[1]} without a plan, and {standings[0]} with one. "
        f"The error bars {bars}: the 95% band covers {coverage:.0%}.",
        *_influence(result),
    ]
    if still := result["constant_inputs"]:
        lines.append(f"Nothing is known of the effect of {', '.join(still)}, which never changes.")
    if advice := result["advice"]:
        lines.append(f"{advice[0].upper()}{advice[1:]}.")
    lines += _of_input_advice(result["input_advice"], modes, recorded, unplanned)
    # A sweep is poor for the basis at any one time, and fixes the figures all the same.
    if result["excited_share"] < LEAST_EXCITED and not _with_figures(result):
        lines.append(
            "The input is not exciting enough to identify the plant: it was rich enough "
            f"{result['excited_share']:.0%} of the time. Trust the predictions only for motion "
            "like this, and the basis only in its directions with small radii."
        )
    return lines


def _of_input_advice(
    advice: dict[str, Any] | None, modes: tuple[str, str], recorded: float, unplanned: float
) -> list[str]:
    if not advice:
        return []
    with_plan, without = (advice["error_to_hold"][mode] for mode in modes)
    if with_plan * without > (1 - TIE) * recorded * unplanned:
        return []
    return [
        f"For better predictions, use --input {shlex.join(advice['inputs'])}. The error is then "
        f"{without:.2g} times hold's without a plan, and {with_plan:.2g} times with one."
    ]


def _answer(result: dict[str, Any], recorded: float, unplanned: float) -> str:
    if max(result["influence"]) < TIE:
        if result["no_effect_share"] >= NOTABLE and not _with_figures(result):
            return "It does not help here, since the inputs have no effect"
        if unplanned < 1 - TIE:
            return "It only extrapolates the outputs"
    elif unplanned < 1 - TIE:
        return "It works"
    elif recorded < 1 - TIE:
        return "It works with an input plan"
    return "It does not help here"


def _influence(result: dict[str, Any]) -> list[str]:
    pairs = zip(result["outputs"], result["influence"], strict=True)
    unmoved = [name for name, influence in pairs if influence < TIE]
    share = result["no_effect_share"]
    if len(unmoved) == len(result["outputs"]) and _with_figures(result):
        return ["The inputs act, but that is of little help over so short a horizon."]
    if len(unmoved) == len(result["outputs"]):
        check = (
            "the topics, and that no e-stop is on" if share >= NOTABLE else "that they vary freely"
        )
        return [f"The inputs add nothing to what the outputs' own past says. Check {check}."]
    lines = [f"The inputs add nothing to the prediction of {', '.join(unmoved)}."] * bool(unmoved)
    return lines + [f"They had no effect for {share:.0%} of the time."] * (share >= NOTABLE)


def _standing(ours: float, rls: float) -> str:
    if rls > DIVERGED * max(ours, 1):
        return "better than RLS-ARX (which diverges)"
    standing = "level with"
    if abs(ours - rls) > TIE * rls:
        standing = "better than" if ours < rls else "worse than"
    return f"{standing} RLS-ARX ({rls:.2g})"
