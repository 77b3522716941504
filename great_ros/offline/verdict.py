"""A replay's result as a few labelled lines in plain words.

Programs look for phrases in it, such as "It works" and "no effect". Keep them, and keep each out
of the cases that it is not about. Those two come together where the inputs had no effect for only
a part of the time, as during an e-stop.
"""

import math
import shlex
from typing import NamedTuple

from great_ros.core.model.response import MOVES_TOGETHER, ROUGH
from great_ros.offline import health_words
from great_ros.offline.own_fits import disagreement, open_question
from great_ros.offline.replay import OURS
from great_ros.offline.result import Result
from great_ros.signals.figures import Pair, TimeUnit, element_words, written_fit

FEWEST_SCORED = 30
# Differences smaller than this share are a tie.
TIE = 0.05
# The inputs help if knowing them removes this share of an output's error.
LEAST_INFLUENCE = 0.05
# A baseline has diverged if its error is this many times both ours and the last value's.
DIVERGED = 10.0
# The 95% band is too narrow if a smaller percentage of the measurements lies in it.
LEAST_COVERAGE = 88
# The share of the time for which the inputs must vary enough.
LEAST_EXCITED = 0.1
# The share of the time in the state "no effect" that is worth a word.
NOTABLE = 0.2
# A plan is worth advising if it leaves less than this share of the error.
PLAN_HELPS = 0.5

WORKS = "It works."
WORKS_WITH_PLAN = "It works with an input plan."
EXTRAPOLATES = "It only extrapolates the outputs."
NO_EFFECT = "It does not help here, since the inputs have no effect."
NO_HELP = "It does not help here."
RANDOM_STEPS = "record again while each input moves in random steps of its own"


class Line(NamedTuple):
    label: str
    text: str


class Errors(NamedTuple):
    """A method's error as a share of that of repeating the last value."""

    without_plan: float
    with_plan: float


def verdict(result: Result) -> list[Line]:
    """The first line is the answer, and the last is the next step."""
    if len(result.constant_inputs) == len(result.inputs):
        lines = _of_constant_inputs()
    elif result.scored < FEWEST_SCORED:
        lines = _of_short_recording(result)
    else:
        lines = _of_scored_recording(result)
    if result.health:
        # "It works" must not be the headline for a robot that has a fault.
        health = Line("Verdict", health_words.headline(result.health))
        details = Line("Health", health_words.answer(result))
        lines = [health, details, Line("Identifier", lines[0].text), *lines[1:]]
    return [line for line in lines if line.text]


def as_text(lines: list[Line]) -> str:
    """For the JSON. The answer has no label there, since programs check how the text begins."""
    return "\n".join([lines[0].text, *(f"{label}: {text}" for label, text in lines[1:])])


def _of_scored_recording(result: Result) -> list[Line]:
    errors = _errors(result, OURS)
    answer = _answer(result, errors)
    return [
        Line("Verdict", answer),
        Line("Predictions", _of_predictions(errors)),
        Line("Joints", _of_dead_joints(result)),
        Line("Baseline", _of_baseline(errors, _errors(result, "rls"))),
        Line("Error bars", _of_error_bars(result)),
        Line("Inputs", _of_inputs(result)),
        Line("Model", _of_model(result)),
        Line("Recordings", _of_recordings(result)),
        Line("Simulation", _of_regression(result)),
        Line("Advice", _advise_elements(result, errors)),
        Line("Advice", _advise_independent(result)),
        Line("Next step", _next_step(result, answer, errors)),
    ]


def _of_constant_inputs() -> list[Line]:
    return [
        Line(
            "Verdict", "The input never changes, so it is not exciting enough to identify anything."
        ),
        Line(
            "Next step",
            "Record again while you vary the commands. If the robot stood still before the first "
            "recorded command, set input_timeout to count that time as a command of 0.",
        ),
    ]


def _of_short_recording(result: Result) -> list[Line]:
    has_times = result.time_unit is TimeUnit.SECONDS
    alternative = ", or use a shorter sample period" if has_times else ""
    scored = f"only {result.scored} of {result.samples} samples could be scored"
    return [
        Line("Verdict", f"Too short to judge: {scored}."),
        Line("Model", _of_model(result)),
        Line("Recordings", _of_recordings(result)),
        Line("Simulation", _of_regression(result)),
        Line("Advice", _advise_independent(result)),
        Line("Next step", f"Record for longer and without gaps{alternative}."),
    ]


def _answer(result: Result, errors: Errors) -> str:
    if not _inputs_help(result):
        if result.no_effect_share >= NOTABLE and not _pairs_with_figures(result):
            return NO_EFFECT
        return EXTRAPOLATES if errors.without_plan < 1 - TIE else NO_HELP
    if errors.without_plan < 1 - TIE:
        return WORKS
    return WORKS_WITH_PLAN if errors.with_plan < 1 - TIE else NO_HELP


def _of_predictions(errors: Errors) -> str:
    return (
        f"Their error is {_ratio(errors.without_plan)} times that of repeating the last value. If "
        "the node is told the coming commands in an input plan, it is "
        f"{_ratio(errors.with_plan)} times."
    )


def _of_dead_joints(result: Result) -> str:
    names = ", ".join(result.dead_outputs)
    return names and f"This leaves out {names}, for lack of finite values."


def _of_baseline(ours: Errors, rls: Errors) -> str:
    without_plan, with_plan = map(_standing, ours, rls)
    return (
        f"The predictions are {without_plan}, a standard online regression. With a plan, they "
        f"are {with_plan}."
    )


def _standing(ours: float, rls: float) -> str:
    if rls > DIVERGED * max(ours, 1):
        return "better than RLS-ARX (which diverges)"
    standing = "level with"
    if abs(ours - rls) > TIE * rls:
        standing = "better than" if ours < rls else "worse than"
    return f"{standing} RLS-ARX ({_ratio(rls)})"


def _of_error_bars(result: Result) -> str:
    """Judge the band with a plan or the one without, whichever covers less."""
    coverage = min(result.methods[OURS][mode].coverage or 0 for mode in _modes(result))
    # Rounded down, so that one percentage cannot stand beside both judgements.
    percent = math.floor(100 * coverage)
    width = "wide enough" if percent >= LEAST_COVERAGE else "too narrow"
    return f"They are {width}: {percent}% of the measurements lie in the 95% band."


def _of_inputs(result: Result) -> str:
    """What is amiss with the inputs, or ""."""
    sentences = []
    if _inputs_help(result):
        by_output = zip(result.outputs, result.influence, strict=True)
        weak = [name for name, influence in by_output if influence < LEAST_INFLUENCE]
        if unmoved := [name for name in weak if name not in result.dead_outputs]:
            sentences.append(f"The inputs add nothing to the prediction of {', '.join(unmoved)}.")
            if any(pair.output in unmoved for pair in _pairs_with_figures(result)):
                sentences.append("They do act there, but too little shows within the horizon.")
        if (share := result.no_effect_share) >= NOTABLE:
            sentences.append(f"They had no effect for {share:.0%} of the time.")
    elif _pairs_with_figures(result):
        sentences.append("The inputs act, but that is of little help over so short a horizon.")
    else:
        sentences.append("The inputs add nothing to what the outputs' own past says.")
    if still := result.constant_inputs:
        sentences.append(f"The effect of {', '.join(still)} is unknown, since it never changes.")
    # A sweep is poor for the basis at any one time, and gives good figures all the same.
    if result.excited_share < LEAST_EXCITED and not _pairs_with_figures(result):
        sentences.append(
            "The input is not exciting enough to identify the plant: it varied enough for only "
            f"{result.excited_share:.0%} of the time. Trust the predictions only for motion "
            "like this."
        )
    return " ".join(sentences)


def _of_model(result: Result) -> str:
    pairs, known = _pairs(result), _pairs_with_figures(result)
    if not known:
        reasons = dict.fromkeys(pair.reason for pair in pairs)
        cause = "; ".join(reasons) or result.model_failure or "there are too few samples"
        return f"There are no figures: {cause}."
    if _disagree(result):
        sentences = ["The recordings differ, so the figures do not suit all of them."]
    elif rough := dict.fromkeys(pair.output for pair in known if _is_rough(pair)):
        sentences = [
            f"The figures for {', '.join(rough)} are rough: the model leaves much of the "
            "motion unexplained, so take them as a first guess."
        ]
    elif vague := [(pair, names) for pair in known if (names := _vague_figures(pair, result))]:
        listed = "; ".join(f"{names} from {pair.input} to {pair.output}" for pair, names in vague)
        sentences = [f"These figures are too vague to use, as their intervals show: {listed}."]
    else:
        fits = {pair.fit or 0 for pair in known}
        least = "at least " if len(fits) > 1 else ""
        sentences = [f"The figures can be used: their fit is {least}{written_fit(min(fits))}."]
    if unknown := sum(pair.kind == "unknown" for pair in pairs):
        sentences.append(f"They are unknown for {unknown} of {len(pairs)} pairs.")
    if elements := dict.fromkeys(name for pair in pairs for name in pair.nonlinearities):
        listed = ", ".join(map(element_words, elements))
        sentences.append(f"The model also has these nonlinear elements: {listed}.")
    if bent := dict.fromkeys(pair.output for pair in pairs if pair.is_not_linear):
        sentences.append(f"The response of {', '.join(bent)} is not linear.")
    return " ".join(sentences)


def _of_recordings(result: Result) -> str:
    if _disagree(result):
        return f"{disagreement(result.recordings)}."
    if question := open_question(result.recordings):
        return f"{question}."
    count = sum(each.samples > 0 for each in result.recordings)
    if count < 2 or not _pairs_with_figures(result):
        return ""
    return f"The model rests on {count} recordings, and none clearly differs in gain or delay."


def _of_regression(result: Result) -> str:
    """Say so if the state space is not that of the figures."""
    if not (result.model and (outputs := result.model.model.regressed_outputs)):
        return ""
    names = ", ".join(result.outputs[output] for output in outputs)
    return (
        f"For {names}, the state space and the simulation come from a regression, and not from "
        "the figures."
    )


def _advise_elements(result: Result, errors: Errors) -> str:
    """Advise other inputs if they predict clearly better.

    They are the commands, passed through the dead zone or other elements that the model found.
    """
    if not (advice := result.input_advice):
        return ""
    better = Errors(*(advice.error_to_hold[mode] for mode in _modes(result)))
    # The product counts a gain in either mode, and sets it off against a loss in the other.
    if better.without_plan * better.with_plan > (1 - TIE) * errors.without_plan * errors.with_plan:
        return ""
    return (
        f"For better predictions, use --input {shlex.join(advice.inputs)}. That gives "
        f"{_ratio(better.without_plan)} without a plan, and {_ratio(better.with_plan)} with one."
    )


def _advise_independent(result: Result) -> str:
    """Advise `independent` if input i goes with output i, and no other pair shows an effect."""
    inputs, outputs, pairs = result.inputs, result.outputs, result.pairs
    if result.settings.independent or not (pairs and len(inputs) == len(outputs) > 1):
        return ""
    # The pairs are listed by input, then by output, so this takes the diagonal.
    own = pairs[:: len(outputs) + 1]
    if any(pair.gain for pair in pairs if pair not in own):
        return ""
    # Joints that move along one path hide each other's effects, and their own too.
    pair_up = any(pair.gain or pair.reason == MOVES_TOGETHER for pair in own)
    if not pair_up or any(pair.kind == "no effect" for pair in own):
        return ""
    return (
        "Each input seems to act on its own output alone. If that is so, add --independent "
        "(independent: true for the node), which needs fewer samples and less computing time."
    )


def _next_step(result: Result, answer: str, errors: Errors) -> str:
    """The one thing that would help most."""
    known = _pairs_with_figures(result)
    if any(each.differs for each in result.health or []):
        return "Check the robot. If the change is meant, record a new reference."
    if _disagree(result):
        return "Find out why the recordings differ, and replay only those that belong together."
    # The `advice` is always about the sample period. That comes first, since every other
    # result would change with it.
    if period_advice := result.advice:
        return f"{period_advice[0].upper()}{period_advice[1:]}."
    if answer == NO_EFFECT:
        return "Check that these are the right topics, and that no e-stop was on."
    if answer in (EXTRAPOLATES, NO_HELP):
        if known:
            return "Try a longer --horizon, or let `great tune` choose the settings."
        return f"Check the signals, then {RANDOM_STEPS}."
    step = "Run identifier_node on your robot"
    if answer == WORKS_WITH_PLAN or errors.with_plan < PLAN_HELPS * errors.without_plan:
        step += ", and publish your coming commands on its ~/input_plan if you know them"
    if not known or any(_is_rough(pair) or _vague_figures(pair, result) for pair in known):
        step += f". For better figures, {RANDOM_STEPS}"
    return f"{step}."


def _ratio(value: float) -> str:
    """With enough digits that two ratios which are no tie seldom look the same."""
    return f"{value:.2g}" if value < 1 else f"{value:.3g}"


def _modes(result: Result) -> tuple[str, str]:
    """The keys of the results without a plan and with one."""
    return result.unplanned_mode, "recorded_inputs"


def _errors(result: Result, method: str) -> Errors:
    return Errors(*(result.methods[method][mode].error_to_hold for mode in _modes(result)))


def _inputs_help(result: Result) -> bool:
    return bool(max(result.influence) >= LEAST_INFLUENCE)


def _disagree(result: Result) -> bool:
    return any(each.disagrees for each in result.recordings)


def _is_rough(pair: Pair) -> bool:
    return (pair.fit or 0) < ROUGH


def _vague_figures(pair: Pair, result: Result) -> str:
    names = pair.vague_figures(result.sample_period)
    return " and ".join(f"the {name.replace('_', ' ')}" for name in names)


def _pairs(result: Result) -> list[Pair]:
    return [pair for pair in result.pairs if pair.is_examined]


def _pairs_with_figures(result: Result) -> list[Pair]:
    return [pair for pair in _pairs(result) if pair.gain]
